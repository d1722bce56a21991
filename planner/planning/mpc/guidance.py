"""The problem that the controller's global plans solve."""

from dataclasses import replace

from planner.planning.mpc.braking import Brake
from planner.planning.scenario import Horizon, Objective, Scenario
from planner.robots.robot import Limit

RESERVE = 0.1  # of each control's range


def for_guidance(scenario: Scenario, dt: float) -> Scenario:
    """With a hard goal, a free duration, and clearance between nodes."""
    asked = scenario.objective
    urgency = asked.time or asked.effort or float(not asked.length)
    objective = Objective(time=urgency, length=asked.length, effort=asked.effort)
    # Euler's map changes with its step, so a plan on a coarser grid could not be followed.
    horizon = Horizon(max_dt=dt if scenario.integrator == "euler" else None)
    return replace(scenario, objective=objective, horizon=horizon, collision="swept")


def with_reserve(scenario: Scenario, brake: Brake) -> Scenario:
    """A robot that cannot stop has one try at its goal, so plans leave it some control to spare."""
    robot = scenario.robot

    def narrowed(limit: Limit) -> Limit:
        if limit.names[0] not in robot.control_names or len(limit.names) > 1 or limit.minus:
            return limit
        trim = brake.trim.item(robot.control_names.index(limit.names[0]))
        lower, upper = (trim + (1 - RESERVE) * (x - trim) for x in (limit.lower, limit.upper))
        return replace(limit, lower=lower, upper=upper)

    if brake.stops:
        return scenario
    return replace(scenario, robot=replace(robot, limits=tuple(map(narrowed, robot.limits))))
