"""The scripts that redraw the paper's figures, and the claims in their captions."""

import pytest

from scenarios import paper_dubins, paper_linear


def test_three_guesses_reach_three_minima():
    runs = paper_linear.figures_3_and_4()[2]
    assert all(run.status == "solved" for run in runs)
    assert len({round(run.cost, 3) for run in runs}) == 3
    assert runs[0].cost == pytest.approx(1.89911, abs=1e-5)


def test_guesses_outside_both_centres_pass_overlapping_discs():
    assert [run.status for run in paper_linear.figure_5()[1]] == ["solved"] * 2


def test_own_centres_fail_where_the_shared_point_succeeds():
    _, stuck, cured = paper_linear.figure_6()
    assert stuck.status != "solved" and stuck.curve[-1, 1] < 0.9
    assert stuck.curve[-100, 1] == pytest.approx(stuck.curve[-1, 1], abs=0.01)
    assert cured.solved and min(abs(cured.cost - best) for best in (2.2962, 2.3760)) < 1e-4


def test_the_dubins_script_writes_its_figures(tmp_path):
    paper_dubins.main(str(tmp_path / "new"), "stagewise")  # Algorithm 5.1 would take half a minute
    names = sorted(path.name for path in (tmp_path / "new").iterdir())
    assert names == ["figure-7.png", "figure-9.png"]
