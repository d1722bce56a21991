"""A scenario as an OCP^λ. Whatever may change between queries is a parameter.

The controls are the robot's, then a separating line for each slot that needs one. The rows of a
step are the limits, the bounds, then the slots, bank by bank.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from planner.ocp.problem import OCP
from planner.ocp.stages import Stages
from planner.planning import clearance
from planner.planning.clearance import Bank, Step
from planner.planning.scenario import Scenario
from planner.robots.mobility import half_widths
from planner.robots.robot import Robot

GOAL_SIDES = 16  # of the polygon inscribed in the goal's disc; unlike the disc it may be a point


@dataclass(frozen=True, eq=False)
class Place:
    """Where a bank stands among a step's parameters, rows and controls."""

    bank: Bank
    numbers: slice
    rows: slice
    lines: slice


@dataclass(frozen=True, eq=False)
class Transcription:
    stages: Stages
    places: tuple[Place, ...]
    limit_rows: int  # those of the bounds and the slots come after them

    def at(self, parameter: str) -> slice:
        return self.stages.parameters[parameter].at


def transcribe(
    scenario: Scenario, banks: Sequence[Bank], *, moving: bool, substeps: int = 1
) -> Transcription:
    """The planning problem. Its number of steps is left open."""
    horizon = scenario.horizon
    clock: dict[str, Any] = {"dt": horizon.dt}
    if not (horizon.steps and horizon.dt):
        clock = {"duration": (1.0, 2.0)}
    draft = Draft(scenario, banks, moving=moving, substeps=substeps, **clock)
    draft.add_objective()
    if not scenario.objective.miss:
        draft.add_goal()
    return draft.finish()


class Draft:
    """Dynamics, limits and clearance, to which an objective and a goal remain to be added.

    Positions are relative to the parameter `origin`, so that far-off scenes keep their digits.
    `spares` more controls, for a subclass to use, stand between the robot's and the lines.
    """

    def __init__(
        self,
        scenario: Scenario,
        banks: Sequence[Bank],
        *,
        moving: bool,
        substeps: int = 1,
        spares: int = 0,
        **clock: Any,
    ) -> None:
        self.scenario, robot = scenario, scenario.robot
        n, m = len(robot.state_names), len(robot.control_names)
        lines = sum(2 * bank.count for bank in banks if bank.vertices)
        self.state, controls = ca.SX.sym("x", n), ca.SX.sym("u", m + spares + lines)
        self.control, self.spares = controls[:m], controls[m : m + spares, 0]
        self.ocp = ocp = OCP(self.state, controls, steps=scenario.horizon.steps or 1, **clock)
        self.unit, self.target = ocp.parameter("unit"), ocp.parameter("target", n)
        shift = ca.vertcat(ocp.parameter("origin", 2), ca.SX(n - 2, 1))

        def rate(state: ca.SX) -> ca.SX:
            return robot.dynamics(state + shift, self.control)

        ocp.set_dynamics(rate(self.state), integrator=scenario.integrator, substeps=substeps)
        first, last, swept = self.state, ocp.next_state, scenario.collision == "swept"
        self.ends = [last - first] * 2
        if scenario.integrator == "rk4":
            self.ends = [ocp.dt * rate(first), ocp.dt * rate(last)]
        now = ocp.time if swept else ocp.time + ocp.dt
        self.step = Step(
            ocp.lam, first if swept else last, last, self.ends[0], self.ends[1],
            now if moving else None, ocp.dt, swept, self.unit, ocp.parameter("pad", per_step=True),
        )  # fmt: skip
        self._rows = 0
        self._add_limits(robot, shift)
        self._limit_rows = self._rows
        if scenario.bounds is not None:
            self._add_bounds()
        self._places: list[Place] = []
        for bank in banks:
            self._add_bank(bank, self._places[-1].lines.stop if self._places else m + spares)

    def add_objective(self) -> None:
        """The scenario's cost. The weights are parameters: time, length, effort and miss."""
        ocp, asked = self.ocp, self.scenario.objective
        time, length, effort, miss = ca.vertsplit(ocp.parameter("weights", 4))
        if not (self.scenario.horizon.steps and self.scenario.horizon.dt):
            ocp.add_cost(time * ocp.dt)
        if asked.length:
            # Rounded at zero speed, where the norm has a kink.
            rounding = ocp.parameter("rounding")
            speeds = [ca.sqrt(ca.sumsqr(end[:2]) + rounding**2) for end in self.ends]
            ocp.add_cost(length * (speeds[0] + speeds[1]) / 2)
        if asked.effort:
            ocp.add_cost(effort * ca.sumsqr(self.control) * ocp.dt)
        if asked.miss:
            ocp.add_cost(terminal=miss * ca.sumsqr(self.state[:2] - self.target[:2]))

    def add_goal(self) -> None:
        """Position and angles within the tolerance, and the other `wanted` entries exactly."""
        ocp, robot = self.ocp, self.scenario.robot
        tolerance, wanted = ocp.parameter("tolerance"), ocp.parameter("wanted", self.state.numel())
        miss, sizes = self.state - self.target, half_widths(*robot.ranges(robot.state_names))
        normals = np.exp(2j * np.pi * (np.arange(GOAL_SIDES) + 0.5) / GOAL_SIDES)
        sides = ca.DM(np.column_stack([normals.real, normals.imag])) @ miss[:2]
        inradius = tolerance * np.cos(np.pi / GOAL_SIDES)
        ocp.constrain_end((sides - inradius) / self.unit, name="goal position")
        for i, name in list(enumerate(robot.state_names))[2:]:
            if i in robot.angles:
                rows = ca.vertcat(miss[i], -miss[i]) - tolerance
                ocp.constrain_end(wanted[i] * rows + (wanted[i] - 1), name=f"goal {name}")
            else:
                ocp.constrain_end(wanted[i] * miss[i] / sizes[i] == 0, name=f"goal {name}")

    def finish(self) -> Transcription:
        stages = self.ocp.stages()
        places = (
            replace(place, numbers=stages.parameters[f"bank {i}"].at)
            for i, place in enumerate(self._places)
        )
        return Transcription(stages, tuple(places), self._limit_rows)

    def constrain(self, rows: ca.SX, name: str) -> None:
        self.ocp.constrain(rows, name=name)
        self._rows += rows.numel()

    def _add_limits(self, robot: Robot, shift: ca.SX) -> None:
        entries = ca.vertsplit(ca.vertcat(self.ocp.next_state + shift, self.control))
        named = dict(zip(robot.state_names + robot.control_names, entries, strict=True))
        for limit in robot.limits:
            value = ca.vertcat(*(named[name] for name in limit.names))
            if value.numel() > 1:
                rows = [(ca.sumsqr(value) / limit.upper**2 - 1) / 2]
            else:
                value -= named[limit.minus] if limit.minus else 0
                size = half_widths(np.array(limit.lower), np.array(limit.upper)).item()
                sides = [(1, limit.upper), (-1, limit.lower)]
                rows = [
                    sign * (value - bound) / size for sign, bound in sides if np.isfinite(bound)
                ]
            if rows:
                self.constrain(ca.vertcat(*rows), f"the limit on {limit}")
        if robot.constraints is not None:
            rows = robot.constraints(self.ocp.next_state + shift, self.control)
            mixed = [i for i in range(rows.numel()) if ca.depends_on(rows[i], self.control)]
            at_first = robot.constraints(self.state + shift, self.control)[mixed, 0]
            self.constrain(ca.vertcat(rows, at_first), "the robot's constraints")

    def _add_bounds(self) -> None:
        low, high = ca.vertsplit(self.ocp.parameter("bounds", 4), 2)
        step = self.step
        track = clearance.Track(
            step.first[:2], step.last[:2], (step.leaving - step.arriving)[:2] / 8
        )
        rows = [low - track.last + step.pad / 2, track.last - high + step.pad / 2]
        if step.swept and not ca.cse(track.bulge).is_zero():
            middle = track.control_point
            rows += [low - middle + step.pad, middle - high + step.pad]
        self.constrain(ca.vertcat(*rows) / self.unit, "the bounds")

    def _add_bank(self, bank: Bank, first_line: int) -> None:
        name, first_row = f"bank {len(self._places)}", self._rows
        numbers = self.ocp.parameter(name, bank.count * bank.width, per_step=True)
        paths = clearance.tracks(bank.part, self.step)
        lines = slice(first_line, first_line + 2 * bank.count * bool(bank.vertices))
        for i, slot in enumerate(ca.vertsplit(numbers, bank.width)):
            if bank.vertices:
                line = self.ocp.control[lines][2 * i : 2 * i + 2]
                rows = clearance.line_rows(slot, line, bank, paths, self.step)
            else:
                rows = clearance.disc_rows(slot, paths[0], self.step)
            self.constrain(rows, f"obstacle slot {sum(p.bank.count for p in self._places) + i}")
        self._places.append(Place(bank, slice(0), slice(first_row, self._rows), lines))
