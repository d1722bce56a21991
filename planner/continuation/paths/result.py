"""A traced solution path, and the singular points on it."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation.status import Status


class EventKind(StrEnum):
    """What happens at a singular point, in the order of the path's points."""

    ENTRY = "entry"  # a constraint becomes active
    EXIT = "exit"  # a constraint becomes inactive
    FOLD = "fold"  # the path turns back in the parameter
    BIFURCATION = "bifurcation"  # a curvature changes sign with no turn, so another path crosses
    DEGENERACY = "degeneracy"  # the active gradients are dependent, and the multipliers infinite
    SIGN_CHANGE = "sign change"  # a multiplier passes zero, and its constraint is held active


@dataclass(frozen=True, kw_only=True)
class Event:
    """A located singular point.

    Attributes:
        kind: "entry", "exit", "fold", "bifurcation", "degeneracy" or "sign change".
        index: Of its point in the path.
        parameter: The parameter's value there.
        constraint: The one that enters, exits or changes sign.
        reverses: Whether the parameter turns back here, as it may at an entry or exit.
    """

    kind: EventKind
    index: int
    parameter: float
    constraint: str | None = None
    reverses: bool = False


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SolutionPath:
    """Stationary points, one a row, in order along the curve.

    Attributes:
        status: `solved` means that the path was followed to the edges of the span, or round a
            closed loop. Otherwise the arrays hold what was traced before it stopped.
        message: Where the path runs, or why it stopped.
        name: Of the parameter.
        parameter: Its value at each point.
        x: The unknowns at each point.
        cost: At each point.
        kinds: For each point "minimum", "saddle", "maximum", or "singular" as at every event.
        constraints: The names of the columns of `multipliers` and `active`.
        multipliers: The Kuhn-Tucker multipliers at each point.
        active: The active set at each point.
        events: The singular points, in order.
        closed: Whether the path is a loop.
        stats: Counts of iterations and steps, and seconds.
    """

    status: Status
    message: str
    name: str
    parameter: Array
    x: Array
    cost: Array
    kinds: NDArray[np.str_]
    constraints: tuple[str, ...]
    multipliers: Array
    active: NDArray[np.bool_]
    events: tuple[Event, ...]
    closed: bool
    stats: dict[str, Any]

    def __repr__(self) -> str:
        lines = [f"{self.status}: {self.message}; {len(self.parameter)} points"]
        for event in self.events:
            what = f"{event.kind} of {event.constraint}" if event.constraint else event.kind
            if event.reverses and event.kind != EventKind.FOLD:
                what += ", turning back"
            lines.append(f"  {self.name} = {event.parameter:<12.6g} {what}")
        return "\n".join(lines)
