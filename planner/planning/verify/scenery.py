"""What the checks ask of the obstacles, whatever the body and the dimension."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

from planner.checks import Array
from planner.planning.verify.discs import Contact, SweptClearance
from planner.planning.verify.motion import Motion
from planner.planning.verify.tracks import Closest


class Scenery(Protocol):
    """Obstacles as one body sees them: a `World`, a `LinkageWorld` or a `SolidWorld`."""

    @property
    def obstacles(self) -> tuple[Any, ...]: ...

    @property
    def origin(self) -> Array:
        """From which a motion's first two entries are measured."""

    @property
    def fixed(self) -> "Scenery":
        """The same without what moves."""

    @property
    def shallowest(self) -> float:
        """A depth that the body is sure to reach in passing through the thinnest obstacle."""

    def with_obstacles(self, obstacles: tuple[Any, ...]) -> "Scenery":
        """Others for the same body. What was built for those that stay is kept."""

    def screens(self, motion: Motion, margin: float, floor: float) -> bool:
        """True if `motion` is shown to keep `floor`, with no figures. False says nothing."""

    def sweep(self, motion: Motion, margin: float, floor: float) -> SweptClearance:
        """The clearance along `motion`, resolved finely enough to compare with `floor`."""


def part_names(parts: Sequence[Any]) -> list[str]:
    """For messages. The balls of a link share its name."""
    return [
        getattr(part, "link", "") or ("the body" if len(parts) == 1 else f"body[{index}]")
        for index, part in enumerate(parts)
    ]


def contact_of(closest: Closest, arc: int, motion: Motion, names: Sequence[str]) -> Contact:
    """The closest approach on an arc. Its clearance is NaN if the body could not be followed."""
    clearance = math.nan if closest.lower[arc] == -math.inf else float(closest.found[arc])
    time, point, further = motion.at(arc, closest.at[arc])
    part, other = closest.part[arc], int(closest.other[arc])
    return Contact(clearance, other, time, point, further, (names[part],))
