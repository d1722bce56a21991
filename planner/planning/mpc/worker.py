"""Run an object's methods beside the control loop, in a process of its own.

A thread would not do. It shares Python's lock with `step`, which gives that lock up at every kernel
call and may then wait 5 ms for it. The process is started plainly, not by `multiprocessing`, so a
user's script needs no guard on `__main__`. It ends when its pipe closes, however that comes about.
Pickling needs that lock too, so calls and answers are converted only between steps.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from typing import IO, Any

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)
_NICENESS = 10  # so that a search never takes the processor from a step


class Job:
    """A call. Once it is `done`, its `result` is `None` if it was lost."""

    def __init__(self, result: Any = None, *, done: bool = False) -> None:
        self.result, self.done = result, done

    def __getstate__(self) -> dict[str, Any]:
        return {"result": self.result, "done": True}  # nothing will answer a copy


class Worker:
    """Calls are made at once, in the caller's thread, until `start` moves them to the background.

    If the process is lost or closed, they are made at once again.
    """

    def __init__(self, servant: Any) -> None:
        self.servant, self._jobs = servant, dict[int, Job]()
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._stop: weakref.finalize[Any, Any] | None = None
        self.between_steps = threading.Event()  # the controller clears it during each
        self.between_steps.set()

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.servant, self.is_background)

    @property
    def is_background(self) -> bool:
        return self._stop is not None and self._stop.alive and not self._ended.is_set()

    def submit(self, method: str, *arguments: Any) -> Job:
        """The `arguments` must not change until the job is done."""
        job = Job()
        self._jobs[id(job)] = job  # first, so that it is among the lost if the process ends now
        if self.is_background:
            self._requests.put((id(job), method, arguments))
            return job
        self._jobs.clear()
        return Job(getattr(self.servant, method)(*arguments), done=True)

    def close(self) -> None:
        if self._stop is not None:
            self._stop()

    def start(self) -> None:
        """Wait until the process is ready, so that no step does."""
        opening, pipe = pickle.dumps(sys.path) + pickle.dumps(self.servant), subprocess.PIPE
        process = subprocess.Popen([sys.executable, "-P", "-c", _START], stdin=pipe, stdout=pipe)
        assert process.stdin and process.stdout
        self._ended = threading.Event()
        threads = [
            threading.Thread(target=target, args=arguments, name="planner MPC", daemon=True)
            for target, *arguments in (
                (_send, process.stdin, self._requests, self.between_steps),
                (_receive, process.stdout, self._jobs, self._ended, self.between_steps),
            )
        ]
        self._stop = weakref.finalize(self, _stop, process, self._requests, threads, os.getpid())
        try:
            process.stdin.write(opening)
            process.stdin.flush()
            pickle.load(process.stdout)
        except (OSError, EOFError):
            self._stop()
            raise RuntimeError("no planning process would start; try background=False") from None
        for thread in threads:
            thread.start()


def serve() -> None:
    """The process. Each call has a thread, so that a long search holds up no other."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the user's program to handle
    requests, answers, lock = sys.stdin.buffer, os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # nothing that is printed may get among the answers
    servant = pickle.load(requests)
    servant.prepare()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)

    def reply(answer: Any) -> None:
        with lock, contextlib.suppress(OSError):
            answers.write(pickle.dumps(pickle.dumps(answer)))  # as bytes, which are quick to read
            answers.flush()

    def call(key: int, method: str, arguments: tuple[Any, ...]) -> None:
        result = None
        try:
            result = getattr(servant, method)(*arguments)
        finally:
            reply((key, result))

    reply("ready")
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            threading.Thread(target=call, args=pickle.load(requests), daemon=True).start()
    os._exit(0)


def _send(pipe: IO[bytes], requests: "queue.SimpleQueue[Any]", idle: threading.Event) -> None:
    with contextlib.suppress(OSError), pipe:
        while (request := requests.get()) is not None:
            idle.wait()
            pickle.dump(request, pipe, pickle.HIGHEST_PROTOCOL)
            pipe.flush()


def _receive(
    pipe: IO[bytes], jobs: dict[int, Job], ended: threading.Event, idle: threading.Event
) -> None:
    try:
        with contextlib.suppress(EOFError, pickle.UnpicklingError), pipe:
            while True:
                answer = pickle.load(pipe)
                idle.wait()
                key, result = pickle.loads(answer)
                job = jobs.pop(key, Job())
                job.result, job.done = result, True
    finally:
        ended.set()
        for job in list(jobs.values()):
            job.done = True


def _stop(
    process: "subprocess.Popen[bytes]",
    requests: "queue.SimpleQueue[Any]",
    threads: list[threading.Thread],
    owner: int,
) -> None:
    if os.getpid() == owner:  # a forked copy has no say
        requests.put(None)
        process.kill()
        process.wait()
        for thread in threads:
            if thread.is_alive() and thread is not threading.current_thread():
                thread.join()


def _restored(servant: Any, background: bool) -> Worker:
    worker = Worker(servant)
    if background:
        worker.start()
    return worker
