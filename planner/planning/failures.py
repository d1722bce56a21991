"""Say why a curve failed. Its large multipliers name what pinched the path."""

from planner.checks import Array
from planner.continuation.expressions import SYMBOLIC
from planner.continuation.status import Status
from planner.ocp import diagnosis
from planner.planning.slots import Slots
from planner.world.shapes import Point, describe, spot


def explain(slots: Slots, status: Status, lam: float, states: Array) -> tuple[str, Point | None]:
    """The reason in words, and the place if obstacles are to blame."""
    if status in (Status.TIMEOUT, Status.SADDLE, Status.SOLVED):
        return status.message, None
    if status is Status.NOT_FINITE:
        with SYMBOLIC:
            return diagnosis.not_finite(slots.homotopy) or status.message, None
    if blamed := slots.blamed():
        step, owners = blamed
        x, y = states[step + 1, :2].tolist()
        names = " and ".join(describe(slots.site.obstacles, owner) for owner in owners)
        text = f"the path was pinched near ({spot(x, y)}) by {names}, at λ = {lam:.4g}"
        if status is Status.ITERATION_LIMIT:
            text += ", when the iterations ran out"
        return text, (x, y)
    return f"{status.message} (at λ = {lam:.4g}, {diagnosis.tightest(slots.homotopy)})", None
