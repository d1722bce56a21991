"""The verifier on timed paths, goal speeds, waypoints, zones, recovery and manners."""

import math
import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import shapely

from planner.planning.goals import Goal, Waypoint
from planner.planning.scenario import Objective, Scenario, Zone
from planner.planning.verify import Verifier
from planner.robots import models
from planner.world.shapes import Circle, Ellipse, Polygon, box

SQUARE = [(-0.2, -0.2), (0.2, -0.2), (0.2, 0.2), (-0.2, 0.2)]
POINT = models.double_integrator(max_speed=2, max_accel=1)


def kinds(verdict):
    return [fault.kind for fault in verdict.faults]


def rolled(robot, start, *steps):
    """The plan in which each of `steps`, a duration and then a control, is held in turn."""
    x, u, h = ca.SX.sym("x", len(start)), ca.SX.sym("u", len(steps[0]) - 1), ca.SX.sym("h")
    ode = {"x": x, "p": ca.vertcat(h, u), "ode": h * robot.dynamics(x, u)}
    flow = ca.integrator("flow", "rk", ode, 0, 1, {"number_of_finite_elements": 400})
    states, steps = [np.array(start, float)], np.array(steps, float)
    for step in steps:
        states.append(flow(x0=states[-1], p=step)["xf"].full()[:, 0])
    return np.append(0, steps[:, 0].cumsum()), np.array(states), steps[:, 1:]


def verifier(robot, plan, **options):
    options = {"goal": Goal(state=plan[1][-1]), **options}
    return Verifier(Scenario(robot=robot, start=plan[1][0], **options))


def judge(robot, plan, **options):
    return verifier(robot, plan, **options).check(*plan)


@pytest.mark.parametrize("body", [{"radius": 0.2}, {"footprint": SQUARE}])
@pytest.mark.parametrize(
    "shape", [Circle((9, 9), 0.3), Ellipse((9, 9), (0.1, 0.3)), box((9, 9), (0.2, 0.6))]
)
@pytest.mark.parametrize("gap", [-1e-4, 1e-4])
def test_an_obstacle_that_darts_in_and_out_within_a_step(body, shape, gap):
    robot = models.single_integrator(**body)
    plan = rolled(robot, [0, 0], (4, 1, 0))
    dart = replace(shape, path=[(1.7, 1.71, 5), (1.71, 1.71, 0.5 + gap), (1.72, 1.71, 5)])
    empty = verifier(robot, plan).with_obstacles([Circle((0, 7), 1), dart])
    for verdict in empty.check(*plan), empty.check_path(plan[1], times=plan[0]):
        assert verdict.clearance == pytest.approx(gap, abs=2e-6)
        assert [fault.obstacle for fault in verdict.faults] == [1] * (gap < 0)


@pytest.mark.parametrize("seed", range(4))
def test_long_paths_agree_with_dense_samples(seed):
    rng = np.random.default_rng(seed)
    robot = models.unicycle(footprint=SQUARE)
    plan = rolled(robot, [0, 0, 0], *[(1, 1, 0.5)] * 4)
    path = np.c_[np.linspace(0.5, 3.5, 300), rng.normal(0, 0.03, (300, 2)).cumsum(axis=0)]
    path[:, 2] += 2
    shape = Polygon([(0, 0), (0.6, 0), (0.2, 0.2), (0, 0.6)], path=path)
    t = np.union1d(np.linspace(0, 4, 4001), path[:, 0])
    poses = np.c_[2 * np.sin(t / 2), 2 - 2 * np.cos(t / 2), t / 2]
    seen = shapely.polygons(robot.body[0].placed(poses) - shape.offsets(t)[:, None])
    sampled = shapely.distance(seen, shape.geometry).min()
    assert sampled - 1e-4 < judge(robot, plan, obstacles=[shape]).clearance < sampled + 1e-6


def test_a_path_rests_at_its_ends_and_blocks_only_the_start():
    plan = rolled(POINT, [0, 0, 1, 0], (4, 0, 0))
    leaving, arriving = [(10, 0, 0), (11, 0, 9)], [(-2, 4, 9), (-1, 4, 0)]
    for path, refusal in (leaving, "invalid_start"), (arriving, None):
        checker = verifier(POINT, plan, obstacles=[Circle((2, 7), 0.5, path=path)])
        assert kinds(checker.check(*plan)) == ["collision"]
        assert (checker.check_endpoints() or [None])[0] == refusal


def test_the_heading_has_its_own_tolerance():
    robot = models.unicycle()
    plan = rolled(robot, [0, 0, 0], (1, 1, 0))
    for x, heading, passed in (1.4, 0.02 + math.tau, True), (1, 0.04, False), (1.6, 0, False):
        goal = Goal((x, 0), heading, 0.5, heading_tolerance=0.03)
        assert judge(robot, plan, goal=goal).passed == passed
    # Only a turn by more than the position's tolerance frees this goal.
    bar = models.unicycle(footprint=[(-1, -0.05), (1, -0.05), (1, 0.05), (-1, 0.05)])
    checker = verifier(bar, plan, obstacles=[Circle((5.9, 0), 0.1)])
    assert checker.check_endpoints(goal=Goal((5, 0), 0))[0] == "invalid_goal"
    assert checker.check_endpoints(goal=Goal((5, 0), 0, heading_tolerance=0.5)) is None


@pytest.mark.parametrize(
    ("robot", "start", "control", "speed", "beyond"),
    [
        (models.unicycle(min_speed=-0.5), [0, 0, 1], (-0.5, 0.1), -0.5, -0.6),
        (models.car(), [0, 0, 2, 0, 0.1], (-0.5, 0), -0.5, 1.1),
        (models.omni(per_axis=True), [0, 0, 1], (-0.5, 0, 0), 0.5, 1.5),
        (models.dubins(speed=2), [0, 0, 0], (0.1,), 2, 1),
        (POINT, [0, 0, 0, 0], (-0.3, 0.4), 0.5, 2.1),
    ],
)
def test_the_speed_at_the_goal(robot, start, control, speed, beyond):
    plan = rolled(robot, start, (1, *control))
    checker, end = verifier(robot, plan), plan[1][-1, :2]
    assert checker.check(*plan, goal=Goal(end, speed=speed + 0.009)).passed
    assert checker.check_endpoints(goal=Goal(end, speed=speed)) is None
    for wrong in speed + 0.011, -speed:
        assert kinds(checker.check(*plan, goal=Goal(end, speed=wrong))) == ["goal"]
    assert "beyond the limits" in checker.check_endpoints(goal=Goal(end, speed=beyond))[1]


def test_waypoints_are_passed_in_order_between_nodes():
    robot = models.unicycle()
    plan = rolled(robot, [0, 0, 0], (2, 1, 1), (3, 1, 1))
    checker = verifier(robot, plan)

    def at(t, turn=0.0, radius=1.0):
        return Waypoint((radius * math.sin(t), 1 - radius * math.cos(t)), t + turn, 1e-3)

    assert checker.check(*plan, waypoints=[at(0.7), at(0.7), at(0.6985), at(4.1, math.tau)]).passed
    assert checker.check(*plan, waypoints=[at(1, radius=1.001), at(5)]).passed
    # The last has its position and its heading each met, but never together.
    for wrong in [at(0.7), at(0.697)], [at(1, radius=1.00101)], [at(5.01)], [at(1, 0.0021)]:
        (fault,) = checker.check(*plan, waypoints=wrong).faults
        assert fault.kind == "waypoint" and f"waypoints[{len(wrong) - 1}]" in fault.message
    (fault,) = checker.check(*plan, waypoints=[at(3, radius=1.5)]).faults
    assert fault.step == 1 and fault.amount == pytest.approx(0.499, rel=2e-3)


def test_waypoints_to_stop_at_and_to_refuse():
    plan = rolled(POINT, [0, 0, 1, 0], (3, -1, 0))  # it turns round at x = 0.5
    stop = [Waypoint((0.5, 0), stop=True, tolerance=1e-3)]
    checker = verifier(POINT, plan, waypoints=stop, obstacles=[Circle((0, 3), 1)])
    assert checker.check(*plan).passed
    assert not checker.check(*plan, waypoints=[Waypoint((0.2, 0), stop=True)]).passed
    assert kinds(checker.check_path(plan[1])) == ["waypoint"]
    assert checker.check_path([(0, 0), (1, 0), (-1.5, 0)]).passed
    elsewhere = verifier(POINT, plan, waypoints=[(9, 0)], bounds=[(-5, -5), (5, 5)])
    assert elsewhere.check_horizon(*plan).passed and elsewhere.check(*plan, waypoints=()).passed
    assert "waypoints[0], x is outside" in elsewhere.check_endpoints()[1]
    assert checker.check_endpoints(waypoints=[(0, 2.04)]) is None
    status, message = checker.check_endpoints(waypoints=[(1, 1), (0, 2.06)])
    assert status == "invalid_goal" and "waypoints[1]" in message


CELLS = [box((x + 0.025, y + 0.25), (0.05, 0.5)) for x in np.arange(40) / 20 for y in (-0.5, 0)]


@pytest.mark.parametrize(
    "area", [box((1, 0), (2, 1)), Circle((1, 0), 1), Ellipse((1, 0), (1, 0.5)), CELLS]
)
def test_a_zone_is_kept_from_edge_to_edge(area):
    def cross(early=0.0, late=0.0, **options):
        steps = (1, -1, 0), (4 - late, 0, 0), (1, 1, 0)
        plan = rolled(POINT, [early - 1, 0, 1.5, 0], *steps)
        checker = verifier(POINT, plan, zones=[Zone(area, 0.5)], **options)
        assert kinds(checker.check_horizon(*plan)) == kinds(checker.check(*plan))
        return checker.check(*plan)

    assert cross().passed
    (fault,) = cross(early=0.01).faults
    assert (fault.kind, fault.step) == ("zone", 0)
    assert fault.amount == pytest.approx(math.sqrt(0.27) - 0.5, abs=3e-5)
    assert [fault.step for fault in cross(1e-5, 1e-4).faults] == [0, 2]


@pytest.mark.parametrize("integrator", ["rk4", "euler"])
@pytest.mark.parametrize("area", [box((1, 0), (2, 1)), Circle((1, 0), 0.5)])
def test_a_zone_may_be_grazed_but_not_clipped(area, integrator):
    for y, expected in (0.5, []), (0.5 - 1e-5, ["zone"]):
        plan = rolled(POINT, [-3, y, 2, 0], (4, 0, 0))
        assert kinds(judge(POINT, plan, zones=[Zone(area, 1)], integrator=integrator)) == expected


def test_a_zone_sees_a_speed_that_peaks_between_nodes():
    spring = models.linear(A=[[0, 0, 1], [0, 0, 0], [-1, 0, 0]], B=[[0], [0], [1]])
    plan = rolled(spring, [-1, 0, 0], (math.pi, 0))
    assert judge(spring, plan, zones=[Zone(Circle((0, 0), 5), 1.00001)]).passed
    (fault,) = judge(spring, plan, zones=[Zone(Circle((0, 0), 5), 0.9)]).faults
    assert fault.amount == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize(
    ("speed", "options"),
    [
        (2.2, {}),
        (1.2, {"zones": [Zone(Circle((0, 0), 9), 1)]}),
        (1, {"bounds": [(0.5, -9), (9, 9)]}),
        (1, {"obstacles": [Circle((-0.2, 0), 0.1)], "margin": 0.5}),
        (1, {"obstacles": [Circle((-0.2, 0), 0.1)], "margin": 0.5, "collision": "nodes"}),
    ],
)
def test_recovery_from_each_kind_of_rule(speed, options):
    plan = rolled(POINT, [0, 0, speed, 0], (0.1, -0.5, 0), (1, -0.5, 0), (0.1, 0, 0))
    strict = verifier(POINT, plan, **options)
    status, message = strict.check_endpoints()
    assert status == "invalid_start" and "recover: true" in message
    assert not strict.check(*plan).passed
    lenient = verifier(POINT, plan, recover=True, **options)
    assert lenient.check_endpoints() is None and lenient.check(*plan).passed
    never = plan[0][:2], plan[1][:2], plan[2][:1]
    assert "recover" in kinds(judge(POINT, never, recover=True, **options))


def test_what_recovery_does_not_excuse():
    def faults(start, *steps, **options):
        return kinds(judge(POINT, rolled(POINT, start, *steps), recover=True, **options))

    fast, brake, zone = [0, 0, 2.2, 0], (1.5, -1, 0), {"zones": [Zone(Circle((0, 0), 9), 1)]}
    assert faults(fast, (0.1, 0.1, 0), brake) == ["limit"]  # worse than at the start
    assert faults([0, 0, 1.2, 0], (0.1, 0.1, 0), brake, **zone) == ["zone"]
    assert faults(fast, (0.3, -1, 0), (0.2, 1, 0), brake) == ["limit"]  # a relapse
    assert faults(fast, (1, -1.1, 0)) == ["limit"]  # on a control
    assert faults(fast, brake, obstacles=[Circle((1, 0.3), 0.1)], margin=0.3) == ["collision"]
    assert faults([0, 0, 2.2, 0], (4, -1, 0), bounds=[(-1, -1), (2, 1)]) == ["bounds"]
    near = {"obstacles": [Circle((0.3, 0), 0.1)], "margin": 0.5}
    assert faults([0, 0.11, 1, 0], (2, 0, 0), **near) == []
    assert faults([0, 0.09, 1, 0], (2, 0, 0), **near) == ["collision"]
    assert faults([0, 0.11, 1, 0], (2, 0, 0), (2.9, -1, 0), **near) == ["collision"]
    for recover in False, True:
        checker = verifier(POINT, rolled(POINT, fast, brake), recover=recover, **near)
        status, message = checker.check_endpoints([0.3, 0, 2.2, 0])
        assert status == "invalid_start" and "recover" not in message


def test_gears_and_the_cost_of_manners():
    car = models.car(radius=0.5)
    plan = rolled(car, [0, 0, 0, 0, 0], (1, 1, 0), (2, -1, 0), (1, 1, 0), (1, 1e-5, 0))
    weights = Objective(time=1, reverse=2, gear_changes=3, smoothness=4, clearance=5)
    verdict = judge(car, plan, objective=weights, obstacles=[box((2.25, 0), (1, 1))], margin=0.1)
    assert verdict.passed and verdict.gear_changes == 1
    assert verdict.reverse_length == pytest.approx(1, abs=1e-4)
    roughness = 4 / 1.5 + 4 / 1.5 + 1
    assert verdict.cost == pytest.approx(5 + 2 + 3 + 4 * roughness + 5 * 2 * 0.7**2, rel=1e-3)
    omni = models.omni()
    verdict = judge(omni, rolled(omni, [0, 0, 0], (1, 1, 0, 0), (1, -1, 0, 0)))
    assert verdict.passed and (verdict.reverse_length, verdict.gear_changes) == (0, 0)


def test_an_omni_base_moves_in_its_own_frame():
    plan = rolled(models.omni(), [0, 0, math.pi / 2], (1, 0.8, 0.8, 0))
    assert plan[1][-1, :2] == pytest.approx([-0.8, 0.8])
    assert kinds(judge(models.omni(), plan)) == ["limit"]
    assert judge(models.omni(per_axis=True), plan).passed


@pytest.mark.parametrize("side", [1, -1])
def test_lateral_acceleration_between_nodes(side):
    plan = rolled(models.car(), [0, 0, 0, 1, 0], (1, -1, side * 0.6))  # it is 0 at both nodes
    t = np.linspace(0, 1, 10001)
    peak = ((1 - t) ** 2 * np.tan(0.6 * t)).max()
    loose, tight = (models.car(max_lateral_accel=peak / share) for share in (1, 1.01))
    assert loose.key == tight.key == pickle.loads(pickle.dumps(tight)).key != models.car().key
    assert judge(loose, plan).passed
    for robot in tight, replace(tight, dynamics=models.car().dynamics):
        (fault,) = judge(robot, plan).faults
        assert (fault.kind, fault.step) == ("constraint", 0)
        assert fault.amount == pytest.approx(0.01, abs=1e-5)
    assert tight.constraints([0, 0, 0, 1, 0.5], [0, 0])[0] > 0
    skid = rolled(tight, [0, 0, 0, 1, side * 0.5], (0.1, -1, 0), (0.8, -1, 0))
    assert judge(tight, skid, recover=True).passed and not judge(tight, skid).passed
