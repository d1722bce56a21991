"""The verifier among solids, and for arms and linkages: motions whose verdicts are known."""

import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from planner import (
    Ball,
    Circle,
    ConvexHull,
    Cuboid,
    Goal,
    Mesh,
    Objective,
    Part,
    Robot,
    Scenario,
    Sphere,
    Verifier,
    Waypoint,
    models,
)
from planner.planning.verify import solids
from planner.robots.arms import Actuator, arm
from planner.robots.robot import Limit
from planner.robots.tree import Joint, KinematicTree

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CUBE = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], float)
TRIANGLE = Mesh([(0.3, -1, -1), (0.3, 1, -1), (0.3, 0, 2)], [(0, 1, 2)])
DRONE = models.quadrotor3d(max_turn_rate=100)
MAST = replace(DRONE, body=(Ball(radius=0.1), Ball((1, 0, 0), 0.1)))


def mover(body):
    """Steered by its velocity. `body` takes the symbols of x, y and z."""
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 3)
    return Robot.from_expressions(x, u, u, body=body(x))


def ball(radius):
    return mover(lambda _: [Ball(radius=radius)])


def elbow(axis=(0, 0, 1), most=math.inf, multiplier=1.0, **options):
    """Two links of 1 m with a ball at each end, which may not meet the base's."""
    along, axis = np.eye(4), np.array(axis, float)
    along[0, 3] = 1
    joints = (
        Joint("revolute", "base", "upper", np.eye(4), axis, 0, multiplier),
        Joint("revolute", "upper", "fore", along, axis, 1),
        Joint("fixed", "fore", "hand", along, axis),
    )
    tree = KinematicTree("base", joints, (("base", "hand"),))
    body = [Ball(radius=0.1, link=link) for link in ("base", "fore", "hand")]
    return arm("elbow", tree, [Actuator(name, -most, most, 1e9) for name in "ab"], body, **options)


def verifier(robot, nodes, obstacles=(), **options):
    options = {"start": nodes[0], "goal": nodes[-1], **options}
    return Verifier(Scenario(robot=robot, obstacles=obstacles, **options))


def steered(nodes):
    """A second for each step."""
    return np.arange(len(nodes)), nodes, np.diff(nodes, axis=0)


def check(robot, nodes, obstacles=(), **options):
    return verifier(robot, nodes, obstacles, **options).check(*steered(nodes))


def kinds(verdict):
    return [fault.kind for fault in verdict.faults]


@pytest.mark.parametrize("radius", [0, 1e-8, 0.05])
@pytest.mark.parametrize("wall", [Cuboid((0.3, 0, 0), (1e-7, 2, 2)), TRIANGLE])
@pytest.mark.parametrize("far", [(0, 0, 0), (4e5, 5e6, 0), (4e6, 3e6, 4e6)])
def test_a_hop_through_a_thin_wall_fails(radius, wall, far):
    robot, walls = ball(radius), [wall.translated(*far)]
    nodes = np.add([(-1, 0.1, 0), (1, 0, 0.2)], far)
    own = verifier(robot, nodes, walls)
    assert kinds(own.check(*steered(nodes))) == kinds(own.check_path(nodes)) == ["collision"]
    assert not own.screen_horizon(*steered(nodes), hurried=True).passed
    assert check(robot, nodes, walls, collision="nodes").passed
    assert check(robot, nodes + np.array([0, 1.2, 0]), walls).passed


@pytest.mark.parametrize("width", [0, 1e-14, 1e-11, 1e-9, 1e-8, 1e-6])
def test_a_point_cannot_cross_a_sliver(width):
    for turn in Rotation.random(8, random_state=0):
        sliver = Mesh(turn.apply([(-20, 0, 0), (20, 0, 0), (7, 40 * width, 0)]), [(0, 1, 2)])
        nodes = turn.apply([(6, 20 * width, -1), (6, 20 * width, 2)])
        assert kinds(check(ball(0), nodes, [sliver])) == ["collision"]
        beside = check(ball(0), nodes + turn.apply([14.5, -20 * width, 0]), [sliver])
        assert beside.clearance == pytest.approx(0.5, abs=1e-6)


def test_the_depth_in_a_hull_counts_within_a_step():
    hull = [ConvexHull(CUBE)]
    verdict = check(ball(0.1), [(-3, 0.2, 0), (3, 0.2, 0)], hull)
    assert verdict.clearance == pytest.approx(-0.9, abs=1e-3)
    assert verdict.step_clearances[0] <= -0.9 + 1e-9
    within = [(0, 0, 0), (0.1, 0, 0)]
    assert kinds(check(ball(0.1), within, hull)) == ["collision"]
    assert verifier(ball(0.1), within, hull).check_endpoints()[0] == "invalid_start"
    assert check(ball(0.1), within, [Mesh(hull[0].vertices, hull[0].faces)]).passed


def test_an_obstacle_may_dart_in_and_out_within_a_step():
    path = [(0.4, 0, 5, 0), (0.401, 0, 0, 0), (0.402, 0, 5, 0)]
    (fault,) = check(ball(0.1), [(0, 0, 0)] * 2, [Sphere((0, 0, 0), 0.1, path=path)]).faults
    assert "0.2 deep" in fault.message and "t = 0.401" in fault.message


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e200])
def test_states_that_are_not_finite_fail(bad):
    own = verifier(elbow(), [(0, 0)], [Sphere((5, 0, 0), 1)])
    assert kinds(own.check([0, 1], [(0, 0), (bad, 0)], [(0, 0)])) == ["shape"]
    assert kinds(own.check_path([(0, 0), (bad, 0)])) == ["shape"]


@pytest.mark.parametrize(
    "height", [ca.sqrt, lambda x: 1 / ca.fmax(x, 0), lambda x: ca.exp(-700 * x)]
)
def test_kinematics_that_are_not_finite_fail(height):
    robot = mover(lambda x: [Ball([x[0], x[1], x[2] + height(x[0])], 0.1)])
    vars(robot)["reach"] = 1.0
    nodes, rock = [(1, 0, 0), (-1, 0, 0)], [Sphere((0, 9, 0), 1)]
    own = verifier(robot, nodes, rock)
    for verdict in own.check(*steered(nodes)), check(robot, nodes, rock, collision="nodes"):
        assert "cannot be placed" in verdict.message
    assert not own.screen_horizon(*steered(nodes), hurried=True).passed
    assert check(robot, [(1, 0, 0), (2, 0, 0)], rock).passed


def test_kinematics_with_a_kink_are_followed():
    robot = mover(lambda x: [Ball([x[0], x[1], x[2] + ca.fabs(x[0] - 0.123)], 0.1)])
    verdict = check(robot, [(-1, 0, 0), (1, 0, 0)], [Cuboid((0, 0, -1.1001), (9, 9, 2))])
    assert verdict.passed and verdict.clearance == pytest.approx(1e-4, abs=2e-6)


@pytest.mark.parametrize(("multiplier", "turn"), [(1, 100 * math.tau), (400, math.pi / 2)])
def test_whole_turns_within_a_step_are_swept(multiplier, turn):
    robot, nodes = elbow(multiplier=multiplier), [(0, 0), (turn, 0)]
    assert "hand is 0.1 deep" in check(robot, nodes, [Sphere((-2.1, 0, 0), 0.1)]).message
    clear = check(robot, nodes, [Sphere((-2.3, 0, 0), 0.1)])
    assert clear.passed and clear.clearance == pytest.approx(0.1, abs=1e-6)


def test_a_step_of_countless_turns_fails_at_once():
    verdict = check(elbow(), [(0, 0), (1e6, 0)], [Sphere((-2.3, 0, 0), 0.1)])
    assert "turn too often" in verdict.message
    own = verifier(elbow(), [(0, 0)], [Sphere((0, 0, 5), 1)])
    assert "turn too often" in own.check_horizon([0, 1], [(1e20, 0)] * 2, [(3, 0)]).message


@pytest.mark.parametrize("max_accel", [None, 1])
def test_a_path_takes_a_continuous_joint_the_short_way(max_accel):
    robot, nodes = elbow(max_accel=max_accel), [(3, 0), (-3, 0)]
    assert verifier(robot, nodes, [Sphere((2, 0, 0), 0.1)]).check_path(nodes).passed
    verdict = verifier(robot, nodes, [Sphere((-2, 0, 0), 0.1)]).check_path(nodes)
    assert verdict.message.endswith("in step 0")
    assert verdict.faults[0].position == pytest.approx((math.pi, 0), abs=1e-3)


def test_a_path_keeps_the_joints_limits_and_the_bounds():
    nodes = [(0, 0), (0, 1.5), (0, 0.5)]
    verdict = verifier(elbow(most=1), nodes).check_path(nodes)
    assert verdict.message == "b exceeds its limit (-1 to 1) by 0.5 in step 0"
    nodes = [(0, 0, 0), (0, 0, 1.5), (0, 0, 0.5)]
    own = verifier(ball(0), nodes, bounds=[[-1] * 3, [1] * 3])
    assert kinds(own.check_path(nodes)) == ["bounds"]


def test_links_that_meet_fail_between_nodes_and_at_them():
    robot, folded = elbow(), [(0, 2), (0, math.pi), (0, 4)]
    (fault,) = check(robot, folded[::2], margin=0.5).faults
    assert fault.message.startswith("base is 0.2 deep in hand in step 0")
    assert fault.obstacle is None and fault.amount == pytest.approx(0.2, abs=1e-3)
    assert check(robot, folded[::2], collision="nodes").passed
    assert "at node 1" in check(robot, folded, collision="nodes").message
    assert check(robot, [(0, 0), (0, 2.9)], margin=0.5).passed  # no margin holds between links
    assert verifier(robot, folded[1:], recover=True).check_endpoints()[0] == "invalid_start"


@pytest.mark.parametrize("integrator", ["rk4", "euler"])
def test_upright_holds_between_nodes(integrator):
    robot = elbow((0, 1, 0), upright="hand")
    level, tumbling = [(0, 0), (2.5, -2.401)], [(0, 0), (3, math.tau - 3)]
    assert check(robot, level, integrator=integrator).passed
    assert "constraint" in kinds(check(robot, tumbling, integrator=integrator))
    assert check(robot, tumbling, integrator=integrator, collision="nodes").faults


def test_upright_holds_on_a_path_and_at_the_goal():
    robot, nodes = elbow((0, 1, 0), most=9, upright="hand"), [(0, 0), (math.tau, 0)]
    assert "the tilt of hand" in verifier(robot, nodes).check_path(nodes).message
    assert verifier(robot, [(0, 0), (1, -1)]).check_path([(0, 0), (1, -1)]).passed
    assert verifier(robot, [(0, 0), (1, 0)]).check_endpoints()[0] == "invalid_goal"


def yawing(angle):
    return [0, 0, math.sin(angle / 2), math.cos(angle / 2)]


@pytest.mark.parametrize("integrator", ["rk4", "euler"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_attitude_swings_a_ball_whatever_its_sign(integrator, sign):
    rest = [0, 0, 0, 0, 0, 4]  # more than half a turn, so the long way round
    nodes = np.array([[0, 0, 0, *yawing(0), *rest], [0, 0, 0, *yawing(4), *rest]])
    nodes[1, 3:7] *= sign
    for y, message in (1, "body[1] is 0.2 deep"), (-1, "every check passed"):
        own = verifier(MAST, nodes, [Sphere((0, y, 0), 0.1)], integrator=integrator)
        assert own.check([0, 1], nodes, [[1] * 4]).message.startswith(message)
        assert own.check_path(nodes).passed == (y == 1)  # a path takes the short way
    for norm in 0, 1.001:
        nodes[0, 3:7] = np.multiply(norm, yawing(0))
        assert "norm is off 1" in own.check_horizon([0, 1], nodes, [[1] * 4]).message


def test_limits_and_bounds_hold_between_nodes():
    robot = models.double_integrator3d(max_speed=9, max_accel=9)
    lob = [(0, 0, 0, 1, 0, 2), (1, 0, 0, 1, 0, -2)]  # which is 0.5 high

    def under(ceiling, **options):
        own = verifier(robot, lob, bounds=[[-9] * 3, [9, 9, ceiling]], **options)
        return own.check([0, 1], lob, [(0, 0, -4)])

    (fault,) = under(0.49).faults
    assert fault.kind == "bounds" and fault.amount == pytest.approx(0.01, rel=2e-3)
    assert fault.position == pytest.approx((0.5, 0, 0.5), abs=0.01)
    assert under(0.5).passed and under(0.49, collision="nodes").passed


def test_recovery_excuses_only_what_the_start_breaks():
    robot = models.double_integrator3d(max_speed=9, max_accel=9)
    robot = replace(robot, limits=(Limit(("vx",), -1, 1),))
    nodes = [(0, 0, 0, 2, 0, 2), (1.5, 0, 0, 1, 0, -2)]
    for ceiling, found in (0.6, []), (0.4, ["bounds"]):
        own = verifier(robot, nodes, bounds=[[-9] * 3, [9, 9, ceiling]], recover=True)
        assert kinds(own.check([0, 1], nodes, [(-1, 0, -4)])) == found


def test_recovery_may_leave_the_margin_but_touch_nothing():
    options = {"obstacles": [Cuboid((0, 0, -1), (2, 2, 2))], "margin": 0.5, "recover": True}
    assert check(ball(0.1), [(0, 0, 0.2), (0, 0, 1)], **options).passed
    assert kinds(check(ball(0.1), [(0, 0, 0.2), (5, 0, -0.5)], **options)) == ["collision"]


@pytest.mark.parametrize("integrator", ["rk4", "euler"])
def test_a_limit_on_an_angle_holds_the_whole_way_round(integrator):
    nodes = [(0, 0), (0, 0)]
    for limit, found in [
        (Limit(("a",), -1, 1), ["limit"]),
        (Limit(("a",), -1, 1, minus="b"), ["limit"]),
        (Limit(("a",), -math.pi, math.pi, minus="b"), []),
    ]:
        own = verifier(replace(elbow(), limits=(limit,)), nodes, integrator=integrator)
        assert kinds(own.check([0, 1], nodes, [(math.tau, 0)])) == found


def test_waypoints_count_every_coordinate():
    nodes = [(0, 0, 0), (2, 0, 2)]
    assert check(ball(0), nodes, waypoints=[(0.5, 0, 0.5), (1, 0.04, 1)]).passed
    (fault,) = check(ball(0), nodes, waypoints=[(1, 0, 1.2)]).faults
    assert fault.amount == pytest.approx(0.2 / math.sqrt(2) - 0.05, rel=2e-3)
    assert fault.position == pytest.approx((1.1, 0, 1.1), abs=0.01)
    assert not check(ball(0), nodes, waypoints=[(1, 0, 1), (0.5, 0, 0.5)]).passed


def test_a_waypoint_of_continuous_joints_may_be_passed_turns_later():
    nodes = [(0, 0), (40, 2)]
    for value, found in (0.05 * (1 + 5 * math.tau), []), (0.2, ["waypoint"]):
        assert kinds(check(elbow(), nodes, waypoints=[(1, value)])) == found


def test_a_link_must_have_its_pose():
    nodes = [(0, 0), (math.pi / 2, -math.pi / 2)]

    def message(position, quaternion=None):
        goal = Goal(position, link="hand", quaternion=quaternion)
        return check(elbow(), nodes, goal=goal).message

    assert message((1, 1, 0)) == message((1, 1, 0), (0, 0, 0, -1)) == "every check passed"
    assert message((1, 1, 0.1)).startswith("hand misses the goal by 0.1 in position")
    assert message((1, 1, 0), yawing(3)).startswith("hand misses the goal by 3 in attitude")
    own = verifier(elbow(), nodes, [Sphere((0, 0, 5), 1)])
    assert own.check_endpoints(goal=Goal((2.005, 0, 0), link="hand")) is None
    assert "reaches at most 2" in own.check_endpoints(goal=Goal((2.1, 0, 0), link="hand"))[1]


def test_a_goal_is_refused_only_if_no_pose_within_its_tolerances_is_clear():
    own = verifier(MAST, [(0, 0, 5)], [Sphere((1, 0, 0), 0.2)])
    assert "body[1] is 0.3 deep" in own.check_endpoints(goal=Goal((0, 0, 0), heading=0))[1]
    for goal in Goal((0, 0, 0), 0, heading_tolerance=0.5), Goal((0, 0, 0), 0, 0.4), (0, 0, 0):
        assert own.check_endpoints(goal=goal) is None
    # Within its tolerance, the geared joint swings the hand clear.
    waypoints = [Waypoint(joints=(0, 0), tolerance=0.01)]
    for multiplier, is_refused in (1, True), (50, False):
        own = verifier(elbow(multiplier=multiplier), [(0.5, 1)], [Sphere((2, 0, 0), 0.2)])
        assert bool(own.check_endpoints(waypoints=waypoints)) == is_refused


def test_a_linkage_is_refused_by_its_parts_name():
    robot, rock = models.quadrotor_pole(), [Circle((0, -0.8), 0.3)]
    own = verifier(robot, [(5, 0)], rock, goal={"state": [0] * 8})
    assert own.check_endpoints()[1].startswith("at the goal, body[1] is")
    assert own.check_endpoints(goal=Goal(state=[0] * 8, heading_tolerance=1)) is None


def test_a_parts_angle_may_wrap():
    q, u = ca.SX.sym("q", 2), ca.SX.sym("u", 2)
    rod = [(0, -0.1), (1, -0.1), (1, 0.1), (0, 0.1)]
    body = [Part(rod, pose=[q[1], 0, ca.atan2(ca.sin(q[0]), ca.cos(q[0]))])]
    robot = Robot.from_expressions(q, u, u, joints=2, body=body)
    verdict = check(robot, [(3, 0), (3.5, 0)], [Circle((0.6, 0), 0.1)])
    assert verdict.passed and verdict.clearance > 0.45


def test_the_lack_of_room_is_measured_to_solids():
    nodes, weights = [(0, 0, 0.75), (1, 0, 0.75)], Objective(time=1, clearance=1)
    verdict = check(ball(0.5), nodes, [Cuboid((0, 0, -1), (9, 9, 2))], objective=weights)
    assert verdict.cost == pytest.approx(1.25, abs=1e-3)


def terrain(count):
    x, y = np.mgrid[:count, :count] / (count - 1)
    corner = np.arange(count**2).reshape(count, count)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([np.add(corner, [0, 1, count]), np.add(corner, [1, count + 1, count])])
    return Mesh(np.column_stack([x.ravel(), y.ravel(), 0.1 * x.ravel()]), faces)


@pytest.mark.parametrize("velocity", [0, 1e-9])
def test_a_large_mesh_takes_little_memory(velocity):
    ground = replace(terrain(150), velocity=(0, 0, velocity))
    nodes = np.linspace((0, 0.5, 0.3), (0.9, 0.5, 0.25), 200)
    own = verifier(ball(0.1), nodes, [ground])
    tracemalloc.start()
    verdict, peak = own.check(*steered(nodes)), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert verdict.clearance == pytest.approx(0.16 / math.hypot(1, 0.1) - 0.1, abs=1e-6)
    assert peak < 30e6


def test_many_moving_solids_are_told_apart():
    rain = [Sphere((x, 0, 9), 0.1, velocity=(0, 0, -20)) for x in range(150)]
    (fault,) = check(ball(0.1), [(140, 0, 0)] * 2, rain).faults
    assert fault.obstacle == 140


def test_other_obstacles_rebuild_only_what_is_new(monkeypatch):
    nodes, kept = [(0.5, 0.5, 1), (0.5, 0.5, -1)], [terrain(30), ConvexHull(CUBE + 5)]
    own = verifier(ball(0.1), nodes, kept)
    monkeypatch.setattr(solids.Triangles, "__init__", None)
    monkeypatch.setattr(solids.Interiors, "__init__", None)
    other = own.with_obstacles([Sphere((9, 0, 0), 1), *kept])
    assert [each.check(*steered(nodes)).faults[0].obstacle for each in (own, other)] == [0, 1]


def test_a_verifier_can_be_pickled_and_shared_by_threads():
    lines = [np.linspace((0, 0), (turn, -turn), 9) for turn in np.linspace(0.1, 2, 12)]
    rocks = [Sphere((1, 0, -1.5), 0.2), ConvexHull(CUBE + 4), TRIANGLE.translated(-3, 0, 0)]
    own = verifier(elbow((0, 1, 0), most=9, upright="hand"), lines[0], rocks)
    alone = [own.check_horizon(*steered(line)).clearance for line in lines]
    copied = pickle.loads(pickle.dumps(own))
    with ThreadPoolExecutor(4) as pool:
        shared = pool.map(lambda line: copied.check_horizon(*steered(line)).clearance, lines)
        assert list(shared) == alone and len(set(alone)) > 5
