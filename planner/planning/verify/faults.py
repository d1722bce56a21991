"""Finds the worst breach of each rule, and puts it into words."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.verify.discs import Contact, SweptClearance
from planner.planning.verify.motion import Indices, Motion, Spans, as_xy
from planner.planning.verify.search import Minima, minimise
from planner.planning.verify.stepper import LARGEST, Stepper
from planner.planning.verify.verdict import Fault, Tolerances
from planner.robots.robot import Robot
from planner.world.shapes import describe

_MOST_COLLISIONS = 8  # stretches reported; `step_clearances` shows them all
_TOUCH = 1e-12  # a depth that is only rounding


def unreadable(stepper: Stepper, table: Array) -> Fault | None:
    """The fault that makes the rest meaningless, if there is one."""
    sizes, backwards = table[:, stepper.at["input_size"]], table[:, stepper.at["backwards"]]
    if not sizes.max() <= LARGEST:
        step = int((sizes <= LARGEST).argmin())
        return Fault("shape", step, f"step {step} holds a number that is not finite")
    if backwards.max():
        step = int(backwards.argmax())
        return Fault("times", step, f"times must increase, but do not at step {step}")
    return None


class Reporter(NamedTuple):
    """Makes faults that say where and when."""

    origin: complex  # of motions
    positions: int  # the number of states that are the robot's position
    is_timed: bool = True

    def broken_rules(
        self, stepper: Stepper, table: Array, states: Array, *, nodes_only: bool = False
    ) -> list[Fault]:
        block = stepper.block["excess"]
        excess = table[:, block]
        worst: dict[str, Fault] = {}
        for column in np.flatnonzero(~(excess.max(axis=0) <= stepper.ceilings[block])):
            rule = stepper.rules[column]
            if nodes_only and rule.node is None:
                continue
            step = int(excess[:, column].argmax())  # the first NaN, if any
            amount = float(excess[step, column])
            node = min(step + (rule.node or 0), len(states) - 1)
            where = f"in step {step}" if rule.node is None else f"at node {node}"
            if rule.wording not in worst or amount > worst[rule.wording].amount:
                text = f"{rule.wording} by {amount:.3g} {where}"
                worst[rule.wording] = Fault(rule.kind, step, text, amount, self.place(states[node]))
        return list(worst.values())

    def dynamics(
        self, stepper: Stepper, table: Array, states: Array, robot: Robot, tolerances: Tolerances
    ) -> list[Fault]:
        at = stepper.at
        # What is left of the integration error counts against the step.
        error, mismatch = table[:, at["error"]], table[:, at["mismatch"]]
        followed = stepper.followed(table)
        if not followed.all():
            step = int(followed.argmin())
            text = (
                f"step {step} cannot be integrated: the flow is not finite, too stiff or not smooth"
            )
            return [Fault("dynamics", step, text, np.inf, self.place(states[step]))]
        step = int((mismatch + error / 4).argmax())
        if mismatch[step] + error[step] / 4 <= tolerances.dynamics:
            return []
        name = robot.state_names[np.abs(table[step, stepper.block["defect"]]).argmax()]
        text = (
            f"step {step} departs from the dynamics by {mismatch[step]:.3g}, most in {name} "
            f"(tolerance {tolerances.dynamics:g})"
        )
        return [Fault("dynamics", step, text, float(mismatch[step]), self.place(states[step]))]

    def out_of_bounds(self, motion: Motion, bounds: Array, tolerance: float) -> list[Fault]:
        low, high = bounds - [self.origin.real, self.origin.imag]

        def room(spans: Spans, best: float) -> tuple[Array, Array]:
            xy = as_xy(spans.point)
            # Room to spare is of no interest, so the search need not find its least value.
            ends = np.minimum(xy - low, high - xy).min(axis=2)
            return ends.min(axis=1) - spans.accel / 8, np.minimum(ends, 0.0)

        minima = minimise(motion, room, 0.0, -tolerance)
        arc = int(minima.lower.argmin())
        if minima.lower[arc] >= -tolerance:
            return []
        step, amount = _step(motion, arc), -float(minima.found[arc])
        text = f"the path leaves the bounds by {amount:.3g} in step {step}"
        return [Fault("bounds", step, text, amount, self.spot(*motion.at(arc, minima.at[arc])[1:]))]

    def breaches(
        self, kind: str, wording: str, motion: Motion, room: Minima, tolerance: float
    ) -> list[Fault]:
        """One fault for each stretch of steps in which `room` is negative."""
        found, broken = [], np.flatnonzero(~(room.lower >= -tolerance))
        for arc in _worst_of_stretches(motion, room.lower, broken):
            (time, point, further), step = motion.at(arc, room.at[arc]), _step(motion, arc)
            amount = -float(room.found[arc] if room.found[arc] < -tolerance else room.lower[arc])
            text = f"{wording} by {amount:.3g} in step {step}{self._when(time)}"
            found.append(Fault(kind, step, text, amount, self.spot(point, further)))
        return found

    def curvature(
        self, excess: Array, states: Array, radius: float, tolerance: float
    ) -> list[Fault]:
        step = int(excess.argmax())
        if excess[step] <= tolerance:
            return []
        text = f"step {step} bends {excess[step]:.3g} rad more than a radius of {radius:g} allows"
        return [Fault("curvature", step, text, float(excess[step]), self.place(states[step]))]

    def collisions(
        self,
        obstacles: Sequence[Any],
        motion: Motion,
        sweep: SweptClearance,
        margin: float,
        floor: float,
        *,
        nodes: bool = False,
    ) -> list[Fault]:
        """One fault for each stretch of steps that is too close, the worst first."""
        passing = sweep.lower >= floor
        if np.count_nonzero(passing) == len(passing):
            return []
        worst = _worst_of_stretches(motion, sweep.lower, np.flatnonzero(~passing))
        found = []
        for arc in sorted(worst, key=sweep.lower.__getitem__)[:_MOST_COLLISIONS]:
            contact, step = sweep.contact(arc), _step(motion, arc)
            where = f"at node {step}" if nodes else f"in step {step}"
            if nodes:
                step = max(min(step, len(passing) - 2), 0)
            text, is_lost = nearness(obstacles, contact, margin), math.isnan(contact.clearance)
            if contact.clearance >= floor + 1e-7:
                text = "{} cannot be shown to clear {}".format(*_parties(obstacles, contact))
            text += f" {where}{'' if is_lost else self._when(contact.time)}"
            obstacle = None if is_lost or len(contact.parts) > 1 else contact.obstacle
            amount, place = margin - contact.clearance, self.spot(contact.point, contact.further)
            found.append(Fault("collision", step, text, amount, place, obstacle))
        return found

    def place(self, state: Array) -> tuple[float, ...]:
        return tuple(state[: self.positions].tolist())

    def spot(self, point: complex, further: tuple[float, ...]) -> tuple[float, ...]:
        """The position of a pose on a motion."""
        point += self.origin
        return point.real, point.imag, *further[: self.positions - 2]

    def _when(self, time: float) -> str:
        return f" (t = {time:.6g})" if self.is_timed else ""


def room_below_zero(motion: Motion, tolerance: float) -> Minima:
    """Of the one value that `motion` carries."""

    def room(spans: Spans, best: float) -> tuple[Array, Array]:
        ends = -spans.angles[:, 0]
        return ends.min(axis=1) - spans.angle_accel[:, 0] / 8, np.minimum(ends, 0.0)

    return minimise(motion, room, 0.0, -tolerance)


def nearness(obstacles: Sequence[Any], contact: Contact, margin: float) -> str:
    """A collision in words, without its place in the plan. No margin holds between two links."""
    if math.isnan(contact.clearance):
        return "the body cannot be placed (its kinematics are not finite, or turn too often)"
    (part, name), shortfall = _parties(obstacles, contact), margin - contact.clearance
    depth = shortfall if len(contact.parts) > 1 else shortfall - margin
    if depth > _TOUCH:
        return f"{part} is {depth:.3g} deep in {name}"
    if shortfall <= _TOUCH:
        return f"{part} touches {name}"
    return f"{part} is {shortfall:.3g} inside the margin ({margin:g}) of {name}"


def _parties(obstacles: Sequence[Any], contact: Contact) -> tuple[str, str]:
    part, *other = contact.parts
    return part, other[0] if other else describe(obstacles, contact.obstacle)


def _worst_of_stretches(motion: Motion, values: Array, arcs: Indices) -> list[int]:
    """Of those `arcs` that lie in each run of steps, the one with the least value."""
    arcs = arcs[motion.steps[arcs].argsort(kind="stable")]
    stretches = np.split(arcs, np.flatnonzero(np.diff(motion.steps[arcs]) > 1) + 1)
    return [int(stretch[values[stretch].argmin()]) for stretch in stretches if len(stretch)]


def _step(motion: Motion, arc: int) -> int:
    return arc if motion.step is None else int(motion.step[arc])
