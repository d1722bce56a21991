"""Comparisons in three dimensions and of linkages, and the collision checks that OMPL is given."""

import importlib.util
import math
from dataclasses import replace

import numpy as np
import pytest

import planner
from planner import Ball, ConvexHull, Cuboid, Cylinder, Goal, Mesh, Scenario, Sphere, models
from planner.compare import balls, compiler, trial
from planner.compare.balls import BallChecker
from planner.compare.peers import catalogue, usual
from planner.compare.runs import Unsupported, turning
from planner.planning.verify import Verifier
from planner.robots.arms import Actuator, arm
from planner.robots.tree import Joint, KinematicTree

pytestmark = pytest.mark.skipif(not compiler.compiler(), reason="no C compiler")
needs_ompl = pytest.mark.skipif(not importlib.util.find_spec("ompl"), reason="no OMPL")
GEOMETRIC = ["rrtconnect", "rrtstar", "informed-rrtstar"]


def small_arm(**options):
    """A turntable that turns for ever, two hinges and a slide. Its tool can touch its column."""

    def joint(kind, parent, child, height, axis, state):
        origin = np.eye(4)
        origin[2, 3] = height
        return Joint(kind, parent, child, origin, np.eye(3)[axis], state)

    joints = (
        joint("revolute", "base", "column", 0, 2, 0),
        joint("revolute", "column", "upper", 0.4, 1, 1),
        joint("revolute", "upper", "fore", 0.4, 1, 2),
        joint("prismatic", "fore", "tool", 0.3, 2, 3),
    )
    ranges = [(-math.inf, math.inf), (-2, 2), (-2.8, 2.8), (0, 0.2)]
    links = ("column", "upper", "fore")
    body = [Ball([0, 0, z], 0.06, link) for link in links for z in (0.1, 0.2, 0.3)]
    return arm(
        "small",
        KinematicTree("base", joints, (("column", "tool"), ("column", "fore"))),
        [Actuator(f"q{i}", *span, 1.0) for i, span in enumerate(ranges)],
        [*body, Ball([0.03, 0.02, 0], 0.04, "tool")],
        **options,
    )


ARM, DRONE = small_arm(), models.double_integrator3d(radius=0.1)
QUADROTOR = models.quadrotor3d(radius=0.1)
TILT = [0.2, 0.3, 0.1, 0.93]
SOLIDS = [
    Sphere([0.5, 0.5, 0.5], 0.15),
    Cuboid([-0.5, 0.4, 0.6], [0.5, 0.002, 0.4], TILT),
    Cylinder([0.5, -0.4, 0.5], 0.12, 0.5, TILT),
    ConvexHull(np.random.default_rng(0).normal([-0.5, -0.5, 0.4], 0.08, (30, 3))),
    Mesh([[0.7, -0.3, 0.9], [0.7, 0.3, 0.9], [0.3, 0, 1.1], [0.7, 0, 0.9]], [[0, 1, 2], [0, 1, 3]]),
]
REACH = Scenario(
    robot=ARM, start=[0, 1.3, 0.2, 0], goal=[1.6, 1.3, 0.2, 0.1], obstacles=SOLIDS, name="reach"
)
FLIGHT = Scenario(robot=DRONE, start=[0, 0, 0], goal=[1, 1, 1], obstacles=SOLIDS, name="flight")


def run(scenario, peer, seed=0):
    """In this process, which is quicker than starting a worker."""
    asked = trial.Trial(scenario.name, b"", catalogue()[peer], seed, 60, True)
    answer = asked.peer.prepare(scenario)(seed, 60, True)
    figures = answer.figures | {"solve_seconds": answer.seconds}
    return trial._judged(asked, Verifier(scenario), answer, figures)


@pytest.mark.parametrize("room", [balls.SUSPECTS, 2])
@pytest.mark.parametrize("scenario", [REACH, replace(REACH, obstacles=[]), FLIGHT])
def test_the_checker_agrees_with_the_verifier(scenario, room, monkeypatch):
    monkeypatch.setattr(balls, "SUSPECTS", room)
    scenario, rng = replace(scenario, margin=0.02), np.random.default_rng(0)
    checker, verifier, answers = BallChecker(scenario, pad=1e-5), Verifier(scenario), []
    box = ([-3, -2, -2.8, 0], [3, 2, 2.8, 0.2]) if scenario.robot.joints else ([-1, -1, 0], [1] * 3)
    while len(answers) < 60:
        ends = rng.uniform(*box, (2, len(box[0])))
        if abs(ends[1, 0] - ends[0, 0]) < 3 and checker.is_valid(ends[0]):
            answers.append(bool(checker.clear(ends.tobytes())))
            faults = verifier.check_path(ends).faults
            assert answers[-1] == all(fault.kind != "collision" for fault in faults)
    assert 0 < sum(answers) < 60


def test_a_point_does_not_hop_through_a_triangle():
    wall = Mesh([[0.3, -1, -1], [0.3, 1, -1], [0.3, 0, 1]], [[0, 1, 2]])
    checker = BallChecker(
        replace(FLIGHT, robot=models.double_integrator3d(), obstacles=[wall]), pad=1e-5
    )
    assert not checker.clear(np.array([[0.0, 0, 0], [1, 0, 0]]).tobytes())
    assert checker.clear(np.array([[0.0, 0, 1.001], [1, 0, 1.001]]).tobytes())


@needs_ompl
@pytest.mark.parametrize("peer", GEOMETRIC)
@pytest.mark.parametrize(
    "scenario",
    [
        REACH,
        replace(FLIGHT, robot=QUADROTOR, start=[0, 0, 0], goal=Goal([1, 1, 1], heading=1)),
        replace(FLIGHT, start=[0.5, 0.5, 0.25], bounds=[[0, 0, 0.25], [1, 1, 1]]),  # it touches
    ],
)
def test_paths_pass_the_verifier_and_repeat(scenario, peer):
    once, again = run(scenario, peer), run(scenario, peer)
    assert once.solved, once.message
    assert once.path == again.path and len(once.path[0]) == scenario.robot.positions
    assert once.length == pytest.approx(once.history[-1].length)
    assert once.state_checks > once.motion_checks > 0


@needs_ompl
def test_a_continuous_joint_turns_whichever_way_is_open():
    across = replace(REACH, start=[3, 1.3, 0, 0], goal=[-3, 1.3, 0, 0], obstacles=[])
    lengths = [run(across, "rrtconnect", seed).length for seed in range(5)]
    assert min(lengths) == pytest.approx(math.tau - 6)
    wall = Cuboid([-1.2, 0, 0], [2, 0.01, 9])
    stiff = [planner.Limit((name,), 1.2, 1.4) for name in ("q1", "q2")]
    robot = replace(ARM, limits=(*ARM.limits, *stiff))
    ends = {"start": [2.5, 1.3, 1.3, 0], "goal": [-2.5, 1.3, 1.3, 0]}
    long_way = run(replace(REACH, robot=robot, obstacles=[wall], **ends), "rrtconnect")
    assert long_way.solved and long_way.length == pytest.approx(5)


@needs_ompl
def test_a_links_pose_is_reached_or_the_cause_is_given():
    found = run(replace(REACH, goal=Goal([0, 0.6, 0.5], link="tool")), "rrtconnect")
    assert found.solved, found.message
    far = run(replace(REACH, goal=Goal([0, 3, 0], link="tool")), "rrtconnect")
    assert far.status == "failed" and "no joint values" in far.message


@needs_ompl
def test_rrt_connect_serves_in_the_plane_and_its_path_is_simplified():
    scenario = Scenario(
        robot=models.unicycle(radius=0.2), start=[0, 0], goal=[4, 0],
        obstacles=[planner.Circle([2, 0], 1)],
    )  # fmt: skip
    found = run(scenario, "rrtconnect")
    assert found.solved and found.length < found.history[0].length


ACROBOT = Scenario(robot=models.acrobot(), start=[0, 0], goal=[1, 0], name="swing")
WIDE = replace(QUADROTOR, body=(Ball([0.2, 0, 0], 0.1),))


@needs_ompl
@pytest.mark.parametrize(
    ("scenario", "peer", "named"),
    [
        (ACROBOT, "rrtstar", "linkage of the acrobot"),
        (ACROBOT, "kinodynamic-rrt", "acrobot"),
        (FLIGHT, "kinodynamic-rrt", "double_integrator3d"),
        (replace(FLIGHT, waypoints=[[1, 0, 0]]), "rrtstar", "waypoints"),
        (replace(FLIGHT, obstacles=[Sphere([3, 3, 3], 1, velocity=[1, 0, 0])]), "rrtstar", "mov"),
        (replace(FLIGHT, robot=WIDE, start=[0, 0, 0]), "rrtstar", "turns with q"),
        (replace(REACH, robot=small_arm(upright="tool")), "rrtconnect", "tilt of tool"),
    ],
)
def test_what_a_peer_cannot_serve_is_refused_by_name(scenario, peer, named):
    with pytest.raises(Unsupported, match=named):
        catalogue()[peer].prepare(scenario)


def test_the_usual_peers_suit_the_robot():
    assert {"rrtconnect", "rrtstar", "fatrop", "ipopt"} <= set(usual(REACH)) & set(usual(FLIGHT))
    assert not {"sst", "paper"} & {*usual(REACH), *usual(FLIGHT)}
    assert all(name.startswith(("homotopy", "fatrop", "ipopt")) for name in usual(ACROBOT))


def test_the_optimisers_agree_on_a_flight():
    scenario = replace(FLIGHT, obstacles=SOLIDS[:1], objective=planner.Objective(time=1))
    runs = [run(scenario, f"{solver}:route") for solver in ("homotopy", "fatrop", "ipopt")]
    assert [each.message for each in runs if not each.solved] == []
    assert [each.cost for each in runs] == pytest.approx([runs[0].cost] * 3, rel=0.02)


@needs_ompl
def test_a_report_shows_drones_arms_and_who_could_not_run(tmp_path):
    comparison = planner.run_comparison([FLIGHT, REACH, ACROBOT], peers="rrtconnect", runs=1)
    assert [each.status for each in comparison.runs] == ["solved", "solved", "unsupported"]
    page = comparison.save_all(tmp_path)[0].read_text(encoding="utf-8")
    assert page.count("Each peer's paths") == 2 and "linkage of the acrobot" in page


def test_turning_counts_every_axis():
    stairs = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 2], [1, 3, 2], [1, 2, 2.0]])
    assert turning(stairs) == pytest.approx(2 * np.pi)
