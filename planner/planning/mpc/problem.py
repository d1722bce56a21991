"""The problem on one horizon: track a reference, within the limits and clear of obstacles.

A disturbance can put the robot where no motion obeys every rule, so the rules on the state are
soft. Each step has a `room`, the clearance that it keeps beyond the margin. A spring draws the
room towards a cushion, which absorbs noise. Below zero it pays a price higher than tracking can
ever gain (an exact penalty), so the margin holds whenever it can. State limits have such a price.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from planner.continuation.expressions import reciprocal
from planner.native.buffers import SYMBOLIC
from planner.planning.formulation import Formulation, Problem
from planner.planning.mpc.design import Design
from planner.planning.mpc.options import OPTIONS
from planner.planning.tasks.avoidance import Avoidance, Slots
from planner.planning.tasks.limits import Limits
from planner.planning.transcription import Scheme, Task, Transcriber
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot

ROOM, SHORTFALL, EXCESS = range(3)  # the spare controls; the last only if states have limits
SAMPLES = 64


class Tracking(Task):
    """The cost of straying from the reference, and the price of breaking the soft rules."""

    def __init__(self, design: Design) -> None:
        self.design = design

    @property
    def structure(self) -> Any:
        return "tracking", OPTIONS

    def declare(self, problem: Transcriber) -> None:
        ocp, spares, unit = problem.ocp, problem.spares, problem.unit
        n, m = problem.state.numel(), problem.control.numel()
        # One parameter, so that a single copy moves the reference on.
        row = ocp.parameter("reference", 2 * n + m + 1, per_step=True)
        wanted, feedforward, factors, cushion = ca.vertsplit(
            row, np.cumsum([0, n, m, n, 1]).tolist()
        )
        weights, sizes = ocp.parameter("weights", n), ocp.parameter("control sizes", m)
        ocp.add_cost(ca.dot(weights * factors, (ocp.next_state - wanted) ** 2) / 2)
        effort = ca.sumsqr((problem.control - feedforward) / sizes)
        ocp.add_cost(OPTIONS.control_weight * effort / 2)

        span, room, shortfall = ocp.parameter("span"), spares[ROOM], spares[SHORTFALL]
        ocp.add_cost(OPTIONS.cushion_weight * ((room * unit - cushion) / span) ** 2 / 2)
        paid = OPTIONS.penalty * ca.vertcat(unit / span * shortfall, spares[EXCESS:, 0])
        ocp.add_cost(ca.sum1(paid) + ca.sumsqr(spares[SHORTFALL:]) / 2)
        problem.constrain(ca.vertcat(-room - shortfall, -paid), "the soft rules")

    def constants(self) -> Mapping[str, Any]:
        design = self.design
        return {
            "unit": design.unit,
            "span": design.span,
            "control sizes": design.control_sizes,
            "weights": design.weights,
        }


class SpeedLimit(Task):
    """Each step keeps, at both its ends, to a speed that is given as the length of a step."""

    def __init__(self, design: Design) -> None:
        self.position = design.kinematics.position

    @property
    def structure(self) -> Any:
        return "speed limit", self.position

    def declare(self, problem: Transcriber) -> None:
        longest = problem.ocp.parameter("longest step", per_step=True)
        squares = [ca.sumsqr(rate[self.position]) for rate in (problem.leaving, problem.arriving)]
        if ca.cse(squares[0] - squares[1]).is_zero():  # two equal rows would be degenerate
            squares.pop()
        rows = (ca.vertcat(*squares) * reciprocal(longest**2) - 1) / 2
        problem.constrain(rows - problem.spares[EXCESS], "the zones' speeds")


def tracking_problem(
    formulation: Formulation, design: Design, slots: Sequence[Slots]
) -> tuple[Problem, Avoidance]:
    """The problem on one horizon, and its task of avoiding obstacles."""
    robot, integrator = formulation.scenario.robot, formulation.scenario.integrator
    limited = any(limit.names[0] in robot.state_names for limit in robot.limits)
    excess = EXCESS if limited or robot.constraints is not None or design.zones else None
    substeps = _substeps(robot, formulation.mobility, design.dt) if integrator == "rk4" else 1
    scheme = Scheme(integrator, substeps, False, True, spares=EXCESS + (excess is not None))
    avoidance = formulation.avoiding(swept=True, room=ROOM)
    tasks = [Limits(robot, excess=excess), *formulation.bounds(ROOM), avoidance, Tracking(design)]
    if design.zones:
        tasks.append(SpeedLimit(design))
    sizes = design.control_sizes, design.state_sizes
    return formulation.state(scheme, tasks, avoidance, slots, *sizes), avoidance


def _substeps(robot: Robot, mobility: Mobility, dt: float) -> int:
    """The Runge-Kutta steps that `dt` needs, by step doubling at states within the limits."""
    rng = np.random.default_rng(0)
    states, controls = (
        np.clip(2 * rng.uniform(-1, 1, (SAMPLES, len(low))) * half_widths(low, high), low, high).T
        for low, high in (mobility.state_ranges, mobility.control_ranges)
    )
    states[robot.attitude] /= np.linalg.norm(states[robot.attitude], axis=0)
    with SYMBOLIC, np.errstate(all="ignore"):
        ends = {
            count: ca.simpleRK(robot.dynamics, count)(states, controls, dt).full()
            for count in (1, 2, 4, 8)
        }
        # A drone's full torque would spin it far beyond its limits in one step.
        counted = (np.clip(ends[8].T, *mobility.state_ranges) == ends[8].T).all(axis=1)
        counted |= robot.is_planar_vehicle
        for count in (1, 2, 4):
            if not (np.abs(ends[count] - ends[2 * count]) > OPTIONS.step_error)[:, counted].any():
                return count
    return 8
