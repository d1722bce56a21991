"""What a plan costs, and which of several is to be preferred."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.planning.discretisation import StartingPoint
from planner.planning.options import CostOptions
from planner.planning.query import Query
from planner.planning.scenario import Objective
from planner.planning.transcription import Task, Transcriber
from planner.planning.verify import Verdict
from planner.robots.kinematics import kinematics_of
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot

ROOM = 0  # the spare control that holds a step's room, if `clearance` has a weight


class Cost(Task):
    """A scenario's objective. If `specialised`, terms that have no weight are left out.

    Among `traffic` a plan has time to spare, and the cost says nothing of how it is spent. A slight
    price on distance, which rises with time, then makes the robot drive early and stand still.

    A drone or a pendulum has motions that cost no time, which a slight price on effort stills.

    An arm whose speeds are controls can space its nodes and steer its idle joints in many ways at
    the same cost. A slight price on the squares of its steps singles out the even one. That sum has
    the same minimum as the length, so it takes the place of a length that is the whole objective.
    """

    def __init__(
        self,
        weights: Objective,
        robot: Robot,
        mobility: Mobility,
        options: CostOptions,
        *,
        specialised: bool,
    ) -> None:
        self.weights = weights
        self.position = kinematics_of(robot).position
        self.mobility = mobility
        self.options = options
        names = ["length", "effort", "miss"] + ["reverse"] * mobility.has_gears
        self._terms = [name for name in names if getattr(weights, name) or not specialised]
        self._terms += [name for name in ("smoothness", "clearance") if getattr(weights, name)]
        self._evens = robot.tree is not None and math.isinf(mobility.accel)
        self._tumbles = mobility.is_underactuated and not robot.is_planar_vehicle
        self._sizes = half_widths(*mobility.control_ranges)
        self.time_weight = weights.time
        if not weights.time and not weights.effort:
            share = options.arm_tie_break if robot.tree else options.tie_break
            if self._tumbles:
                share = options.underactuated_tie_break
            self.time_weight = share * weights.length * mobility.top_speed

    @property
    def structure(self) -> Any:
        return "cost", self._terms, self.position, self._evens

    def declare(self, problem: Transcriber) -> None:
        ocp, at, dt, control = problem.ocp, self.position, problem.dt, problem.control
        time, length = ca.vertsplit(problem.parameter("prices", 2, per_step=True))
        miss, reverse, smoothness, clearance = ca.vertsplit(problem.parameter("weights", 4))
        rounding, aim = problem.parameter("rounding"), problem.parameter("aim", at.stop - at.start)
        effort = problem.parameter("effort", control.numel())
        ends = problem.leaving[at], problem.arriving[at]
        driven = sum(ca.sqrt(ca.sumsqr(end) + rounding**2) for end in ends) / 2
        if problem.scheme.free_time:
            ocp.add_cost(time * dt)
        if self._evens:
            ocp.add_cost(problem.parameter("evenness") * ca.sumsqr(ends[0]) / 2)
        if "length" in self._terms:
            ocp.add_cost(length * driven)
        if "reverse" in self._terms:
            ahead = (problem.ahead(ends[0], problem.state) + problem.ahead(ends[1])) / 2
            ocp.add_cost(reverse * (driven - ahead) / 2)
        if "effort" in self._terms:
            ocp.add_cost(ca.dot(effort, control**2) * dt)
        if "smoothness" in self._terms:
            is_later = problem.parameter("is later", per_step=True)
            between = (dt + problem.dt_before) / 2
            ocp.add_cost(
                smoothness * is_later * ca.sumsqr(control - problem.control_before) / between
            )
        if "clearance" in self._terms:
            ocp.add_cost(clearance * (1 - problem.spares[ROOM]) ** 2 * dt)
            problem.constrain(-problem.spares[ROOM], "the margin", clearance=True)
        if "miss" in self._terms:
            ocp.add_cost(terminal=miss * ca.sumsqr(problem.state[at] - aim))

    def constants(self) -> Mapping[str, Any]:
        asked = self.weights
        return {"weights": (asked.miss, asked.reverse, asked.smoothness, asked.clearance)}

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        asked, options = self.weights, self.options
        prices: Any = self.time_weight, asked.length
        calm = options.calm * (asked.manners or self._tumbles) * self.time_weight
        if query.meets_traffic or query.is_recovering:
            prices = np.tile(prices, (start.steps, 1))
            urgency = options.urgency * self.typical(query, start) / start.duration
            prices[:, :1] += urgency * start.on_steps([phase.recovering for phase in start.phases])
        if query.meets_traffic:
            calm = (options.waiting if asked.manners else options.tie_break) * self.time_weight
            prices[:, 1] += calm / self.mobility.top_speed * np.linspace(1, 3, start.steps)
            calm /= 10
        values = {
            "prices": prices,
            "effort": asked.effort + calm / len(self._sizes) / self._sizes**2,
            "rounding": options.rounding * max(start.distance, start.unit) / start.steps,
            "aim": query.ends[1],
        }
        if self._evens:
            price = options.evenness * (asked.length + asked.time / self.mobility.top_speed)
            if asked == Objective(length=asked.length or 1.0):
                price, values["prices"] = asked.length, np.subtract(prices, (0, asked.length))
            values["evenness"] = price * start.steps / max(start.distance, start.unit)
        if asked.smoothness:
            values["is later"] = np.arange(start.steps)[:, None] > 0
        return values

    def typical(self, query: Query, start: StartingPoint) -> float:
        """The size of the cost, for scaling."""
        asked, full = self.weights, float(self._sizes @ self._sizes)
        rate = asked.time + asked.clearance / 2 + asked.effort * self.options.typical_effort * full
        length = max(start.distance, start.unit)
        if self._evens:  # the squared steps of a long detour would pull it through the obstacles
            length = max(start.length**2 / length, length)
        return (
            rate * start.duration
            + (asked.length + asked.reverse / 4) * length
            + asked.miss * start.unit**2
            + asked.smoothness * full / start.duration
        )

    def least(self, query: Query, length: float) -> float:
        """A lower bound on the cost of a path that is at least this long."""
        asked = self.weights
        length = 0.0 if asked.miss else max(length - query.goal.tolerance, 0)
        return length * (asked.length + asked.time / self.mobility.speed_bound)

    def is_within(
        self, factor: float, query: Query, cost: float, length: float, end: Array, shortest: float
    ) -> bool:
        """Whether a plan of this cost, length and last state is within `factor` of the best.

        No path to the goal is shorter than `shortest`.
        """
        asked = self.weights
        if not asked.miss and not asked.effort:
            return cost <= factor * self.least(query, shortest)
        if asked.miss and cost <= asked.miss * query.goal.tolerance**2:
            return True
        # No bound on the cost is known, so a plan that goes straight and arrives must do.
        miss = math.dist(end[self.position].tolist(), query.goal.position.tolist())
        return asked.miss * miss**2 <= (factor - 1) * cost and length + miss <= factor * shortest

    def rudeness(self, verdict: Verdict) -> float:
        """What manners have against a plan, as a share of its cost."""
        if not self.weights.manners:
            return 0.0
        backwards = verdict.reverse_length / (verdict.length or 1.0) * bool(self.mobility.forward)
        return self.options.leeway * (verdict.gear_changes + 2 * backwards)

    def rank(self, verdict: Verdict, lowest: float) -> tuple[bool, float]:
        """A key that puts the plan to prefer first, among some whose lowest cost is given."""
        is_dear = verdict.cost > (1 + self.options.leeway) * lowest
        return is_dear, verdict.cost * (1 + self.rudeness(verdict) * (not is_dear))
