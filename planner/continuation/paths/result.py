"""A traced solution path, and the singular points on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation.status import Status


@dataclass(frozen=True, kw_only=True)
class Event:
    """A located singular point. Its `kind` is one of

    - "entry" or "exit": `constraint` becomes active or inactive, in the order of the path's points;
    - "fold": the path turns back in the parameter;
    - "bifurcation": a curvature changes sign with no turn, so another path crosses this one;
    - "degeneracy": the active gradients are dependent, and the multipliers infinite;
    - "sign change": the multiplier of `constraint` passes zero, and it is held active.
    """

    kind: str
    index: int  # of its point in the path
    parameter: float
    constraint: str | None = None
    reverses: bool = False  # whether the parameter turns back here, as it may at an entry or exit


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SolutionPath:
    """Stationary points, one a row, in order along the curve.

    `solved` means that the path was followed to the edges of the span, or round a closed loop.
    Otherwise the arrays hold what was traced before it stopped.
    """

    status: Status
    message: str
    name: str  # of the parameter
    parameter: Array
    x: Array
    cost: Array
    kinds: NDArray[np.str_]  # "minimum", "saddle", "maximum", or "singular" as at every event
    constraints: tuple[str, ...]  # names of the columns of the next two
    multipliers: Array  # Kuhn-Tucker's
    active: NDArray[np.bool_]
    events: tuple[Event, ...]
    closed: bool
    stats: dict[str, Any]

    def __repr__(self) -> str:
        lines = [f"{self.status}: {self.message}; {len(self.parameter)} points"]
        for event in self.events:
            what = f"{event.kind} of {event.constraint}" if event.constraint else event.kind
            if event.reverses and event.kind != "fold":
                what += ", turning back"
            lines.append(f"  {self.name} = {event.parameter:<12.6g} {what}")
        return "\n".join(lines)
