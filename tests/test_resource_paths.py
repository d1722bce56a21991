"""The scripts that trace a best design over a resource: the composite plate, and the clearance."""

import casadi as ca
import numpy as np
import pytest

from scenarios import clearance_path, composite_plate


@pytest.fixture(scope="module")
def plate():
    return composite_plate.trace()


@pytest.fixture(scope="module")
def slalom():
    return clearance_path.trace()


def lowest_load(layers):
    """N·width² / thickness³ for rows of thicknesses, by rotating each ply's stiffness matrix."""
    compliance = [[1 / 181, -0.28 / 181, 0], [-0.28 / 181, 1 / 10.3, 0], [0, 0, 1 / 7.17]]
    faces = np.cumsum(layers[:, ::-1], axis=1)[:, ::-1]
    D = 0
    for i, angle in enumerate(np.radians([0, 90, 45])):
        c, s = np.cos(angle), np.sin(angle)
        strain = np.array(
            [[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]]
        )
        moment = 2 / 3 * (faces[:, i] ** 3 - (faces[:, i] - layers[:, i]) ** 3)
        D = D + np.multiply.outer(strain.T @ np.linalg.inv(compliance) @ strain, moment)
    along, across = np.pi * np.mgrid[1:7, 1:4].reshape(2, -1, 1) / [[[1.5]], [[1]]]
    twisting = 2 * (D[0, 1] + 2 * D[2, 2]) * (along * across) ** 2
    loads = (D[0, 0] * along**4 + twisting + D[1, 1] * across**4) / along**2
    return loads.min(axis=0) / (2 * faces[:, 0]) ** 3


def test_the_plates_events(plate):
    names = dict(zip(plate.constraints, composite_plate.ROWS, strict=False))
    assert plate.status == "solved"
    assert set(plate.kinds) == {"minimum", "singular"}
    assert [event.parameter for event in plate.events] == pytest.approx(
        np.repeat([0.419166, 0.673417, 1.2279, 2.58167], 2), rel=3e-6
    )
    assert [(event.kind, names[event.constraint]) for event in plate.events] == [
        ("entry", "mode 2"),
        ("exit", "±45° layer at its thinnest"),
        ("entry", "90° layer at its thinnest"),
        ("exit", "0° layer at its thinnest"),
        ("entry", "±45° layer at its thickest"),
        ("exit", "90° layer at its thinnest"),
        ("entry", "90° layer at its thickest"),
        ("exit", "mode 2"),
    ]
    assert plate.stats["iterations"] <= 1000


def test_no_plate_on_a_grid_is_stronger(plate):
    layers, loads = plate.x[:, :3], composite_plate.E1 * plate.x[:, 3]
    assert layers.sum(axis=1) == pytest.approx(plate.parameter)
    assert (abs(layers - 0.55) < 0.45 + 1e-9).all()
    assert loads == pytest.approx(lowest_load(layers), rel=1e-9)
    outer = np.mgrid[0.1:1:91j, 0.1:1:91j].reshape(2, -1).T
    for half, load in zip(plate.parameter[::4], loads[::4], strict=True):
        designs = np.column_stack([outer, half - outer.sum(axis=1)])
        assert lowest_load(designs[abs(designs[:, 2] - 0.55) <= 0.45]).max(initial=0) <= load + 1e-9


def test_the_clearance_is_that_of_the_whole_motion(slalom):
    assert slalom.status == "solved"
    assert (slalom.parameter[0], slalom.parameter[-1]) == clearance_path.BUDGETS
    assert (np.diff(slalom.x[:, 0]) > 0).all()
    discs, phases, fine = np.array(clearance_path.DISCS), clearance_path.PHASES, 200
    for budget, x in zip(slalom.parameter, slalom.x, strict=True):
        dt = np.repeat(x[1 : 1 + phases, None], fine * clearance_path.STEPS, axis=0)
        dt /= fine * clearance_path.STEPS
        accels = np.repeat(x[1 + phases :].reshape(-1, 2), fine, axis=0)
        velocities = np.cumsum(dt * accels, axis=0)
        positions = np.cumsum(dt * (velocities - dt * accels / 2), axis=0)
        gaps = np.linalg.norm(positions[:, None] - discs[:, :2], axis=2) - discs[:, 2]
        assert (dt.sum(), gaps.min()) == pytest.approx((budget, x[0]), abs=1e-9)
        assert [*positions[-1], *velocities[-1]] == pytest.approx([12, 0, 0, 0], abs=1e-9)
        assert np.hypot(*accels.T).max() < clearance_path.MAX_ACCEL + 1e-9


def test_ipopt_on_fine_equal_steps_finds_nearly_that_clearance(slalom):
    opti, steps = ca.Opti(), 120
    p, v, a = opti.variable(2, steps + 1), opti.variable(2, steps + 1), opti.variable(2, steps)
    clearance, dt = opti.variable(), opti.parameter()
    opti.minimize(-clearance)
    opti.subject_to(ca.diff(v, 1, 1) == dt * a)
    opti.subject_to(ca.diff(p, 1, 1) == dt * (v[:, 1:] + v[:, :-1]) / 2)
    opti.subject_to([p[:, 0] == 0, v[:, 0] == 0, p[:, -1] == clearance_path.GOAL, v[:, -1] == 0])
    opti.subject_to(ca.sum1(a**2) <= clearance_path.MAX_ACCEL**2)
    for x, y, radius in clearance_path.DISCS:
        opti.subject_to(ca.hypot(p[0, :] - x, p[1, :] - y) >= radius + clearance)
    opti.set_initial(p, np.linspace([0, 0], clearance_path.GOAL, steps + 1).T)
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    for i in (0, len(slalom.x) // 2, -1):
        opti.set_value(dt, slalom.parameter[i] / steps)
        assert 0 < opti.solve().value(clearance) - slalom.x[i, 0] < 0.012


@pytest.mark.parametrize("script", [composite_plate, clearance_path])
def test_each_script_draws_a_picture(script, tmp_path):
    script.main(str(tmp_path / "out"))
    (picture,) = (tmp_path / "out").iterdir()
    assert picture.read_bytes().startswith(b"\x89PNG")
