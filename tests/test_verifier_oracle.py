"""The verifier against brute force: SciPy's integrator and Shapely's distances, densely sampled."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

from planner.planning.scenario import Goal, Objective, Scenario
from planner.planning.verify import Verifier
from planner.robots import models
from planner.world.shapes import Circle, Ellipse, Grid, Polygon, box

SAMPLES = 120  # in each step
RECTANGLE = [(-0.2, -0.15), (0.4, -0.15), (0.4, 0.15), (-0.2, 0.15)]
FORK = [(-0.2, -0.3), (0.5, -0.3), (0.5, -0.2), (0, -0.1), (0, 0.1), (0.5, 0.3), (-0.2, 0.3)]
ROBOTS = {
    "point": models.double_integrator(max_speed=9, max_accel=9),
    "disc": models.unicycle(max_speed=9, max_turn_rate=9, radius=0.2),
    "rectangle": models.unicycle2(
        max_speed=9, max_turn_rate=9, max_accel=9, max_turn_accel=9, footprint=RECTANGLE
    ),
    "fork": models.unicycle(max_speed=9, max_turn_rate=9, footprint=FORK, radius=0.02),
    "trailer": models.car_trailer(
        hitch_length=0.6, max_speed=9, max_steer=1.5, max_hitch_angle=4, footprint=RECTANGLE
    ),
}


def drive(robot, integrator, rng, steps=4):
    """Random controls, with the nodes and dense samples of the motion that they give."""
    times = np.cumsum([rng.uniform(0, 1), *rng.uniform(0.3, 0.8, steps)])
    controls = rng.uniform(-1.2, 1.2, (steps, len(robot.control_names)))
    states = [rng.uniform(-1, 1, len(robot.state_names))]
    clock = np.linspace(times[:-1], times[1:], SAMPLES, axis=1)
    dense = []
    for t, control in zip(clock, controls, strict=True):

        def rate(_, state, control=control):
            return robot.dynamics(state, control).full().ravel()

        if integrator == "euler":
            dense.append(states[-1] + np.outer(t - t[0], rate(0, states[-1])))
        else:
            flow = solve_ivp(rate, t[[0, -1]], states[-1], "DOP853", t, rtol=1e-11, atol=1e-11)
            dense.append(flow.y.T)
        states.append(dense[-1][-1])
    return times, np.array(states), controls, clock.ravel(), np.concatenate(dense)


def scatter(kind, rng):
    if kind == "map":
        return [Grid(rng.random((14, 16)) < 0.03, 0.5, (-3.0, -4.5, 0.3))]
    obstacles = []
    for _ in range(4):
        centre = rng.uniform(-3, 3, 2)
        velocity = rng.uniform(-0.4, 0.4, 2) * rng.integers(2)
        if kind == "circles":
            obstacles.append(Circle(centre, rng.choice([0, 0.1, 0.5]), velocity=velocity))
        elif kind == "ellipses":
            axes = rng.uniform(0.03, 0.8, 2)
            obstacles.append(Ellipse(centre, axes, rng.uniform(0, 6), velocity=velocity))
        elif rng.integers(2):
            obstacles.append(box(centre, (1.5, 0.01), rng.uniform(0, 6), velocity=velocity))
        else:
            star = rng.uniform(0.1, 0.9, 7) * np.exp(2j * np.pi * np.arange(7) / 7)
            obstacles.append(Polygon(centre + np.c_[star.real, star.imag], velocity=velocity))
    return obstacles


def outline(obstacle):
    """A geometry, and the radius by which to grow it."""
    if isinstance(obstacle, Circle):
        return shapely.Point(obstacle.center), obstacle.radius
    if isinstance(obstacle, Polygon):
        return obstacle.geometry, 0
    if isinstance(obstacle, Ellipse):
        phase = np.linspace(0, 2 * np.pi, 720, endpoint=False)
        shape = shapely.Polygon(np.c_[np.cos(phase), np.sin(phase)] * obstacle.axes)
        x, y, angle = *obstacle.center, obstacle.angle
    else:
        row, column = np.nonzero(~obstacle.blocked)
        free = shapely.union_all(shapely.box(column, row, column + 1, row + 1))
        shape = shapely.box(-99, -99, 99, 99) - free
        shape = shapely.transform(shape, lambda xy: xy * obstacle.resolution)
        x, y, angle = obstacle.origin
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return shapely.transform(shape, lambda xy: xy @ turn + (x, y)), 0


def sampled_clearance(robot, obstacles, clock, dense):
    """The distance at each sample, and whether it is exact: overlap of outlines hides depth."""
    least, exact = np.full(len(clock), np.inf), np.ones(len(clock), bool)
    for obstacle in obstacles:
        shape, radius = outline(obstacle)
        for part in robot.body:
            placed = part.placed(dense) - np.outer(clock, obstacle.velocity)[:, None]
            body = (
                shapely.points(placed[:, 0]) if len(part.outline) == 1 else shapely.polygons(placed)
            )
            apart = shapely.distance(body, shape)
            exact &= apart > 0
            least = np.minimum(least, apart - radius - part.radius)
    return least, exact


@pytest.mark.parametrize("kind", ["circles", "ellipses", "polygons", "map"])
@pytest.mark.parametrize("name", ROBOTS)
def test_clearance_agrees_with_brute_force(name, kind, seeds=range(4)):
    robot = ROBOTS[name]
    for seed in seeds:
        rng = np.random.default_rng([seed, len(name), len(kind)])
        integrator = ("rk4", "euler")[seed % 2]
        times, states, controls, clock, dense = drive(robot, integrator, rng)
        scenario = Scenario(
            robot=robot,
            start=states[0],
            goal=Goal((0, 0)),
            obstacles=scatter(kind, rng),
            margin=5.0,  # so that every step's clearance is tight
            objective=Objective(miss=1),
            integrator=integrator,
        )
        verdict = Verifier(scenario).check(times, states, controls)
        assert {fault.kind for fault in verdict.faults} == {"collision"}
        travelled = np.hypot(*np.diff(dense[:, :2], axis=0).T).sum()
        assert verdict.length == pytest.approx(travelled, abs=3e-4)

        least, exact = sampled_clearance(robot, scenario.obstacles, clock, dense)
        by_step, exact = least.reshape(-1, SAMPLES), exact.reshape(-1, SAMPLES).all(axis=1)
        assert (verdict.step_clearances <= by_step.min(axis=1) + 1e-7).all()
        between_samples = np.abs(np.diff(by_step, axis=1)).max() + 2e-5
        loose = by_step.min(axis=1) - verdict.step_clearances
        assert (loose[exact] <= between_samples + 0.006).all()
        assert verdict.clearance <= least.min() + 1e-6
        if exact.all():
            assert verdict.clearance >= least.min() - between_samples
        else:
            assert verdict.clearance < -1e-6

        # The verdict turns at the clearance that was reported.
        for shift in (-1e-7, 3e-6):
            margin = max(verdict.clearance + shift, 0)
            again = Verifier(replace(scenario, margin=margin)).check(times, states, controls)
            assert again.passed == (shift < 0 and verdict.clearance > 0)
            assert again.clearance == pytest.approx(verdict.clearance, abs=2e-6)
