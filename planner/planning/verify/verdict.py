"""What the verifier is asked to tolerate, and what it reports."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from planner.checks import Array

# For each model name: groups of state entries, and the weight of each group's norm.
Weights = dict[str, tuple[tuple[tuple[int, ...], float], ...]]


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """By how much each rule may be broken. The defaults are the promise of `solved`."""

    limits: float = 1e-6  # also bounds and the robot's own constraints
    dynamics: float = 1e-4
    start: float = 1e-6
    goal: float = 1e-6
    clearance: float = 1e-6
    nodes_only: bool = False  # ignore the motion between nodes, whatever the scenario says
    # With weights, states are compared by a weighted sum of norms, not entry by entry, and
    # `goal` replaces the scenario's goal tolerance rather than adding to it.
    weights: Weights | None = None


STRICT = Tolerances()

_POSITION, _HEADING = ((0, 1), 1.0), ((2,), 0.5)
DYNOBENCH = Tolerances(
    limits=0.01,
    dynamics=0.01,
    start=0.03,
    goal=0.03,
    clearance=0.01,
    nodes_only=True,
    weights={
        "double_integrator": (_POSITION, ((2, 3), 0.5)),
        "unicycle": (_POSITION, _HEADING),
        "unicycle2": (_POSITION, _HEADING, ((3,), 0.25), ((4,), 0.25)),
        "car_trailer": (_POSITION, _HEADING, ((3,), 0.5)),
        "quadrotor": (_POSITION, _HEADING, ((3, 4), 0.2), ((5,), 0.2)),
        "quadrotor3d": (
            ((0, 1, 2), 1.0),
            ((3, 4, 5, 6), 0.5),
            ((7, 8, 9), 0.1),
            ((10, 11, 12), 0.05),
        ),
        "acrobot": (((0,), 0.5), ((1,), 0.5), ((2, 3), 0.2)),
        "quadrotor_pole": (
            _POSITION,
            _HEADING,
            ((3,), 0.5),
            ((4, 5), 0.2),
            ((6,), 0.2),
            ((7,), 0.2),
        ),
    },  # any other model: the Euclidean norm
)


class Fault(NamedTuple):
    """One broken rule, at the step where it is broken most.

    `kind` is shape, times, start, limit, constraint, bounds, dynamics, max_dt, goal, waypoint,
    zone, recover, collision or curvature. `amount` is the excess over the rule itself, with no
    tolerance taken off.
    """

    kind: str
    step: int | None
    message: str
    amount: float = math.nan
    position: tuple[float, ...] | None = None  # of the reference point, or the joint values
    obstacle: int | None = None  # an index into the obstacles


@dataclass(frozen=True, eq=False)
class Verdict:
    """The outcome of a check. The figures are NaN if the trajectory could not be followed."""

    faults: tuple[Fault, ...]
    cost: float = math.nan
    length: float = math.nan
    clearance: float = math.nan  # least signed distance from body to obstacle, over the motion
    # For each step a lower bound on that distance, tight wherever it is below the margin.
    step_clearances: Array = field(default_factory=lambda: np.empty(0))
    reverse_length: float = 0.0  # driven backwards
    gear_changes: int = 0

    @property
    def passed(self) -> bool:
        return not self.faults

    @property
    def message(self) -> str:
        if not self.faults:
            return "every check passed"
        shown, others = self.faults[:3], len(self.faults) - 3
        text = "; ".join(fault.message for fault in shown)
        return text + (f"; and {others} more" if others > 0 else "")
