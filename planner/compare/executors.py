"""Where work runs: local worker processes, any `concurrent.futures` executor, or a Dask cluster."""

import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from typing import Any

from planner import checks
from planner.checks import InputError
from planner.compare import workers

CONNECT_SECONDS = 10


def completed(
    task: Callable[[str, Any], Any],
    items: Sequence[Any],
    executor: Any,
    count: int,
) -> Generator[tuple[int, Future[Any]], None, None]:
    """Yield (i, the future of `task(owner, items[i])`) as each ends. Closing cancels the rest.

    With no executor, `count` threads each wait on a worker process. A string is a scheduler's
    address. `owner` marks the worker processes that are to be ended with this batch.
    """
    owner, count = uuid.uuid4().hex, checks.count("workers", count)
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(count))
        elif isinstance(executor, str):
            executor = stack.enter_context(_connect(executor)).get_executor(pure=False)
        elif hasattr(executor, "get_executor"):  # a Dask client, whose own futures are different
            executor = executor.get_executor(pure=False)
        elif not hasattr(executor, "submit"):
            raise InputError("executor: expected a concurrent.futures executor or a Dask address")
        stack.callback(workers.dismiss, owner)
        futures: dict[Future[Any], int] = {}
        stack.callback(lambda: [future.cancel() for future in futures])
        for i, item in enumerate(items):
            futures[executor.submit(task, owner, item)] = i
        for future in as_completed(futures):
            yield futures[future], future


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("executor: needs Dask: pip install 'homotopy-planner[dask]'") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"executor: no Dask scheduler answers at {address} ({error})") from None
