"""What the trackers and solvers share: the corrector, the second-order test and the restarts."""

import math
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

import planner
from planner.continuation.budget import Budget
from planner.continuation.corrector import corrections, polish
from planner.continuation.options import PathOptions
from planner.continuation.restarts import restart
from planner.continuation.second_order import reduced_hessian


def steps_of(*lengths):
    return ((length,) for length in lengths).__next__


@pytest.mark.parametrize(
    ("lengths", "rule", "accepted", "counted"),
    [
        ([1, 2, 3, 4, 5], {}, 4, 4),
        ([1, 2, 3], {"reach": 3}, 2, 3),
        ([1, math.nan], {}, 1, 2),
        ([1, 0.4, 0.3], {"contraction": 0.5}, 2, 3),
        ([1, 0.4, 0.3, 0.4], {"contraction": 0.5, "floor": 0.35}, 3, 4),
    ],
)
def test_the_corrector_stops_at_a_bad_step_and_counts_it(lengths, rule, accepted, counted):
    budget = Budget(None)
    steps = corrections(steps_of(*lengths), budget, limit=4, **rule)
    assert [length for (length,) in steps] == lengths[:accepted]
    assert budget.iterations == counted


@pytest.mark.parametrize(
    ("solved", "time_limit", "counted"), [(True, None, 3), (False, None, 4), (False, 0, 1)]
)
def test_polishing_ends_when_a_solution_stops_improving(solved, time_limit, counted):
    budget = Budget(time_limit)
    polish(steps_of(1e-3, 1e-6, 2e-6, 1e-7), budget, lambda: solved, limit=4)
    assert budget.iterations == counted


def test_curvature_is_taken_along_the_constraints():
    hessian = np.diag([-5.0, 2.0, 1e-9, -1.0])
    gradients = np.array([[1.0, 0, 0, 0], [2.0, 1e-9, 0, 0]])
    reduced = reduced_hessian(hessian, gradients)
    assert reduced.curvatures == pytest.approx([-1, 1e-9, 2])
    assert np.abs(reduced.directions) == pytest.approx(np.eye(4)[:0:-1], abs=1e-8)
    assert reduced.signs().tolist() == [-1, 0, 1]
    assert reduced.signs(scale=1e-3).tolist() == [-1, 1, 1]
    assert reduced.dependencies @ gradients == pytest.approx(np.zeros((1, 4)), abs=1e-8)
    assert reduced_hessian(hessian, gradients, rank=2).curvatures == pytest.approx([-1, 1e-9])
    assert reduced_hessian(hessian, gradients[:0]).signs().tolist() == [-1, -1, 0, 1]


@pytest.mark.parametrize(
    ("statuses", "chosen", "attempts"),
    [
        (["stalled", "solved", "solved"], 1, 2),
        (["saddle", "timeout", "solved"], 1, 2),
        (["saddle", "saddle", "stalled", "solved"], 1, 3),
        (["stalled", "diverged"], 1, 2),
    ],
)
def test_restarts_end_at_a_solution_or_keep_the_best_failure(statuses, chosen, attempts):
    outcomes, budget = [SimpleNamespace(status=status) for status in statuses], Budget(None)
    best = restart(iter(outcomes), 3, budget, lambda outcome: outcome.status == "saddle")
    assert best is outcomes[chosen]
    assert budget.attempts == attempts


def test_a_path_tells_a_soft_direction_from_a_flat_one():
    x, alpha = ca.SX.sym("x", 2), ca.SX.sym("alpha")
    cost = (x[0] - alpha) ** 2 + 1e-8 * (x[1] - alpha) ** 2
    path = planner.solution_path(x, cost, alpha, span=(0, 1), guess=[0, 0])
    assert (path.status, set(path.kinds)) == ("solved", {"minimum"})
    assert path.x[-1] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("options", "field", "value"),
    [
        (planner.FixedStep, "step", 0),
        (planner.NormalFlow, "corrections", 2.5),
        (planner.AugmentedJacobian, "ideal_turn", -1),
        (planner.OdeFlow, "local_error", math.nan),
        (PathOptions, "overshoot", -1),
    ],
)
def test_bad_tuning_is_refused(options, field, value):
    with pytest.raises(planner.InputError, match=field):
        options(**{field: value})
