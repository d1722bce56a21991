"""Whatever state the cache or the compiler is in, there is an answer, and it is the same one."""

import errno
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ocp_problems import around_a_disc, cart, unicycle

from planner.ocp import compiler
from planner.ocp.solver import Solver

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX permissions")
needs_compiler = pytest.mark.skipif(compiler.compiler() is None, reason="no C compiler")
SOURCE = "int answer(void) { return 42; }"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, in a process that has given no notice yet."""
    folder = tmp_path / "kernel cache é"
    monkeypatch.setenv("PLANNER_CACHE", str(folder))
    compiler._log_once.cache_clear()
    return folder


@pytest.fixture
def cached(cache):
    """The file that holds SOURCE's library."""
    library = compiler.load(SOURCE)
    assert library.answer() == 42
    (path,) = cache.iterdir()
    content = path.read_bytes()
    path.unlink()  # writing into a loaded library would crash the process
    path.write_bytes(content)
    path.chmod(0o700)
    return path


def loads_without_compiler(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CC", "no-such-compiler")
        return compiler.load(SOURCE) is not None


@needs_compiler
@pytest.mark.parametrize(
    ("ocp", "start"), [(around_a_disc(), [0, 0]), (unicycle(free_time=True), [0, 0, 0])]
)
def test_compiled_and_interpreted_kernels_agree(ocp, start):
    fast, slow = (Solver(ocp, compiled=flag).solve(start) for flag in (True, False))
    assert (fast.stats["compiled"], slow.stats["compiled"]) == (True, False)
    assert fast.status == slow.status == "solved"
    assert fast.stats["iterations"] == slow.stats["iterations"]
    assert fast.controls == pytest.approx(slow.controls, abs=1e-10)
    assert fast.curve == pytest.approx(slow.curve, abs=1e-8)


@needs_compiler
def test_one_library_serves_every_horizon(cache):
    for steps in (3, 300):
        ocp, _, u = cart(steps)
        ocp.add_cost((u - 1) ** 2)
        assert Solver(ocp).solve([0, 0]).stats["compiled"]
    assert len(list(cache.iterdir())) == 1


@pytest.mark.parametrize("command", ["no-such-compiler", "false", "true", "'unclosed"])
def test_a_missing_or_failing_compiler_costs_one_notice(cache, monkeypatch, caplog, command):
    monkeypatch.setenv("CC", command)
    for target in (1, 2):
        ocp, _, u = cart(3)
        ocp.add_cost((u - target) ** 2)
        solution = Solver(ocp).solve([0, 0])
        assert solution.controls == pytest.approx(np.full((3, 1), target))
        assert not solution.stats["compiled"]
    (notice,) = caplog.messages
    assert "interpreted" in notice
    assert not list(cache.iterdir())


def test_choosing_the_interpreter_gives_no_notice(cache, caplog):
    Solver(cart()[0], compiled=False)
    assert not caplog.messages


def test_a_compiler_that_hangs_is_stopped(cache, monkeypatch):
    monkeypatch.setenv("CC", shlex.join([sys.executable, "-c", "import time; time.sleep(60)"]))
    monkeypatch.setattr(compiler, "COMPILE_SECONDS", 0.1)
    assert compiler.load(SOURCE) is None


@needs_compiler
class TestCache:
    def test_a_warm_cache_needs_no_compiler(self, cached, monkeypatch):
        assert loads_without_compiler(monkeypatch)

    @pytest.mark.parametrize("keep", [0, 0.5, 0.999])
    def test_a_truncated_library_is_rebuilt(self, cached, monkeypatch, keep):
        content = cached.read_bytes()
        cached.write_bytes(content[: int(keep * len(content))])
        assert not loads_without_compiler(monkeypatch)
        assert compiler.load(SOURCE).answer() == 42
        assert loads_without_compiler(monkeypatch)

    @pytest.mark.parametrize("what", ["file", "folder"])
    def test_nothing_that_others_can_write_is_loaded(self, cached, monkeypatch, what):
        (cached if what == "file" else cached.parent).chmod(0o777)
        assert not loads_without_compiler(monkeypatch)
        assert compiler.load(SOURCE).answer() == 42

    def test_another_users_cache_is_neither_read_nor_written(self, cached, monkeypatch):
        someone_else = os.geteuid() + 1
        monkeypatch.setattr(os, "geteuid", lambda: someone_else)
        assert not loads_without_compiler(monkeypatch)
        assert compiler.load(SOURCE.replace("42", "43")).answer() == 43
        assert list(cached.parent.iterdir()) == [cached]

    def test_a_read_only_cache(self, cached, monkeypatch):
        cached.parent.chmod(0o500)
        try:
            if os.access(cached.parent, os.W_OK):
                pytest.skip("permissions do not bind this user")
            assert loads_without_compiler(monkeypatch)
            assert compiler.load(SOURCE.replace("42", "43")).answer() == 43
            assert list(cached.parent.iterdir()) == [cached]
        finally:
            cached.parent.chmod(0o700)

    def test_a_full_disk(self, cache, monkeypatch):
        def refuse(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(Path, "write_bytes", refuse)
        assert compiler.load(SOURCE).answer() == 42
        assert not list(cache.iterdir())

    def test_a_file_in_place_of_the_cache(self, cache):
        cache.write_text("not a folder")
        assert compiler.load(SOURCE).answer() == 42

    def test_processes_share_an_empty_cache(self, cache, monkeypatch):
        script = (
            "import sys; from planner.ocp import compiler; print(flush=True); sys.stdin.read(); "
            f"assert compiler.load({SOURCE!r}).answer() == 42"
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        racers = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(3)]
        for racer in racers:
            racer.stdout.readline()
        for racer in racers:  # all have imported; now they start together
            racer.stdin.close()
            racer.stdout.close()
        assert [racer.wait(60) for racer in racers] == [0, 0, 0]
        assert {path.suffix for path in cache.iterdir()} == {".so"}
        assert loads_without_compiler(monkeypatch)


@needs_compiler
def test_a_hurried_build_is_kept_apart_and_an_optimised_one_is_preferred(cache, monkeypatch):
    monkeypatch.setattr(compiler, "OPTIMISING_RATE", 0.01)
    source = "int optimised(void) {\n#ifdef __OPTIMIZE__\nreturn 1;\n#endif\nreturn 0; }"
    answers = [compiler.load(source, seconds).optimised() for seconds in (60, 1e6, 60)]
    assert answers == [0, 1, 1]
