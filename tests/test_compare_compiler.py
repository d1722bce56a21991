"""The C compiler that builds the peers' code may be missing, fail or hang."""

import shlex
import sys

import pytest

from planner.compare import compiler
from planner.native import cache

SOURCE = "int answer(void) { return 42; }"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PLANNER_CACHE", str(tmp_path / "cache"))
    cache.notice.cache_clear()
    return tmp_path / "cache"


@pytest.mark.skipif(compiler.compiler() is None, reason="no C compiler")
def test_a_warm_cache_needs_no_compiler(monkeypatch):
    assert compiler.load(SOURCE).answer() == 42
    monkeypatch.setenv("CC", "no-such-compiler")
    assert compiler.load(SOURCE).answer() == 42


@pytest.mark.parametrize("command", ["no-such-compiler", "false", "true", "'unclosed"])
def test_a_missing_or_failing_compiler_costs_one_notice(folder, monkeypatch, caplog, command):
    monkeypatch.setenv("CC", command)
    assert compiler.load(SOURCE) is None and compiler.load(SOURCE + "\n") is None
    (notice,) = caplog.messages
    assert "interpreted" in notice
    assert not list(folder.iterdir())


def test_a_compiler_that_hangs_is_stopped(monkeypatch):
    monkeypatch.setenv("CC", shlex.join([sys.executable, "-c", "import time; time.sleep(60)"]))
    monkeypatch.setattr(compiler, "COMPILE_SECONDS", 0.1)
    assert compiler.load(SOURCE) is None
