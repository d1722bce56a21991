"""The scripts that redraw the paper's figures, and the claims in their captions."""

import numpy as np
import pytest

import planner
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


@pytest.fixture(scope="module")
def dubins_runs():
    solver = planner.Solver(paper_dubins.problem(), **paper_dubins.options("paper", 0.25))
    return lambda draw, count: [paper_dubins.follow(solver, draw, seed) for seed in range(count)]


def test_narrow_guesses_give_the_papers_one_path_in_about_30_steps(dubins_runs):
    runs = dubins_runs(paper_dubins.DRAWS[0], 5)
    assert all(run.status == "solved" and run.cost < 1e-12 for run in runs)
    assert np.median([run.steps for run in runs]) == pytest.approx(30, abs=4)
    assert paper_dubins.spread(runs) < 0.06


def test_larger_multipliers_add_steps_and_wide_guesses_add_paths(dubins_runs):
    longer, wider = (dubins_runs(draw, 3) for draw in paper_dubins.DRAWS[1:3])
    assert all(run.status == "solved" and run.cost < 1e-12 for run in longer + wider)
    assert min(run.steps for run in longer + wider) > 38
    assert paper_dubins.spread(longer) < 0.06 and paper_dubins.spread(wider) > 0.15


def test_the_dubins_script_writes_its_figures(tmp_path):
    paper_dubins.main(str(tmp_path / "new"), "stagewise")  # Algorithm 5.1 would take half a minute
    names = sorted(path.name for path in (tmp_path / "new").iterdir())
    assert names == ["figure-7.png", "figure-9.png"]
