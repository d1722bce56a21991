"""Solution maps against closed forms, and against the dissertation's chapters 5 and 6."""

import itertools
import pickle
import runpy
import zipfile
from collections import Counter
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import planner
from planner import InputError, NotCovered, solution_map

U, X, ALPHA = ca.SX.sym("u"), ca.SX.sym("x", 2), ca.SX.sym("alpha", 2)


def script(name):
    return runpy.run_path(str(Path(__file__).parent.parent / "scenarios" / f"{name}.py"))


def samples(found, count=200):
    return np.random.default_rng(0).uniform(*found.span.T, (count, len(found.span)))


def free_faces(found):
    """The nodes of each face that only one cell has. None may have more than two."""
    size = len(found.span)
    counts = Counter(f for cell in found.cells for f in itertools.combinations(sorted(cell), size))
    assert max(counts.values()) == 2
    return np.array([face for face, count in counts.items() if count == 1], int).reshape(-1, size)


def is_watertight(found):
    """Whether each free face lies in a side of the box."""
    corners = found.parameters[free_faces(found)][..., None]
    return np.isclose(corners, found.span).all(axis=1).any(axis=(1, 2)).all()


def tiles_the_box(found):
    return is_watertight(found) and abs(sum(r.share for r in found.regions) - 1) < 1e-9


def bowl(**options):
    """The nearest point of the unit disc."""
    options = {"span": (-2, 2), "guess": [0, 0], "first": [0, 0], "step": 0.5, **options}
    return solution_map(X, ca.sumsqr(X - ALPHA), ALPHA, inequalities=ca.sumsqr(X) - 1, **options)


@pytest.fixture(scope="module")
def sphere():
    return script("sphere_map")["cover"](tolerance=0.05, first=[0, 0], step=0.25)


def test_the_sphere_is_closed_and_folds_at_its_equator(sphere):
    assert sphere.status == "solved" and not len(sphere.gaps)
    u, radii = sphere.x[:, 0], np.hypot(*sphere.parameters.T)
    assert u**2 + radii**2 == pytest.approx(1, abs=1e-9)
    assert (sphere.singular == (np.abs(u) < 1e-7)).all() and sphere.singular.sum() > 20
    assert not len(free_faces(sphere))
    assert len(u) - len(sphere.cells) / 2 == 2  # Euler's characteristic
    for region in sphere.regions:
        sign = {"minimum": 1, "maximum": -1}[region.kind]
        assert (sign * u[sphere.cells[region.cells]] > -1e-7).all()
    assert len(sphere.regions) == 2 and sphere.stats["iterations"] < 15_000


def test_the_sphere_has_two_points_over_the_disc_and_none_beyond(sphere):
    slack = sphere.error + 2.4 * sphere.resolution
    for at in samples(sphere):
        points = sphere.points(at)
        if np.hypot(*at) < 1 - 2.4 * sphere.resolution:
            assert [point.region.kind for point in points] == ["minimum", "maximum"]
            assert np.hypot(points[0].x[0], np.hypot(*at)) == pytest.approx(1, abs=slack)
        elif np.hypot(*at) > 1:
            assert points == []
    for at, reason in ([1.1, 0], "infeasible"), ([1.3, 0], "box"):
        with pytest.raises(NotCovered) as caught:
            sphere(at)
        assert pickle.loads(pickle.dumps(caught.value)).reason == reason


def test_a_fold_in_three_parameters():
    alpha = ca.SX.sym("alpha", 3)
    cost = U**3 / 3 - U * (1 - ca.sumsqr(alpha))
    found = solution_map(
        U, cost, alpha, span=(0.5, 0.7), guess=1, first=[0.5] * 3, tolerance=0.2, step=0.5
    )
    assert found.status == "solved" and found.singular.any()
    assert found.x[:, 0] ** 2 + (found.parameters**2).sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert is_watertight(found)
    assert found.regions[0].share == pytest.approx(found.regions[1].share)


def test_the_small_quadratic_program():
    row = X[0] + ALPHA[1] * X[1] - ALPHA[0]
    found = solution_map(X, ca.sumsqr(X), ALPHA, span=(-1, 1), guess=[0, 0], inequalities=row)

    def exact(a, b):
        return (np.minimum(a, 0) * np.array([1 + 0 * b, b]) / (1 + b**2)).T

    assert found.status == "solved" and tiles_the_box(found)
    assert {r.active: r.share for r in found.regions} == pytest.approx(
        {(): 0.5, ("inequalities[0]",): 0.5}
    )
    assert found.x == pytest.approx(exact(*found.parameters.T), abs=1e-9)
    assert found.multipliers[:, 0] == pytest.approx(-2 * found.x[:, 0], abs=1e-8)
    misses = np.abs([found(at) - exact(*at) for at in samples(found)]).max(axis=0)
    assert (found.errors / 4 < misses).all() and (misses <= found.errors).all()


@pytest.mark.parametrize("tolerance", [0.05, 0.01])
def test_refinement_meets_the_tolerance_with_nodes_on_a_curved_boundary(tolerance):
    found = bowl(tolerance=tolerance)
    assert found.status == "solved" and tiles_the_box(found)
    outer, inner = (set(found.cells[region.cells].ravel()) for region in found.regions)
    assert np.hypot(*found.parameters[list(inner & outer)].T) == pytest.approx(1, abs=1e-9)
    miss = max(np.abs(found(at) - at / max(1, np.hypot(*at))).max() for at in samples(found))
    assert tolerance / 4 < miss <= found.error <= tolerance


def test_curved_boundaries_that_cross_in_three_parameters():
    alpha = ca.MX.sym("alpha", 3)
    x, target = ca.MX.sym("x", 2), ca.vertcat(ca.sin(alpha[0]) + alpha[1] * alpha[2], alpha[1])
    found = solution_map(
        x, ca.sumsqr(x - target), alpha, span=(0, 1), guess=[0, 0], inequalities=x - 0.6,
        first=[0.1] * 3, step=0.5,
    )  # fmt: skip
    assert found.status == "solved" and len(found.regions) == 4 and tiles_the_box(found)
    for a, b, c in samples(found):
        assert found([a, b, c]) == pytest.approx(
            np.minimum([np.sin(a) + b * c, b], 0.6), abs=found.error
        )


def test_two_wells_have_three_points_between_their_folds():
    cost = U**4 / 4 - (1 + ALPHA[1]) * U**2 / 2 - ALPHA[0] * U
    span = [(-1, 1), (0, 0.3)]
    found = solution_map(
        U, cost, ALPHA, span=span, guess=-1, first=[-1, 0], tolerance=0.1, step=0.25
    )
    assert found.status == "solved"
    assert sorted(region.kind for region in found.regions) == ["maximum", "minimum", "minimum"]
    a, b = found.parameters[found.singular].T
    assert 27 * a**2 == pytest.approx(4 * (1 + b) ** 3)
    assert len(found.points([0.1, 0.1])) == 3 and len(found.points([0.9, 0.1])) == 1
    assert found([0.1, 0.1]) > 1 and found([-0.1, 0.1]) < -1  # the deeper well


def test_minima_that_jump_are_found_by_further_searches():
    found = solution_map(
        X, ca.dot(ALPHA, X), ALPHA, span=(-1, 1.1), guess=[0, 0], inequalities=[X - 1, -1 - X]
    )
    assert found.status == "solved" and len(found.regions) == 4
    assert all(found(at) == pytest.approx(-np.sign(at)) for at in samples(found, 20))


def test_the_semi_batch_reactor():
    reactors = script("reactor_maps")
    options = {"start_full": True, "first": [1, 0], "step": 1, "span": [(1, 1.1), (0, 1)]}
    coarse, fine = (reactors["semi_batch"](steps=(1, n), **options) for n in (16, 96))
    assert fine([1, 0]) == pytest.approx([100, 345.8], abs=0.05)
    # Starting full is a minimum where its multiplier is positive. Only coarse steps show that.
    assert (fine.multipliers < 0).all() and (coarse.multipliers > 0).any()
    free = reactors["semi_batch"](first=[1, 1], step=1, span=(1, 2))
    assert free.status == "solved" and free.x[:, 0] == pytest.approx(0.01)
    assert reactors["draw_semi_batch"](free).legends[0].texts[0].get_text() == "least volume"


def test_the_stirred_reactor():
    reactors = script("reactor_maps")
    found = reactors["stirred"](span=[(0.9999, 1), (1, 2)], first=[1, 1], step=0.5)
    x, cost, region = found.minimum([1, 1])
    assert found.status == "solved" and tiles_the_box(found)
    assert [*x[:2], cost] == pytest.approx([1.283592, 500, -1.367079], abs=1e-6)
    assert region.active == ("inequalities[3]", "inequalities[5]")
    assert len(reactors["draw_stirred"](found).legends[0].texts) == len(found.regions)


def test_a_map_of_durations_agrees_with_the_solver():
    durations = script("duration_map")
    found = durations["cover"](step=0.25, tolerance=0.05)
    solver = planner.Solver(durations["problem"](), compiled=False)
    assert found.status == "solved" and found.names == ("goal[0]", "goal[1]")
    for goal in samples(found, 15):
        plan = solver.solve(durations["START"], parameters={"goal": goal})
        assert found(goal)[-1] == pytest.approx(plan.times[-1], abs=found.error)
    assert found.error <= 0.05 and durations["draw"](found).axes
    with pytest.raises(InputError, match="declared: goal"):
        planner.control_map(solver, durations["START"], "aim", span=(0, 1))


def test_what_is_not_covered_is_reported():
    short = bowl(tolerance=1e-4, max_iterations=600)
    assert short.status == "iteration_limit" and short.error > 1e-4
    assert bowl(time_limit=0).status == "timeout"
    options = {"span": (-1, 1), "guess": [1, 1], "first": [0.5, 0.5], "step": 0.5}
    flat = solution_map(X, (X[0] - ALPHA[0]) ** 2, ALPHA, **options)
    assert flat.status == "stalled" and "singular" in flat.message
    empty = solution_map(X, ca.sumsqr(X), ALPHA, inequalities=[X[0] + 1, -X[0]], **options)
    assert "no minimum was found" in empty.message and not empty.covers([0, 0])
    options = {**options, "guess": 1, "max_iterations": 3000}
    undefined = solution_map(U, (U - ca.sqrt(ALPHA[0])) ** 2, ALPHA, **options)
    assert undefined.status != "solved" and len(undefined.gaps)
    with pytest.raises(NotCovered, match="not resolved"):
        undefined([-0.5, 0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"span": [(0, 1)] * 3}, "span"),
        ({"span": [(0, 0), (1, 1)]}, "a pair .least, greatest. for each"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": [1, 1, 1]}, "tolerance"),
        ({"tolerance": np.inf}, "tolerance"),
        ({"first": [3, 0]}, "first"),
        ({"step": 1e-9}, "step"),
        ({"guess": [0]}, "guess"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(InputError, match=cause):
        bowl(**options)


def test_one_parameter_is_a_path():
    with pytest.raises(InputError, match="use solution_path"):
        solution_map(U, U**2, ALPHA[0], span=(0, 1), guess=0)


def test_a_saved_map_comes_back(sphere, tmp_path):
    planner.save_map(sphere, tmp_path / "sphere.npz")
    loaded = planner.load_map(tmp_path / "sphere.npz")
    assert repr(loaded) == repr(sphere) and loaded.error == sphere.error
    assert loaded([0.3, 0.4]) == sphere([0.3, 0.4])
    with pytest.raises(InputError, match=r"\.npz"):
        planner.save_map(sphere, tmp_path / "sphere.txt")


def test_a_damaged_file_is_refused(sphere, tmp_path):
    planner.save_map(sphere, path := tmp_path / "map.npz")
    data, arrays = path.read_bytes(), dict(np.load(path))
    middle = len(data) // 2
    for damaged in b"", data[:middle], data[:middle] + bytes(8) + data[middle + 8 :]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"map\.npz: is damaged"):
            planner.load_map(path)
    header = arrays["header"].tobytes()
    for change, cause in [
        ({"cells": arrays["cells"] + 1}, "node that does not exist"),
        ({"cells": arrays["cells"][1:]}, "regions do not match"),
        ({"x": arrays["x"][1:]}, "x has the wrong shape"),
        ({"x": arrays["x"] * np.nan}, "not finite"),
        ({"x": arrays["x"].astype(object)}, "damaged"),  # which only pickle could read
        ({"header": np.frombuffer(header.replace(b't": 1', b't": 7'), np.uint8)}, "format 7"),
        ({"header": np.frombuffer(header.replace(b"names", b"nouns"), np.uint8)}, "missing"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(InputError, match=cause):
            planner.load_map(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "something else")
    with pytest.raises(InputError, match="not a saved solution map"):
        planner.load_map(path)


def test_plotting(sphere, tmp_path):
    labels = {text.get_text() for text in script("sphere_map")["draw"](sphere).legends[0].texts}
    assert labels == {"fold", "none active", "minimum", "maximum"}
    planner.plot_solution_map(bowl(time_limit=0), tmp_path / "empty.png")
    assert (tmp_path / "empty.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="values"):
        planner.plot_solution_map(sphere, values={"u": [1, 2]})
