"""`minimize_polynomial`: global minima, degenerate ones, and programs that have none."""

import casadi as ca
import numpy as np
import pytest

import planner
from planner.continuation.polynomial import tracker
from scenarios import quadric_distance
from scenarios.quadric_distance import P, Q

x, y = ca.SX.sym("x"), ca.SX.sym("y")
CIRCLE = x**2 + y**2 - 1


def minimum(cost, equalities=(), inequalities=(), **options):
    return planner.minimize_polynomial(
        [x, y], cost, equalities=equalities, inequalities=inequalities, **options
    )


# The cost, the equalities and the inequalities; then the least cost and all the minimizers.
ISOLATED = {
    "Rosenbrock": (100 * (y - x**2) ** 2 + (1 - x) ** 2, [], [], 0, [[1, 1]]),
    "Motzkin, which is not coercive": (
        x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, [], [], 0,
        [[-1, -1], [-1, 1], [1, -1], [1, 1]],
    ),
    "flat": ((x - 1) ** 4 + y**6, [], [], 0, [[1, 0]]),
    "far from the origin": (
        ((x - 1000) ** 2 - 1) ** 2 + (y - 2000) ** 2, [], [], 0, [[999, 2000], [1001, 2000]],
    ),
    "badly scaled": (
        1e8 * (x - 1e-4) ** 2 + 1e-6 * (y - 3e3) ** 2, [], [y - 2e3], 1, [[1e-4, 2e3]],
    ),
    "a degenerate vertex": (-x - y, [], [x - 1, y - 1, x + y - 2, -x, -y], -2, [[1, 1]]),
    "a repeated constraint": (x, [CIRCLE, 2 * CIRCLE], [], -1, [[-1, 0]]),
    "binary": (x * y + x / 2, [x**2 - 1, y**2 - 1], [], -1.5, [[-1, 1]]),
    "a cusp": (x, [(y - 0.3) ** 2 - (x - 0.7) ** 3], [], 0.7, [[0.7, 0.3]]),
    "Kuhn and Tucker's cusp": (-x, [], [y - (1 - x) ** 3, -y], -1, [[1, 0]]),
    "a lone point beside a curve": (x, [y**2 - x**2 * (x - 1)], [], 0, [[0, 0]]),
    "discs that touch": (y, [], [CIRCLE, (x - 2) ** 2 + y**2 - 1], 0, [[1, 0]]),
}  # fmt: skip


@pytest.mark.parametrize("name", ISOLATED)
def test_isolated_minima(name):
    *program, cost, minimizers = ISOLATED[name]
    for seed in range(2):
        found = minimum(*program, seed=seed)
        assert found.status == "solved", found.message
        assert found.cost == pytest.approx(cost, abs=1e-9) and found.violation < 1e-9
        assert cost - 1e-4 < found.lower_bound < cost
        assert found.minimizers == pytest.approx(np.array(minimizers), abs=1e-8)


@pytest.mark.parametrize(
    "program",
    [(CIRCLE**2,), ((x - y) ** 2,), ((x * y - 1) ** 2,), (x, [], [-x]), (0, [CIRCLE], [y])],
    ids=["ring", "line", "hyperbola", "edge", "constant"],
)
def test_a_continuum_of_minima_gives_a_point_of_it(program):
    found = minimum(*program)
    assert (found.status, found.kind) == ("solved", "weak minimum")
    assert abs(found.cost) < 1e-12 and found.violation < 1e-12


@pytest.mark.parametrize(
    ("program", "critical"),
    [
        ((x + y,), np.inf),
        ((x**3 + y**2,), 0),
        ((x**2 + y**2 * (1 + x) ** 3,), 0),  # its only critical point is a local minimum
        ((x**2 - 1e-12 * x**3 + y**2,), 0),
        (((x * y - 1) ** 2 + x**2,), 1),  # tends to 0
        ((x**2, [x * y - 1]), np.inf),
        ((x, [], [1 - x * y, -x]), np.inf),
    ],
    ids=lambda _: "",
)
def test_no_minimum_is_claimed_where_there_is_none(program, critical):
    found = minimum(*program)
    assert (found.status, found.lower_bound, len(found.minimizers)) == ("no_minimum", -np.inf, 0)
    assert found.cost < critical and found.violation < 1e-9


@pytest.mark.parametrize(
    "constraints", [([CIRCLE + 2], []), ([], [CIRCLE, 1.001 - x]), ([x * y - 1, x], []), ([], [1])]
)
def test_infeasibility_is_shown(constraints):
    found = minimum(x, *constraints)
    assert (found.status, found.lower_bound) == ("infeasible", np.inf)
    assert np.isnan(found.x).all() and np.isnan(found.cost)


def test_multipliers_are_those_of_minimize_or_else_nan():
    v = ca.MX.sym("v", 2)
    program = {"equalities": ca.sumsqr(v) - 4, "inequalities": [-1 - v[0], v[1] - 5]}
    found = planner.minimize_polynomial(v, 30 * v[0] + v[1], **program)
    local = planner.minimize(v, 30 * v[0] + v[1], guess=[-1, -2], **program)
    assert found.kind == "minimum" and found.multipliers == pytest.approx(local.multipliers)
    cusp = minimum(x, [y**2 - x**3])
    assert cusp.status == "solved" and cusp.kind is None and np.isnan(cusp.multipliers).all()


def test_no_point_of_a_grid_beats_the_minimum_of_a_random_program():
    rng, grid = np.random.default_rng(0), np.mgrid[-1:1:101j, -1:1:101j].reshape(2, -1)
    for _ in range(6):
        cost, cut = (
            sum(rng.normal() * x**i * y**j for i in range(n) for j in range(n - i)) for n in (5, 3)
        )
        values = ca.Function("f", [ca.vertcat(x, y)], [ca.vertcat(cost, CIRCLE, cut)])(grid).full()
        least = values[0, (values[1:] <= 0).all(axis=0)].min(initial=np.inf)
        found = minimum(cost, [], [CIRCLE, cut])
        assert found.status == ("solved" if least < np.inf else "infeasible")
        assert least - 0.2 <= found.lower_bound <= least


def test_nothing_is_claimed_if_paths_are_lost(monkeypatch):
    follow = tracker.follow

    def stalling(*given):
        (_, passed, effort), *others = follow(*given)
        return [(tracker.Stop.STALLED, passed, effort), *others]

    monkeypatch.setattr(tracker, "follow", stalling)
    found = minimum((x**2 - 1) ** 2 + y**2, attempts=1)
    assert (found.status, found.lower_bound, len(found.minimizers)) == ("incomplete", -np.inf, 0)


def test_nothing_is_claimed_without_time_or_paths_for_the_proof():
    assert minimum(x**2 + y**2, time_limit=0).status == "timeout"
    found = minimum(x**4 + y**4 - x, max_paths=9)
    assert found.status == "incomplete" and "the proof is too large" in found.message
    assert found.x == pytest.approx([0.25 ** (1 / 3), 0])


def test_bad_input_is_refused_by_name():
    with pytest.raises(
        planner.InputError, match="cost: is not a polynomial: it has the operation exp"
    ):
        minimum(ca.exp(x))
    with pytest.raises(planner.InputError, match=r"inequalities\[1\]: is not a polynomial"):
        minimum(x, [], [y, ca.sqrt(x)])
    with pytest.raises(planner.InputError, match="max_paths is 8"):
        minimum(x**4 + y**4, max_paths=8)
    with pytest.raises(planner.InputError, match="sets of them could be active"):
        minimum(x, [], [x + k * y for k in range(120)])


def test_the_distance_from_a_cylinder_to_a_sphere():
    """They meet in a complex curve, on which the cost is 0."""
    surfaces = [ca.sumsqr(P[1:]) - 1, ca.sumsqr(Q - ca.DM([0, 3, 0])) - 1]
    found = planner.minimize_polynomial([P, Q], ca.sumsqr(P - Q), equalities=surfaces)
    assert found.status == "solved" and found.x == pytest.approx([0, 1, 0, 0, 2, 0], abs=1e-9)


def test_the_distance_between_two_ellipsoids_is_their_shortest_normal(tmp_path, monkeypatch):
    normals, nearest = found = quadric_distance.solve()
    squares = ((normals.real[:, :3] - normals.real[:, 3:6]) ** 2).sum(axis=1)
    assert nearest.status == "solved" and nearest.cost == pytest.approx(squares.min(), rel=1e-10)
    monkeypatch.setattr(quadric_distance, "solve", lambda: found)
    quadric_distance.main(str(tmp_path))
    assert (tmp_path / "quadric-distance.png").read_bytes().startswith(b"\x89PNG")
