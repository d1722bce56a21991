"""Whatever state the cache is in, there is an answer, and it is the same one."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from planner.native import cache, stopwatch

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, in a process that has given no notice yet."""
    folder = tmp_path / "kernel cache é"
    monkeypatch.setenv("PLANNER_CACHE", str(folder))
    monkeypatch.setattr(cache, "_recent", {})
    cache.notice.cache_clear()
    return folder


@pytest.fixture
def cached(folder):
    """The file that holds the answer."""
    assert is_built()
    (path,) = folder.iterdir()
    return path


def is_built(key="answer", value=42):
    """Whether a new process would have to build the value."""
    built = []
    cache._recent.clear()
    assert cache.remembered(key, lambda: built.append(key) or value) == value
    return bool(built)


def test_a_warm_cache_builds_nothing_and_says_nothing(cached, caplog):
    assert not is_built()
    assert not caplog.messages


def test_a_process_remembers_without_the_disk(cached):
    cached.unlink()
    assert cache.remembered("answer", lambda: 0) == 42


def test_another_version_of_the_source_builds_its_own(cached, monkeypatch):
    monkeypatch.setattr(cache, "_version", lambda: "edited")
    assert is_built()


def test_a_value_without_a_key_is_never_kept(folder):
    assert is_built(None) and is_built(None)
    assert not folder.exists()


@pytest.mark.parametrize("keep", [0, 0.5, 0.999])
def test_a_truncated_file_is_rebuilt(cached, keep):
    content = cached.read_bytes()
    cached.write_bytes(content[: int(keep * len(content))])
    assert is_built()
    assert not is_built()


@pytest.mark.parametrize("what", ["file", "folder"])
def test_nothing_that_others_can_write_is_loaded(cached, what):
    (cached if what == "file" else cached.parent).chmod(0o777)
    assert is_built()


def test_another_users_cache_is_neither_read_nor_written(cached, monkeypatch, caplog):
    someone_else = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: someone_else)
    assert is_built() and is_built("other")
    assert list(cached.parent.iterdir()) == [cached]
    (notice,) = caplog.messages
    assert "another user" in notice and "PLANNER_CACHE" in notice


def test_a_read_only_cache(cached):
    cached.parent.chmod(0o500)
    try:
        if os.access(cached.parent, os.W_OK):
            pytest.skip("permissions do not bind this user")
        assert not is_built() and is_built("other")
        assert list(cached.parent.iterdir()) == [cached]
    finally:
        cached.parent.chmod(0o700)


def test_a_full_disk_costs_one_notice(folder, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert is_built() and is_built("other")
    assert not list(folder.iterdir())
    (notice,) = caplog.messages
    assert "No space left" in notice


def test_a_file_in_place_of_the_cache_costs_one_notice(folder, caplog):
    folder.write_text("not a folder")
    assert is_built() and is_built("other")
    assert len(caplog.messages) == 1


def test_the_least_recently_used_go_first_and_strangers_stay(folder, monkeypatch):
    monkeypatch.setenv("PLANNER_CACHE_MB", "0.35")
    large = bytes(100_000)
    for age, key in enumerate("abc"):
        before = set(folder.glob("*"))
        assert is_built(key, large)
        os.utime((set(folder.iterdir()) - before).pop(), (age, age))
    (stranger := folder / "notes.pickle").write_bytes(bytes(10**6))
    assert not is_built("a", large) and is_built("d", large)
    assert stranger.exists() and len(list(folder.iterdir())) == 4
    assert [is_built(key, large) for key in "acdb"] == [False, False, False, True]


def test_a_senseless_limit_is_named(folder, monkeypatch, caplog):
    monkeypatch.setenv("PLANNER_CACHE_MB", "plenty")
    assert is_built() and not is_built()
    assert "PLANNER_CACHE_MB" in caplog.text


def test_processes_share_an_empty_cache(folder):
    script = (
        "import sys; from planner.native import cache; print(flush=True); sys.stdin.read(); "
        "assert cache.remembered('answer', lambda: 42) == 42"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    racers = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(3)]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:  # all have imported; now they start together
        racer.stdin.close()
        racer.stdout.close()
    assert [racer.wait(60) for racer in racers] == [0, 0, 0]
    assert len(list(folder.iterdir())) == 1 and not is_built()


def test_the_clock_stands_still_while_something_is_built(folder, monkeypatch):
    wall, heard = [time.monotonic()], []
    monkeypatch.setattr(time, "monotonic", lambda: wall[0])
    monkeypatch.setattr(stopwatch, "_state", (0.0, None))

    def build():
        wall[0] += 30
        return cache.remembered("inner", stopwatch.now)

    begun = stopwatch.now()
    with stopwatch.listening(heard.append):
        assert cache.remembered("outer", build) == begun
    wall[0] += 2
    assert (stopwatch.now() - begun, stopwatch.compile_seconds()) == pytest.approx((2, 30))
    assert heard == [True, False]
