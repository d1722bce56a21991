"""The verifier against dense sampling by other libraries: drones, arms and planar linkages."""

import functools
import itertools
import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import shapely
from scipy.spatial.transform import Rotation

from planner import (
    Ball,
    Circle,
    ConvexHull,
    Cuboid,
    Cylinder,
    Mesh,
    Polygon,
    Scenario,
    Sphere,
    Verifier,
    models,
)
from planner.planning.verify.rough import passes_roughly
from planner.robots.arms import Actuator, arm
from planner.robots.tree import Joint, KinematicTree

coal = pytest.importorskip("coal")
oracle = pytest.importorskip("dense_oracle")

FINE = 200  # samples in a step
DRONE = models.quadrotor3d(radius=0.1, max_speed=50, max_turn_rate=100)
FRAME = replace(DRONE, body=(Ball((0.2, 0, 0), 0.05), Ball((-0.1, 0.15, 0.05), 0.08)))
LINKAGES = models.acrobot(max_turn_rate=100), models.quadrotor_pole(max_turn_rate=100)


@functools.cache
def flow(dynamics):
    x, u = dynamics.sx_in()
    h = ca.SX.sym("h")
    k1 = dynamics(x, u)
    k2 = dynamics(x + h / 2 * k1, u)
    k3 = dynamics(x + h / 2 * k2, u)
    change = h / 6 * (k1 + 2 * k2 + 2 * k3 + dynamics(x + h * k3, u))
    return ca.Function("step", [x, u, h], [x + change]).mapaccum(FINE)


def rolled_out(robot, start, controls, dt):
    """Fine times and states."""
    states = [np.array([start], float)]
    for control in controls:
        states.append(flow(robot.dynamics)(states[-1][-1], control, dt / FINE).full().T)
    return np.arange(len(controls) * FINE + 1) * dt / FINE, np.vstack(states)


def moving(rng, centre, duration):
    """Nothing, a velocity, or a path whose knots fall inside steps."""
    kind, size = rng.integers(3), len(centre)
    if kind < 2:
        return {"velocity": kind * rng.normal(0, 0.5 / duration, size)}
    times = np.sort(rng.uniform(0, duration, 4))
    return {"path": np.column_stack([times, centre + rng.normal(0, 0.2, (4, size))])}


def random_solid(rng, kind, centre, duration):
    turn, motion = Rotation.random(random_state=rng).as_quat(), moving(rng, centre, duration)
    sizes, cloud = rng.uniform(0.05, 0.6, 3), centre + rng.normal(0, 0.2, (12, 3))
    return [
        lambda: Sphere(centre, sizes[0] / 2, **motion),
        lambda: Cuboid(centre, sizes, turn, **motion),
        lambda: Cylinder(centre, sizes[0] / 2, sizes[1], turn, **motion),
        lambda: ConvexHull(cloud, **motion),
        lambda: Mesh(
            cloud, [rng.permutation(12)[:3] for _ in range(rng.choice([2, 80]))], **motion
        ),
    ][kind]()


def steps_of(samples):
    return [slice(first, first + FINE + 1) for first in range(0, samples - 1, FINE)]


def assert_agrees(verdict, margin, sampled, stride, own=None):
    """`sampled` is each step's least clearance, and `own` that between links.

    Between two samples no distance changes by more than `stride`.
    """
    assert {fault.kind for fault in verdict.faults} <= {"collision"}, verdict.message
    assert -2e-6 <= min(sampled) - verdict.clearance <= stride / 2 + 2e-6
    assert (verdict.step_clearances <= np.add(sampled, 1e-6)).all()
    if own is not None:
        sampled = np.minimum(sampled, np.add(own, margin))
        assert (verdict.step_clearances <= sampled + 1e-6)[np.less(own, -1e-6)].all()
    shortfall = margin - np.minimum(sampled, margin)
    assert (verdict.step_clearances >= margin - 1.002 * (shortfall + stride / 2) - 2e-6).all()
    if shortfall.max() > 2e-6:
        assert not verdict.passed
    elif min(sampled) - stride / 2 > margin:
        assert verdict.passed


def judged(scenario, times, states, controls):
    verifier, nodes = Verifier(scenario), (times[::FINE], states[::FINE], controls)
    verdict = verifier.check_horizon(*nodes)
    assert verifier.screen_horizon(*nodes, hurried=True).passed == verdict.passed
    return verdict


def stride_of(pairs):
    return max(np.diff(one.travel + other.travel).max() for one, other in pairs)


def per_step(pairs, samples):
    return [
        oracle.least_distance([(one.during(step), other.during(step)) for one, other in pairs])
        for step in steps_of(samples)
    ]


def fly(seed):
    rng, robot = np.random.default_rng(seed), (DRONE, FRAME)[seed % 2]
    place = rng.normal(0, 1, 3) + [4e5, 5e6, 0] * np.array(seed % 7 == 0)
    attitude = Rotation.random(random_state=rng).as_quat()
    start = [*place, *attitude, *rng.normal(0, 2, 3), *rng.normal(0, 4, 3)]
    controls, dt = rng.uniform(0.9, 1.1, (4, 4)), rng.choice([0.02, 0.15])
    times, states = rolled_out(robot, start, controls, dt)
    states[2 * FINE :, 3:7] *= -1  # the same attitudes
    centres = states[rng.integers(len(states), size=2), :3] + rng.normal(0, 0.35, (2, 3))
    solids = [random_solid(rng, (seed + i) % 5, c, 4 * dt) for i, c in enumerate(centres)]
    margin = rng.choice([0, 0.05])
    scenario = Scenario(robot=robot, start=start, goal=place, obstacles=solids, margin=margin)
    verdict, turns = judged(scenario, times, states, controls), Rotation.from_quat(states[:, 3:7])
    balls = [
        oracle.Body.of(coal.Sphere(ball.radius), states[:, :3] + turns.apply(ball.center))
        for ball in robot.body
    ]
    pairs = list(itertools.product(balls, [oracle.solid_body(each, times) for each in solids]))
    assert_agrees(verdict, margin, per_step(pairs, len(times)), stride_of(pairs))
    return verdict.passed


def random_arm(rng, path, **options):
    """A branched arm with every kind of joint, and its URDF."""
    kinds = ["continuous", "revolute", "fixed", "prismatic", "revolute", "continuous", "revolute"]
    joints, actuators, balls, text = [], [], [], '<robot name="arm"><link name="0"/>'

    def listed(values):
        return " ".join(map(str, values))

    for index, kind in enumerate(kinds):
        child, parent = str(index + 1), str(index if index < 6 else 3)
        shift, angles, axis = rng.normal(0, 0.2, 3), rng.normal(0, 1, 3), rng.normal(0, 1, 3)
        origin, axis, mimic = np.eye(4), axis / np.linalg.norm(axis), ""
        origin[:3, :3], origin[:3, 3] = Rotation.from_euler("xyz", angles).as_matrix(), shift
        joint = Joint(kind.replace("continuous", "revolute"), parent, child, origin, axis)
        if index == 6:
            joint = joint._replace(state=1, multiplier=-3.0, offset=0.3)
            mimic = '<mimic joint="j2" multiplier="-3" offset="0.3"/>'
        elif kind != "fixed":
            joint, most = joint._replace(state=len(actuators)), math.inf if kind[0] == "c" else 99
            actuators.append(Actuator(f"j{child}", -most, most, 99))
        joints.append(joint)
        own = [Ball(rng.normal(0, 0.08, 3), rng.uniform(0.01, 0.1), child) for _ in range(2)]
        balls += own
        text += f'<link name="{child}">'
        for ball in own:
            text += (
                f'<collision><origin xyz="{listed(ball.center)}"/>'
                f'<geometry><sphere radius="{ball.radius}"/></geometry></collision>'
            )
        text += (
            f'</link><joint name="j{child}" type="{kind}"><parent link="{parent}"/>'
            f'<child link="{child}"/><origin xyz="{listed(shift)}" rpy="{listed(angles)}"/>'
            f'<axis xyz="{listed(axis)}"/><limit lower="-99" upper="99" velocity="99" effort="1"/>'
            f"{mimic}</joint>"
        )
    path.write_text(text + "</robot>")
    pairs = ("1", "3"), ("2", "6"), ("7", "5"), ("6", "4")
    robot = arm("arm", KinematicTree("0", tuple(joints), pairs), actuators, balls, **options)
    return replace(robot, body=robot.body[::2] + robot.body[1::2])  # in no order of links


def reach(seed, folder):
    rng, path = np.random.default_rng(seed), folder / f"{seed}.urdf"
    robot = random_arm(rng, path, max_accel=99 if seed % 2 else None)
    scales = np.array([1, 1, 0.1, 1, 1]) * rng.choice([0.2, 2])
    start = np.resize(rng.normal(0, 1, 5) * scales, len(robot.state_names))
    controls = rng.normal(0, 1, (3, 5)) * scales
    times, states = rolled_out(robot, start, controls, 0.5)
    states[FINE:, 0] += math.tau  # the same angles
    links = oracle.arm_bodies(path, states[:, :5])
    centres = links["6"][0].places[rng.integers(len(times), size=2)] + rng.normal(0, 0.4, (2, 3))
    solids = [random_solid(rng, (seed + i) % 5, centre, 1.5) for i, centre in enumerate(centres)]
    margin = rng.choice([0, 0.02])
    scenario = Scenario(robot=robot, start=start, goal=start, obstacles=solids, margin=margin)
    verdict, apart = judged(scenario, times, states, controls), robot.tree.self_collisions
    obstacles = [oracle.solid_body(each, times) for each in solids]
    outer = list(itertools.product(itertools.chain(*links.values()), obstacles))
    inner = [pair for a, b in apart for pair in itertools.product(links[a], links[b])]
    sampled, own = per_step(outer, len(times)), per_step(inner, len(times))
    assert_agrees(verdict, margin, sampled, stride_of(outer + inner), own)
    whole = oracle.arm_clearances(path, apart, solids, states[:, :5], times=times)
    assert whole == pytest.approx((min(sampled), min(own)), abs=1e-7)
    return verdict.passed, min(own) < 0


def outlines(robot, states):
    """Each part's corners at each state, by the models' own descriptions."""
    if robot.joints:
        first, second = states[:, 0], states[:, 0] + states[:, 1]
        frames = [(0 * first, first), (-1j * np.exp(1j * first), second)]
    else:
        middle, heading = states[:, 0] + 1j * states[:, 1], states[:, 2]
        frames = [(middle, heading), (middle, heading + states[:, 3])]
    return [
        origin[:, None] + np.exp(1j * angle)[:, None] * (part.outline @ [1, 1j])
        for part, (origin, angle) in zip(robot.body, frames, strict=True)
    ]


def swing(seed):
    rng, robot = np.random.default_rng(seed), LINKAGES[seed % 2]
    robot = replace(robot, limits=())
    start = rng.normal(0, 2, len(robot.state_names))
    controls = rng.uniform(0, 2, (3, len(robot.control_names)))
    times, states = rolled_out(robot, start, controls, rng.choice([0.02, 0.2]))
    parts, margin = outlines(robot, states), 0.1
    near = parts[1][rng.integers(len(times)), 0]
    centres = rng.normal([near.real, near.imag], 0.9, (2, 2))
    corners = shapely.multipoints(centres[0] + rng.normal(0, 0.2, (5, 2))).convex_hull
    obstacles = [
        Polygon(corners, **moving(rng, centres[0], times[-1])),
        Circle(centres[1], 0.1, **moving(rng, centres[1], times[-1])),
    ]
    scenario = Scenario(robot=robot, start=start, goal={"state": start}, obstacles=obstacles)
    verdict = judged(replace(scenario, margin=margin), times, states, controls)
    gaps, stride = [], 0.0
    shapes = (corners, 0.0), (shapely.Point(centres[1]), 0.1)
    for part, (obstacle, (shape, radius)) in itertools.product(
        parts, zip(obstacles, shapes, strict=True)
    ):
        seen = part - (obstacle.offsets(times) @ [1, 1j])[:, None]
        apart = shapely.distance(shapely.polygons(np.stack([seen.real, seen.imag], -1)), shape)
        gaps.append(np.where(apart > 0, apart - radius, -np.inf))
        stride = max(stride, np.abs(np.diff(seen, axis=0)).max())
    sampled = np.array([np.min(gaps, axis=0)[step].min() for step in steps_of(len(times))])
    if np.isfinite(sampled).all():
        assert_agrees(verdict, margin, sampled, stride)
    else:  # Shapely gives no depth
        assert not verdict.passed
        assert (verdict.step_clearances <= np.maximum(sampled, 0) + 1e-6).all()
    return verdict.passed


def test_drones_agree_with_coal():
    assert 10 < sum(map(fly, range(60))) < 50


def test_arms_agree_with_pinocchio_and_coal(tmp_path):
    passed, in_itself = np.sum([reach(seed, tmp_path) for seed in range(24)], axis=0)
    assert passed > 2 and in_itself > 2


def test_linkages_agree_with_shapely():
    assert 5 < sum(map(swing, range(30))) < 25


def test_the_oracle_skips_no_sample_that_matters():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 300)
    ball = oracle.Body.of(coal.Sphere(0.1), rng.normal(0, 0.03, (300, 3)).cumsum(axis=0))
    for kind in range(5):
        solid = oracle.solid_body(random_solid(rng, kind, rng.normal(0, 0.4, 3), 1), times)
        each = [(ball.during(slice(i, i + 1)), solid.during(slice(i, i + 1))) for i in range(300)]
        alone = min(oracle.least_distance([pair]) for pair in each)
        assert oracle.least_distance([(ball, solid)]) == pytest.approx(alone, abs=1e-8)


@pytest.mark.parametrize("spoiled", ["clearance", "limit", "dynamics"])
def test_a_rough_pass_is_no_more_lenient_than_the_full_checks(spoiled):
    rng, passes = np.random.default_rng(1), 0
    start = [0, 0, 0, 0, 0, 0, 1, 3, 0, 0, 6, 0, 2]
    controls = rng.uniform(0.8, 1.2, (4, 4))
    times, states = (each[::FINE] for each in rolled_out(FRAME, start, controls, 0.04))
    rock = Sphere((0.3, 0.5, 0), 0.1)
    scenario = Scenario(robot=FRAME, start=start, goal=(0, 0, 0), obstacles=[rock])
    clearance = Verifier(scenario).check_horizon(times, states, controls).clearance
    fastest = np.abs(rolled_out(FRAME, start, controls, 0.04)[1][:, 10:]).max()
    for excess in (-0.01, -1e-5, 1e-5, 0.01):
        nodes, asked = states.copy(), scenario
        if spoiled == "clearance":
            asked = replace(scenario, margin=clearance + excess)
        elif spoiled == "limit":
            limits = models.quadrotor3d(max_turn_rate=fastest - excess).limits
            asked = replace(scenario, robot=replace(FRAME, limits=limits))
        else:
            nodes[-1, 7] += max(1e-4 + excess, 0)
        setting = Verifier(asked)._setting
        passes += (rough := passes_roughly(setting, times, nodes, controls))
        assert Verifier(asked).check_horizon(times, nodes, controls).passed == (excess < 0)
        assert not rough or excess < 0
    assert passes
