"""The scenarios with known answers behave as their headers say."""

from dataclasses import replace

import numpy as np
import pytest

import planner

BEST_COSTS = {
    "paper-linear": (1.89911, 32),
    "paper-dubins-two": (0.0, 50),
    "paper-dubins-ten": (0.01148, 75),
    "overlap": (2.2962, 65),
}  # and a cap on the median number of iterations


@pytest.fixture
def solve(cases):
    return lambda name, **options: planner.plan(planner.load(cases / f"{name}.yaml"), **options)


@pytest.mark.parametrize("name", BEST_COSTS)
def test_one_random_curve_is_nearly_always_enough(cases, name):
    solver = planner.Planner(planner.load(cases / f"{name}.yaml"))
    plans = [solver.solve(seed=seed, guess="random", attempts=1) for seed in range(100)]
    costs = [plan.cost for plan in plans if plan.solved and plan.stats["minimum"]]
    best, cap = BEST_COSTS[name]
    assert len(costs) >= 98
    assert pytest.approx(best, abs=5e-5) in costs
    assert np.median([plan.stats["iterations"] for plan in plans]) <= cap
    assert all(plan.stats["attempts"] == 1 for plan in plans)


@pytest.mark.parametrize("name", BEST_COSTS)
def test_the_defaults_always_solve_and_reach_the_best_cost(cases, name):
    solver = planner.Planner(planner.load(cases / f"{name}.yaml"))
    plans = [solver.solve(seed=seed) for seed in range(100)]
    assert all(plan.solved for plan in plans)
    assert np.median([plan.cost for plan in plans]) <= BEST_COSTS[name][0] + 5e-5


@pytest.mark.parametrize(
    "options",
    [{"method": "paper"}, {"method": "dense"}, {"complementarity": "cubic"}, {"compiled": False}],
    ids=str,
)
def test_every_method_ends_at_a_known_minimum(solve, options):
    plan = solve("paper-linear", guess="random", **options)
    assert plan.solved
    assert min(abs(plan.cost - known) for known in (1.89911, 2.24249, 2.36218)) < 2e-5


def test_a_guess_through_the_centre_finds_the_detour(solve):
    for guess in ("auto", "line"):
        plan = solve("symmetric", guess=guess)
        assert plan.length == pytest.approx(4.5113, rel=0.01)
        assert plan.stats["iterations"] <= 60


def test_a_thin_wall_is_not_stepped_over(solve):
    plan = solve("thin-wall")
    assert plan.solved
    assert 5.6 < plan.length < 5.75
    assert len(plan.controls) == 12


def test_headings_turn_the_short_way(solve):
    plan = solve("heading-wrap")
    assert plan.solved
    assert plan.states[-1, 2] - plan.states[0, 2] == pytest.approx(0.083, abs=0.011)
    assert np.abs(np.diff(plan.states[:, 2])).sum() < 0.2


def test_a_gap_narrower_than_the_robot_is_gone_round(solve):
    plan = solve("narrow-gap")
    assert plan.solved
    assert np.abs(plan.states[:, 1]).max() > 2.44


def test_a_start_inside_an_obstacle_names_it(solve):
    plan = solve("start-inside")
    assert plan.status == "invalid_start"
    assert "obstacles[0] (circle at 2, 0)" in plan.message


def test_a_goal_inside_an_obstacle_names_it(solve):
    plan = solve("symmetric", goal=[2, 0.5])
    assert plan.status == "invalid_goal"
    assert "obstacles[0]" in plan.message


def test_a_crossing_disc_is_avoided(solve):
    plan = solve("crossing")
    centers = np.array([3, -1.5]) + np.outer(plan.times, [0, 0.5])
    assert plan.solved
    assert np.linalg.norm(plan.states[:, :2] - centers, axis=1).min() >= 0.7 - 1e-6
    assert plan.duration < 6.3


@pytest.mark.parametrize("guess", ["auto", "line"])
def test_a_walled_in_goal_has_no_route(solve, guess):
    plan = solve("walled-in", guess=guess, attempts=1, compiled=False)
    assert plan.status == "no_route"
    assert guess == "line" or plan.stats["iterations"] == 0


def test_a_pinch_is_named_and_is_not_called_no_route(cases):
    """One straight guess into a trap fails, although a way round exists."""
    cup = planner.Polygon(
        [[1, 2], [3, 2], [3, -2], [1, -2], [1, -1.8], [2.8, -1.8], [2.8, 1.8], [1, 1.8]]
    )
    scenario = replace(planner.load(cases / "narrow-gap.yaml"), obstacles=[cup])
    solver = planner.Planner(scenario)
    stuck = solver.solve(guess=[[2, 0], [3.5, 0]], attempts=1)
    assert stuck.status == "failed"
    assert "pinched" in stuck.message
    assert "obstacles[0]" in stuck.message
    assert stuck.pinch[0] == pytest.approx(2.9, abs=0.4)  # at the bottom of the cup
    assert solver.solve().solved


def test_alternatives_take_other_ways_round(solve):
    plan = solve("paper-linear", alternatives=2)
    costs = [way.cost for way in (plan, *plan.alternatives)]
    assert costs[:3] == pytest.approx([1.89911, 2.24249, 2.36218], abs=2e-5)


def test_the_trace_runs_from_the_guess_to_the_plan(solve):
    plan = solve("overlap", guess="line", trace=True)
    trace = plan.trace
    assert trace.lambdas[[0, -1]] == pytest.approx([0, 1], abs=1e-8)
    assert (np.diff(trace.arc_lengths) >= 0).all()
    assert np.array_equal(trace.states[0], plan.guess)
    assert np.allclose(trace.states[-1], plan.states)
    assert trace.pivots[0] == trace.pivots[1]


def test_the_papers_problem_meets_its_assumptions(cases):
    text = str(planner.Planner(planner.load(cases / "paper-linear.yaml")).assumptions())
    assert "(A4′)" in text
    assert "fails" not in text
