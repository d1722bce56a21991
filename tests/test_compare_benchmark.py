"""The peer benchmark reports a peer's wins, and judges by what it measured."""

from benchmarks import peer_optimisers, results
from planner import Comparison
from planner.compare.runs import RunRecord


def run(peer, seconds, cost=None, **figures):
    if cost is not None:
        figures |= {"cost": cost, "first_seconds": seconds}
    status = "failed" if cost is None else "solved"
    return RunRecord(
        scenario="s",
        peer=peer,
        seed=0,
        time_limit=1,
        status=status,
        solve_seconds=seconds,
        **figures,
    )


def test_each_kind_of_win_is_found_against_the_same_guess():
    runs = (
        run("homotopy", 0.2, 5.0),
        run("homotopy:line", 0.1),
        run("fatrop", 0.1, 5.0000001),
        run("ipopt", 0.3, 4.0),
        run("fatrop:line", 0.5, 9.0),
        run("ipopt:line", 0.01),
        run("rrtstar", 0.1, float("nan"), state_checks=10),
    )
    found = results.wins(Comparison({"s": None}, runs))
    assert [(win.peer, win.respect) for win in found] == [
        ("fatrop", "time, ms"),
        ("ipopt", "cost"),
        ("fatrop:line", "success"),
        ("rrtstar", "time to first solution, ms"),
    ]


def test_a_target_is_missed_when_either_peer_comes_too_close():
    ours = [run("homotopy", 1.0, 5.0)]
    for fatrop, ipopt, met in ((3.4, 11, True), (3.2, 11, False), (3.4, 9, False)):
        peers = [run("fatrop", fatrop, 5.0)], [run("ipopt", ipopt, 5.0)]
        assert peer_optimisers._is_quick(ours, *peers) == met
    assert peer_optimisers._is_good(ours, [run("fatrop", 1.0)])
    assert not peer_optimisers._is_good(ours, [run("fatrop", 1.0, 4.9)])
