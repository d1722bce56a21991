"""The problem on one horizon: track a reference, within the limits and clear of obstacles.

A disturbance can put the robot where no motion obeys every rule, so the rules on the state are
soft. Each step has a `room`, the clearance that it keeps beyond the margin. A spring draws the
room towards a cushion, which absorbs noise. Below zero it pays a price higher than tracking can
ever gain (an exact penalty), so the margin holds whenever it can. State limits have such a price.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.planning.formulation import Formulation, Problem
from planner.planning.tasks.avoidance import Avoidance, Slots
from planner.planning.tasks.limits import Limits
from planner.planning.transcription import Scheme, Task, Transcriber
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot

ROOM, SHORTFALL, EXCESS = range(3)  # the spare controls; the last only if states have limits
# Weights, beside that of a position error of one span.
ANGLE, OTHER_STATE, CONTROL = 0.3, 0.1, 0.3
SPRING = 50.0
PRICE = 200.0
SPAN = 5  # in steps at top speed
STEP_ERROR = 1e-5  # that the integrator may make
SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Scales:
    stride: float  # the length of a step at top speed
    span: float  # a position error that weighs as much as a full control
    unit: float  # of the clearance rows
    states: Array
    controls: Array
    weights: Array  # on the squared error of each state

    @classmethod
    def of(cls, robot: Robot, mobility: Mobility, reach: float, dt: float) -> "Scales":
        stride = mobility.top_speed * dt
        span = SPAN * stride
        states, weights = half_widths(*mobility.state_ranges), np.full(len(robot.state_names), 1.0)
        weights[2:] = OTHER_STATE
        states[:2], states[list(robot.angles)] = span, span / max(span, reach)
        weights[list(robot.angles)] = ANGLE
        controls = half_widths(*mobility.control_ranges)
        return cls(stride, span, max(reach, 2 * stride), states, controls, weights / states**2)


class Tracking(Task):
    """The cost of straying from the reference, and the price of breaking the soft rules."""

    def __init__(self, scales: Scales) -> None:
        self.scales = scales

    @property
    def structure(self) -> Any:
        return "tracking"

    def declare(self, problem: Transcriber) -> None:
        ocp, spares, unit = problem.ocp, problem.spares, problem.unit
        n, m = problem.state.numel(), problem.control.numel()
        # One parameter, so that a single copy moves the reference on.
        aim = ocp.parameter("aim", 2 * n + m + 1, per_step=True)
        wanted, heeded, feedforward, cushion = ca.vertsplit(
            aim, [0, n, 2 * n, 2 * n + m, aim.numel()]
        )
        weights, sizes = ocp.parameter("weights", n), ocp.parameter("control sizes", m)
        ocp.add_cost(ca.dot(weights * heeded, (ocp.next_state - wanted) ** 2) / 2)
        effort = ca.sumsqr((problem.control - feedforward) / sizes)
        ocp.add_cost(CONTROL / ocp.parameter("focus") * effort / 2)

        span, room, shortfall = ocp.parameter("span"), spares[ROOM], spares[SHORTFALL]
        ocp.add_cost(SPRING * ((room * unit - cushion) / span) ** 2 / 2)
        paid = PRICE * ca.vertcat(unit / span * shortfall, spares[EXCESS:, 0])
        ocp.add_cost(ca.sum1(paid) + ca.sumsqr(spares[SHORTFALL:]) / 2)
        problem.constrain(ca.vertcat(-room - shortfall, -paid), "the soft rules")

    def constants(self) -> Mapping[str, Any]:
        scales = self.scales
        return {
            "unit": scales.unit,
            "span": scales.span,
            "control sizes": scales.controls,
            "weights": scales.weights,
        }


def tracking_problem(
    formulation: Formulation, scales: Scales, slots: Sequence[Slots], dt: float
) -> tuple[Problem, Avoidance]:
    """The problem on one horizon, and its task of avoiding obstacles."""
    robot, integrator = formulation.scenario.robot, formulation.scenario.integrator
    limited = any(limit.names[0] in robot.state_names for limit in robot.limits)
    excess = EXCESS if limited or robot.constraints is not None else None
    substeps = _substeps(robot, formulation.mobility, dt) if integrator == "rk4" else 1
    scheme = Scheme(integrator, substeps, False, True, spares=EXCESS + (excess is not None))
    avoidance = Avoidance(formulation.kinematics, formulation.padding, swept=True, room=ROOM)
    tasks = [Limits(robot, excess=excess), *formulation.bounds(ROOM), avoidance, Tracking(scales)]
    problem = formulation.state(scheme, tasks, avoidance, slots, scales.controls, scales.states)
    return problem, avoidance


def _substeps(robot: Robot, mobility: Mobility, dt: float) -> int:
    """The Runge-Kutta steps that `dt` needs, by step doubling at states within the limits."""
    rng = np.random.default_rng(0)
    states, controls = (
        np.clip(2 * rng.uniform(-1, 1, (SAMPLES, len(low))) * half_widths(low, high), low, high).T
        for low, high in (mobility.state_ranges, mobility.control_ranges)
    )

    def flow(count: int) -> Array:
        x, h = states, dt / count
        for _ in range(count):
            slopes = [robot.dynamics(x, controls).full()]
            for part in (0.5, 0.5, 1.0):
                slopes.append(robot.dynamics(x + part * h * slopes[-1], controls).full())
            x = x + h * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6
        return x

    with np.errstate(all="ignore"):
        for count in (1, 2, 4):
            if not (np.abs(flow(count) - flow(2 * count)) > STEP_ERROR).any():
                return count
    return 8
