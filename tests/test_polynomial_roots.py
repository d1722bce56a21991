"""`solve_polynomials`: published counts, hard roots, lost paths and bad input."""

import math
from collections import Counter

import casadi as ca
import numpy as np
import pytest

import planner
from benchmarks.polynomials import cyclic, katsura
from planner.continuation.polynomial import tracker
from planner.continuation.polynomial.expansion import polynomials
from planner.continuation.polynomial.start import Structure
from planner.native import llvm, stopwatch
from scenarios import quadric_distance, six_joint_arm
from scenarios.quadric_distance import P, Q, common_normals

x, y, z, w = (ca.SX.sym(name) for name in "xyzw")
CIRCLE = x**2 + y**2 - 1
STANDARD, CUSTOM = [range(6), [6, 7]], [range(6), [6], [7]]


def solved(unknowns, equations, **options):
    roots = planner.solve_polynomials(unknowns, equations, **options)
    assert roots.status == "solved", roots.message
    return roots


def kinds(roots):
    return Counter(path.kind for path in roots.paths)


def expanded(*roots):
    return sum(float(c) * x**k for k, c in enumerate(np.poly(roots)[::-1]))


@pytest.mark.parametrize(
    ("system", "seeds", "count", "real", "steps"),
    [(cyclic(5), 20, 70, 10, 80), (katsura(5), 20, 32, 16, 70), (cyclic(6), 2, 156, 24, 120)],
    ids=["cyclic-5", "Katsura-5", "cyclic-6"],
)
def test_root_counts_hold_over_seeds(system, seeds, count, real, steps):
    residual = ca.Function("residual", [system[0]], [ca.vertcat(*system[1])])
    for seed in range(seeds):
        roots = solved(*system, seed=seed, attempts=1)
        assert (len(roots.solutions), len(roots.real)) == (count, real)
        assert kinds(roots) == Counter({"regular": count, "at infinity": len(roots.paths) - count})
        assert np.abs(residual(roots.real.T).full()).max() < 1e-12
        assert roots.stats["steps"] < steps * len(roots.paths)


@pytest.mark.parametrize(
    ("partition", "paths"),
    [
        ("total-degree", 24),
        ([[0, 1], [2, 3]], 10),
        ([[0, 1], [2], [3]], 8),
        ([[0], [1], [2, 3]], 16),
        (None, 8),
    ],
)
def test_watsons_equation_75(partition, paths):
    equations = [x * y * z * w + 1, x * z + y * w + x * w, 4 * x * z * w - 2 * y * z * w + 1, x + y]
    roots = solved([x, y, z, w], equations, partition=partition)
    assert kinds(roots) == {"at infinity": paths}
    assert roots.solutions.shape == roots.real.shape == (0, 4)


@pytest.mark.parametrize(
    ("partition", "paths"), [("total-degree", 256), (STANDARD, 60), (CUSTOM, 36), (None, 36)]
)
def test_two_quadrics(partition, paths):
    surfaces = ca.vertcat(quadric_distance.FIRST.equation(P), quadric_distance.SECOND.equation(Q))
    roots = common_normals(surfaces, partition=partition)
    assert (roots.status, len(roots.paths), len(roots.solutions)) == ("solved", paths, 24)


@pytest.mark.parametrize(("partition", "paths"), [(STANDARD, 40), (CUSTOM, 24)])
def test_a_cylinder_and_a_sphere_have_four_normals_and_meet_in_a_complex_curve(partition, paths):
    surfaces = ca.vertcat(ca.sumsqr(P[1:]) - 1, ca.sumsqr(Q - ca.DM([0, 3, 0])) - 1)
    roots = common_normals(surfaces, partition=partition)
    assert (roots.status, len(roots.paths), len(roots.solutions)) == ("solved", paths, 4)
    distances = np.linalg.norm(roots.real[:, :3] - roots.real[:, 3:6], axis=1)
    assert sorted(distances) == pytest.approx([1, 3, 3, 5])
    assert kinds(roots)["not isolated"] > 0


@pytest.mark.parametrize(
    ("s", "standard", "custom"),
    [
        (1, 12672, 6912),
        (2, 14784, 29376),
        (3, 12672, 94464),  # printed as 94462
        (4, 7920, 214080),
        (5, 3520, 314880),
        (6, 1056, 293760),
        (7, 192, 161280),
    ],
)
def test_watsons_table_1(s, standard, custom):
    rng, v = np.random.default_rng(0), ca.SX.sym("v", 16 + s)
    members = [(2 * i, 2 * i + 1, 8 + i) for i in range(4)]
    rows = [ca.sumsqr(v[list(group)]) - 1 for group in members]
    rows = ca.vertcat(*rows, ca.DM(rng.normal(size=(s, 8))) @ v[:8])
    system = polynomials("", ca.gradient(ca.sum1(v[:8]) + ca.dot(v[12:], rows), v), v)
    every = tuple(range(16 + s))
    partitions = (every,), (every[:12], every[12:]), (*members, *zip(every[12:16]), every[16:])
    assert [Structure(system, p).paths for p in partitions] == [65536, standard, custom]


@pytest.mark.parametrize(
    ("equation", "roots", "multiplicities"),
    [
        (expanded(1, 1, 1, -2, -2), [-2, 1], [2, 3]),
        (expanded(0.1, 0.1, 0.3, 0.3, 0.3, 0.7), [0.1, 0.3, 0.7], [2, 3, 1]),
        ((x - 1) ** 10 * x**4, [0, 1], [4, 10]),
        ((x - 1) ** 2 * (x - 1.001) ** 8, [1, 1.001], [2, 8]),
        (expanded(1, 1 + 1e-6, 3), [1, 1 + 1e-6, 3], [1] * 3),
        (expanded(1e-8, 1, 1e8, 2e8), [1e-8, 1, 1e8, 2e8], [1] * 4),
        (expanded(1e-30, 1, 1e30), [1e-30, 1, 1e30], [1] * 3),
        (expanded(1e-8, 1e-8, 1, 1e8, 1e8), [1e-8, 1, 1e8], [2, 1, 2]),
        (math.prod(x - k for k in range(1, 21)), range(1, 21), [1] * 20),
    ],
    ids=lambda _: "",
)
def test_hard_roots_in_one_unknown(equation, roots, multiplicities):
    for seed in range(5):
        found = solved(x, equation, seed=seed)
        assert found.real[:, 0] == pytest.approx(list(roots), rel=1e-8, abs=0)
        assert found.multiplicities.tolist() == multiplicities


@pytest.mark.parametrize(
    ("equations", "real", "multiplicities"),
    [
        ([29 / 16 * x**3 - 2 * x * y, y - x**2], [[0, 0]], [3]),  # Newton's method diverges
        ([CIRCLE, (x - 2) ** 2 + y**2 - 1], [[1, 0]], [2]),
        ([x**2 + y**3, y**2 * x], [[0, 0]], [7]),
        ([1e20 * x**2 - 4, 1e-9 * x * y - 1], [[-2e-10, -5e18], [2e-10, 5e18]], [1, 1]),
        ([x * y - 1, x * (x - 1e-14) * (x - 1)], [[1e-14, 1e14], [1, 1]], [1, 1]),
        ([(x + 0.1) * (x + 0.2) - x * x, y - math.cos(math.pi / 2) * x - 2], [[-1 / 15, 2]], [1]),
        # Curves of roots.
        ([CIRCLE * (x - 1.00001), CIRCLE * y], [[1.00001, 0]], [1]),
        ([CIRCLE**2 * (x - 3) ** 2, CIRCLE**2 * (y - 2)], [[3, 2]], [2]),
        ([x * (x - 1), x * (y - 1)], [[1, 1]], [1]),
        ([x**2, x * y], [], []),
        ([0.1 * x + 0.2 * y - 0.3, 0.3 * x + 0.6 * y - 0.9], [], []),
        ([x - 1, x**2 - 1], [], []),
        # No roots.
        ([x + y - 1, x + y - 2], [], []),
        ([x - y, 1], [], []),
        # More equations than unknowns.
        ([CIRCLE - 1, x - y, x * y - 1, 0], [[-1, -1], [1, 1]], [1, 1]),
        ([CIRCLE - 1, x - y, x * y - 1.000001], [], []),
        ([x**2, x * y, y**2], [[0, 0]], [3]),
    ],
    ids=lambda _: "",
)
def test_hard_roots_in_two_unknowns(equations, real, multiplicities):
    for seed in range(5):
        roots = solved([x, y], equations, seed=seed)
        assert roots.multiplicities.tolist() == multiplicities
        assert roots.real == pytest.approx(np.reshape(real, (-1, 2)), rel=1e-9, abs=0)


def test_each_end_is_classed():
    roots = solved([x, y], [(x - 1) ** 3 * (x - 2), x * y - 1], partition="total-degree")
    ends = Counter((path.kind, path.multiplicity) for path in roots.paths)
    assert ends == {("regular", 1): 1, ("singular", 3): 3, ("at infinity", 0): 4}
    assert {path.winding for path in roots.paths if path.kind == "singular"} == {3}
    assert kinds(solved(x, [x**2 - 1, x - 1])) == {"regular": 1, "extraneous": 1}


def test_coefficients_of_very_different_sizes():
    rng = np.random.default_rng(0)
    for _ in range(10):
        sizes = rng.normal(size=(2, 4, 4)) * 10 ** rng.uniform(-8, 8, (2, 4, 4))
        terms = [(i, j) for i in range(4) for j in range(4 - i)]
        roots = solved(
            [x, y], [sum(float(c[k]) * x ** k[0] * y ** k[1] for k in terms) for c in sizes]
        )
        assert len(roots.solutions) == 9
        for c in sizes:
            parts = np.array([c[k] * (roots.solutions**k).prod(axis=1) for k in terms])
            assert (np.abs(parts.sum(axis=0)) < 1e-13 * np.abs(parts).sum(axis=0)).all()


def test_mx_and_matrices_of_unknowns():
    m = ca.MX.sym("m", 2, 2)
    roots = solved(m, m @ m - ca.DM([[7, 10], [15, 22]]))
    assert len(roots.real) == 4 and roots.real[2] == pytest.approx([1, 3, 2, 4])


def with_jumps(monkeypatch, calls):
    """Make the second path of a batch jump onto the first, in so many calls."""
    follow, tolerances = tracker.follow, []

    def jumping(circuit, starts, course, trails):
        tolerances.append(course.tolerance)
        if len(tolerances) <= calls:
            starts[1] = starts[0]
        return follow(circuit, starts, course, trails)

    monkeypatch.setattr(tracker, "follow", jumping)
    return tolerances


@pytest.mark.parametrize("equations", [[x**3 - 2, y - x], [x * y - 1, x * y**2 - y + 1]])
def test_a_jump_is_noticed_and_followed_again(monkeypatch, equations):
    """The second system has no roots, so there the jump is onto a path to infinity."""
    expected = solved([x, y], equations, partition="total-degree")
    tolerances = with_jumps(monkeypatch, 1)
    roots = solved([x, y], equations, partition="total-degree", attempts=1)
    assert roots.solutions == pytest.approx(expected.solutions)
    assert len(tolerances) == 2 and tolerances[1] < tolerances[0]


def test_a_lost_path_is_reported(monkeypatch):
    with_jumps(monkeypatch, math.inf)
    roots = planner.solve_polynomials(x, x**3 - 2)
    assert roots.status == "incomplete" and "may be missing" in roots.message
    assert kinds(roots) == {"regular": 2, "failed": 1} and roots.stats["attempts"] == 3


def test_roots_that_rounding_has_destroyed_are_reported_as_lost():
    roots = planner.solve_polynomials(x, expanded(*range(1, 23)), attempts=1)
    assert roots.status == "incomplete" and roots.real[:3, 0] == pytest.approx([1, 2, 3])


def test_the_time_limit_keeps_the_roots_found(monkeypatch):
    follow, batches = tracker.follow, []
    monkeypatch.setattr(tracker, "follow", lambda *given: batches.append(1) or follow(*given))
    monkeypatch.setattr(stopwatch, "now", lambda: len(batches))
    roots = planner.solve_polynomials(*cyclic(6), time_limit=2)
    assert roots.status == "timeout" and len(batches) == 2 and len(roots.paths) == 720
    assert 0 < len(roots.solutions) < 156 and kinds(roots)["failed"] > 0
    assert planner.solve_polynomials(x, x**2 - 1, time_limit=0).status == "timeout"


def test_it_runs_without_llvm(monkeypatch):
    monkeypatch.setattr(llvm, "processor", lambda: None)
    roots = solved([x, y], [x * (x - 1) ** 2, x * y - 2], partition="total-degree")
    assert roots.real == pytest.approx(np.array([[1, 2]])) and roots.multiplicities == [2]


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        ([x, ca.sin(y)], {}, r"equations\[1\]: is not a polynomial: it has the operation sin"),
        ([ca.fabs(x), y], {}, "the operation fabs"),
        ([x / y, y], {}, "a division by an unknown"),
        ([x**1.5, y], {}, "not a whole number"),
        ([x**10**9, y], {}, "has degree 1,000,000,000"),
        ([x * math.inf, y], {}, "not finite"),
        ([x == 1, y], {}, "got a comparison"),
        ([x, y * z], {}, "not variables: z"),
        ([CIRCLE], {}, "no root is isolated"),
        ([CIRCLE, (x + 1) ** 2 - x * (x + 2) - 1], {}, "no root is isolated"),
        ([x**500 - y, y**500 - x], {}, "at least 250,000 paths"),
        ([CIRCLE, x * y], {"max_paths": 3}, "max_paths is 3"),
        ([x, y], {"partition": [[0], [0, 1]]}, "partition: expected"),
        ([x, y], {"partition": [[x], [y]]}, "partition: expected"),
        ([x, y], {"attempts": 0}, "attempts"),
    ],
    ids=lambda _: "",
)
def test_bad_input_is_refused_by_name(equations, options, message):
    with pytest.raises(planner.InputError, match=message):
        planner.solve_polynomials([x, y], equations, **options)


def test_the_arm_reaches_its_pose_in_sixteen_ways(tmp_path, monkeypatch):
    roots, solutions = found = six_joint_arm.solve()
    assert (len(roots.paths), len(roots.solutions), len(solutions)) == (320, 16, 16)
    for joints in solutions:
        assert six_joint_arm.ARM.frames(joints)[-1] == pytest.approx(six_joint_arm.POSE, abs=1e-10)
    monkeypatch.setattr(six_joint_arm, "solve", lambda: found)
    six_joint_arm.main(str(tmp_path))
    assert (tmp_path / "six-joint-arm.png").read_bytes().startswith(b"\x89PNG")
