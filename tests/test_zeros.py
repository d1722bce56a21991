"""Zeros, fixed points and complementarity in one call."""

import casadi as ca
import numpy as np
import pytest
from scipy import sparse

from benchmarks.trackers import SYSTEMS, TRACKERS, bratu
from planner.checks import InputError
from planner.continuation.zeros import find_zero, fixed_point, solve_complementarity


@pytest.mark.parametrize("name", SYSTEMS)
def test_classic_systems_with_defaults(name):
    function, start, _ = SYSTEMS[name]
    x = ca.SX.sym("x", len(start))
    zero = find_zero(function(x), variables=x, guess=start)
    assert zero.status == "solved"
    assert np.abs(function(ca.DM(zero.x)).full()).max() <= 1e-10


@pytest.mark.parametrize(
    ("function", "guess", "answer"),
    [
        (lambda x: 1 - x, 0, [1]),  # points inwards
        (np.arctan, 30, [0]),  # Newton's method diverges
        (lambda x: np.log(x) + 5, 3, [np.exp(-5)]),
        (lambda x: x * x, 1, [0]),  # the curve only touches λ = 1
        (lambda x: 1e12 * (x * x - 2), 1, [2**0.5]),
        (lambda x: 1e-14 * (x * x - 2), 1, [2**0.5]),
        (lambda x: x - 1e9, 0, [1e9]),
        (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1], [1, 1]),
    ],
)
def test_awkward_zeros(function, guess, answer):
    zero = find_zero(function, guess=guess)
    assert zero.status == "solved"
    assert zero.x == pytest.approx(answer, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("name", ["NormalFlow", "OdeFlow"])
@pytest.mark.parametrize("function", [np.exp, lambda x: 1e-14 * (x * x + 1)])
def test_a_small_value_is_not_a_zero(function, name):
    assert find_zero(function, guess=1, tracker=TRACKERS[name], attempts=3).status != "solved"


def test_one_map_can_be_chosen():
    assert find_zero(lambda x: 1 - x, guess=0, map="watson", attempts=2).status == "diverged"
    for name in ("affine", "newton"):
        assert find_zero(lambda x: 1 - x, guess=0, map=name, attempts=1).x == pytest.approx([1])


def test_large_sparse_system():
    x = ca.MX.sym("x", 3000)
    zero = find_zero(bratu(x), variables=x, guess=np.zeros(3000))
    assert zero.status == "solved"
    assert zero.stats["iterations"] < 400
    theta = 3.3735077643  # the smaller root of θ = √6 cosh(θ/4)
    assert zero.x.max() == pytest.approx(2 * np.log(np.cosh(theta / 4)), abs=1e-6)


@pytest.mark.parametrize("tracker", TRACKERS.values(), ids=TRACKERS)
def test_fixed_point_that_repels_iteration(tracker):
    point = fixed_point(lambda x: np.cos(3 * x[::-1]), guess=[0, 0.1], tracker=tracker)
    assert point.status == "solved"
    assert point.x == pytest.approx(np.cos(3 * point.x[::-1]), abs=1e-10)


@pytest.mark.parametrize("tracker", TRACKERS.values(), ids=TRACKERS)
def test_kojima_shindo_complementarity(tracker):
    def function(x):
        a, b, c, d = x
        return [
            3 * a * a + 2 * a * b + 2 * b * b + c + 3 * d - 6,
            2 * a * a + a + b * b + 10 * c + 2 * d - 2,
            3 * a * a + a * b + 2 * b * b + 2 * c + 9 * d - 9,
            a * a + 3 * b * b + 2 * c + 3 * d - 3,
        ]

    found = solve_complementarity(function, guess=np.zeros(4), tracker=tracker)
    assert found.status == "solved"
    answers = np.array([[1, 0, 3, 0], [6**0.5 / 2, 0, 0, 0.5]])
    assert np.abs(answers - found.x).max(axis=1).min() < 1e-9


def test_sparse_linear_complementarity():
    matrix = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    answer = np.maximum(np.sin(np.arange(50)), 0)  # both vanish in the first entry
    offset = np.maximum(-np.sin(np.arange(50)), 0) - matrix @ answer
    found = solve_complementarity(
        lambda x: matrix @ x + offset, jacobian=lambda x: matrix, guess=np.ones(50)
    )
    assert found.status == "solved"
    assert found.x == pytest.approx(answer, abs=1e-10)


def test_failures():
    assert solve_complementarity(lambda x: -1 - x, guess=1, attempts=3).status != "solved"
    for solve in (find_zero, fixed_point, solve_complementarity):
        assert solve(lambda x: x * np.nan, guess=1).status == "not_finite"
        assert solve(np.cos, guess=1, time_limit=0).status == "timeout"
    x = ca.SX.sym("x", 2)
    with pytest.raises(InputError, match="1 equations for 2 unknowns"):
        find_zero(x[0], variables=x, guess=[0, 0])


def test_a_function_may_overwrite_its_argument():
    def function(x):
        x -= 3
        return x

    assert find_zero(function, guess=[0, 1]).x == pytest.approx([3, 3])
