"""Scenarios to draw, with motions that are flown in open loop, so that no solver is compiled."""

import functools

import numpy as np

import planner
from planner import Ball, Cuboid, Goal, Mesh, Scenario, Sphere, Waypoint, models
from planner.ocp.mpc.result import ControlStep, StepStatus
from planner.planning.mpc import ClosedLoop
from planner.plotting.surfaces import surfaces_of
from planner.robots.arms import Actuator, arm
from planner.robots.tree import Joint, KinematicTree

EVERYWHERE = np.array([[-1e3] * 3, [1e3] * 3])


def flown(scenario, control, duration, steps=8):
    """What holding `control` does. It only claims to be solved."""
    robot, times = scenario.robot, np.linspace(0, duration, steps + 1)
    said = {"status": "solved", "message": "", "robot": robot}
    said |= {"state_names": robot.state_names, "control_names": robot.control_names}
    ends, held = np.array([scenario.start] * 2), np.array([control], dtype=float)
    one_step = planner.Plan(times=np.array([0, duration + 1]), states=ends, controls=held, **said)
    states = one_step.sample(times).states
    return planner.Plan(
        times=times, states=states, controls=held.repeat(steps, 0), length=3, **said
    )


def looped(plan):
    """As a closed loop, whose third prediction was not clear."""
    steps = tuple(
        ControlStep(
            status=StepStatus.WARM, verified=k != 2, message="", times=plan.times[k:],
            prediction=plan.states[k:], controls=plan.controls[k:],
        )
        for k in range(len(plan.controls))
    )  # fmt: skip
    return ClosedLoop(plan, steps, np.zeros(len(steps)))


@functools.cache
def drone():
    """It tilts as it crosses a closed room, in which a ball moves."""
    (walls,) = surfaces_of([Cuboid((2, 0, 1.5), (6, 4, 3))], EVERYWHERE)
    scenario = Scenario(
        robot=models.quadrotor3d(radius=0.3),
        start=(0, 0, 1, 0, 0, 0, 1, 2, 0, 0.5, 0.3, 0, 0),
        goal=(3, -1.5, 1.5),
        waypoints=[Waypoint((1, 0, 1.2), tolerance=0.3)],
        obstacles=[Mesh(walls.vertices, walls.faces), Sphere((1, 1, 2), 0.4, velocity=(2, 0, 0))],
    )
    return scenario, flown(scenario, [1] * 4, 1.5)


@functools.cache
def reacher():
    """A turret with a boom of 1 m at a height of 0.5 m, whose hand has two fingers."""

    def joint(kind, parent, child, place, axis=(0, 0, 1), state=0):
        origin = np.eye(4)
        origin[:3, 3] = place
        return Joint(kind, parent, child, origin, np.array(axis, dtype=float), state)

    joints = (
        joint("revolute", "base", "turret", (0, 0, 0)),
        joint("revolute", "turret", "boom", (0, 0, 0.5), (0, -1, 0), 1),
        joint("fixed", "boom", "hand", (1, 0, 0)),
        joint("fixed", "hand", "left", (0.1, 0.05, 0)),
        joint("fixed", "hand", "right", (0.1, -0.05, 0)),
    )
    balls = [Ball((0, 0, z), 0.15, "turret") for z in (0.1, 0.3, 0.5)]
    balls += [Ball((x, 0, 0), 0.1, "boom") for x in np.linspace(0.2, 1, 6)]
    actuators = [Actuator(name, -3, 3, 2) for name in ("pan", "lift")]
    robot = arm("reacher", KinematicTree("base", joints), actuators, balls)
    scenario = Scenario(robot=robot, start=(0, 0), goal=Goal(joints=(1.5, 0.5)))
    return scenario, flown(scenario, (1.5, 0.5), 1.0)


@functools.cache
def acrobot():
    """It falls from the level."""
    scenario = Scenario(robot=models.acrobot(), start=(np.pi / 2, 0), goal=(np.pi, 0))
    return scenario, flown(scenario, [0], 0.8)
