"""Plans for robots whose bodies expressions place, and for arms."""

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import planner
from planner import (
    Ball,
    Cuboid,
    Cylinder,
    Goal,
    InputError,
    Objective,
    Part,
    Robot,
    Scenario,
    models,
)
from planner.planning.verify.placing import Links
from planner.robots.arms import Actuator, arm
from planner.robots.tree import Joint, KinematicTree

START, END = (-0.8, 0.6, 0.9, -1.5), (0.8, 0.6, 0.9, -1.5)
POST = Cuboid((0.75, 0, 0.4), (0.3, 0.1, 0.8))


def solved(scenario, iterations, **options):
    plan = planner.plan(scenario, **options)
    assert plan.solved, plan.message
    assert plan.stats["iterations"] <= iterations
    return plan


def reacher(**options):
    """A turret that turns for ever, two rods of 0.5 m and a hand, which can hit the base."""
    links, lengths = ("base", "turret", "upper", "fore", "hand"), (0, 0.3, 0.5, 0.5)
    joints = []
    for index, length in enumerate(lengths):
        origin, axis = np.eye(4), np.eye(3)[1 if index else 2]
        origin[2, 3] = length
        joints.append(Joint("revolute", *links[index : index + 2], origin, axis, index))
    balls = [Ball((0, 0, 0.1), 0.15, "base"), Ball((0, 0, 0.1), 0.06, "hand")]
    balls += [Ball((0, 0, z), 0.06, link) for link in links[2:4] for z in np.arange(0, 0.5, 0.08)]
    actuators = [Actuator("pan", -np.inf, np.inf, 1.0)]
    actuators += [Actuator(name, -2.8, 2.8, 2.0) for name in ("lift", "elbow", "wrist")]
    tree = KinematicTree("base", tuple(joints), (("base", "hand"), ("base", "fore")))
    return arm("reacher", tree, actuators, balls, **options)


ARM = reacher()


def reach(**changes):
    given = {"robot": ARM, "start": START, "goal": END, "objective": Objective(length=1)}
    return Scenario(**given | {"obstacles": [POST]} | changes)


def hand(states):
    """Its three axes and its origin, as columns, at each of `states`."""
    tips = Links(ARM.tree, [("hand", tip) for tip in np.eye(4, 3)]).points(np.transpose(states))
    return np.concatenate([tips[:3] - tips[3], tips[3:]]).T


def test_a_free_line_in_joint_space_is_the_plan_and_a_turret_goes_the_short_way():
    plan = solved(reach(start=(3, 0, 0, 0), goal=(-3, 0.3, 0, 0)), 40)
    assert plan.length == pytest.approx(np.hypot(2 * np.pi - 6, 0.3), rel=1e-6)


def test_an_arm_lifts_over_a_post_and_ends_exactly():
    shortest = solved(reach(), 200)
    assert 1.6 < shortest.length < 1.8 and 0 <= shortest.clearance < 1e-3
    assert shortest.states[-1] == pytest.approx(END, abs=1e-7)
    quickest = solved(reach(objective=Objective(time=1)), 200)
    assert quickest.duration == pytest.approx(1.6, rel=1e-3)  # the turret's own
    assert quickest.length < 1.1 * shortest.length  # the other joints do not wander


def test_an_arm_keeps_out_of_itself():
    scenario = reach(start=(0, 1.0, 2.55, -2), goal=(0, 1.0, 2.55, 2.6), obstacles=())
    line = planner.Verifier(scenario).check_path([scenario.start, scenario.goal.position])
    assert "deep in" in line.message and line.faults[0].obstacle is None
    assert solved(scenario, 200).length > line.length + 1e-4


def test_a_links_pose_is_reached_by_the_best_of_several_solutions():
    (frame,) = hand([END])
    turn = Rotation.from_matrix(frame[:, :3]).as_quat()
    plan = solved(reach(goal=Goal(frame[:, 3], link="hand", quaternion=turn, tolerance=1e-4)), 900)
    assert hand(plan.states)[-1] == pytest.approx(frame, abs=1e-4)
    assert plan.stats["attempts"] > 1 and plan.length < solved(reach(), 200).length + 1e-3


@pytest.mark.parametrize(
    ("position", "cause"), [((0, 0, -1.2), "no joint values"), (POST.center, "are in collision")]
)
def test_a_pose_out_of_reach_says_why(position, cause):
    plan = planner.plan(reach(goal=Goal(position, link="hand")))
    assert plan.status == "failed" and cause in plan.message


def test_a_second_order_arm_keeps_its_hand_upright():
    robot = reacher(max_accel=4, upright={"link": "hand", "tolerance": 0.05})
    plan = solved(reach(robot=robot, objective=Objective(time=1)), 600)
    states = plan.sample(np.linspace(0, plan.duration, 999)).states
    assert np.arccos(hand(states)[:, 2, 2].min()) <= 0.05 + 1e-6
    assert plan.duration == pytest.approx(1.6 + 1 / 4, rel=0.01)
    assert plan.states[-1, 4:] == pytest.approx(0, abs=1e-7)


def test_a_crane_of_ones_own_has_no_x_and_y():
    q, u = ca.SX.sym("q", 3), ca.SX.sym("u", 3)
    boom = q[2] * ca.vertcat(ca.cos(q[0]) * ca.cos(q[1]), ca.sin(q[0]) * ca.cos(q[1]), ca.sin(q[1]))
    balls = [Ball(share * boom, 0.2) for share in (0.6, 0.8, 1)]
    crane = Robot.from_expressions(
        q, u, u, joints=3, angles=["q_0"], body=balls,
        limits={"q_1": (0, 1.4), "q_2": (2, 3), **{f"u_{i}": (-1, 1) for i in range(3)}},
    )  # fmt: skip
    tower = Cylinder((0, 2, 0), 0.4, 2)
    scenario = Scenario(robot=crane, start=(0, 0.1, 2.5), goal=(2.5, 0.1, 2.5), obstacles=tower)
    plan = solved(scenario, 400)
    assert plan.duration == pytest.approx(2.5, rel=0.01) and plan.states[:, 1].max() > 0.5


def test_the_acrobot_swings_up_past_a_box():
    scenario = Scenario(
        robot=models.acrobot(), start=(0, 0), goal=(np.pi, 0), integrator="euler",
        obstacles=planner.box((1.4, 1.4), (0.5, 0.5)), horizon=planner.Horizon(max_dt=0.02),
    )  # fmt: skip
    plan = solved(scenario, 5000)
    assert plan.duration < 3.4 and np.cos(plan.states[-1, :2]) == pytest.approx((-1, 1))


def two_joints(**changes):
    q, u = ca.SX.sym("q", 2), ca.SX.sym("u", 2)
    given = {"joints": 2, "body": [Part(pose=[q[0], q[1], 0])]}
    return Robot.from_expressions(q, u, u, **given | changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: two_joints(body=[Part(radius=1)]), "each part needs expressions"),
        (lambda: two_joints(body=[Part(pose=[ca.SX.sym("other"), 0, 0])]), "pose: must be a"),
        (lambda: two_joints(dimension=3), "must be a planner.Ball"),
        (lambda: two_joints(quaternion="q_0"), "four states that follow"),
        (lambda: reach(goal={"position": (1, 0, 0)}), "needs a link with it, or joints"),
        (lambda: reach(goal={"link": "foot", "position": (1, 0, 0)}), "goal.link: expected one of"),
        (lambda: reach(goal=(0, 0, 0)), "goal.joints: expected 4 numbers"),
        (lambda: reach(bounds=[(0, 0, 0), (1, 1, 1)]), "no reference point"),
        (lambda: reacher(upright="foot"), "upright.link"),
        (lambda: reacher(max_accel=[1, 2]), "max_accel: expected 4 numbers"),
        (lambda: planner.MPC(reach()), "MPC tracks a reference point"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
