"""What `recover` excuses: the rules that the start breaks, until a node keeps every rule."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.planning.verify.stepper import Stepper


class Grace(NamedTuple):
    """By how much rules may be broken in the steps before `node`."""

    node: int
    rules: Mapping[int, float]  # by their place in `Stepper.rules`
    constraints: Mapping[int, float]  # by their row
    zones: Mapping[int, float]
    bounds: bool
    margin: bool

    def excuse(self, stepper: Stepper, table: Array) -> None:
        """Take what is excused off the excesses in `table`."""
        for index, amount in self.rules.items():
            table[: self.node, stepper.at["excess"] + index] -= amount


NO_GRACE = Grace(0, {}, {}, {}, bounds=False, margin=False)


def grace_of(
    stepper: Stepper, table: Array, speeding: Array, close: NDArray[np.bool_], tolerance: float
) -> Grace | None:
    """None if no node keeps every rule.

    Args:
        stepper: That which made `table`.
        table: A row for each step.
        speeding: By how much each node (a column) is too fast for each zone (a row).
        close: Whether each node is inside the margin.
        tolerance: That of limits and zones.
    """
    rules, excess = stepper.rules, table[:, stepper.block["excess"]]
    # Each rule on the state comes for a step's first node, and straight afterwards for its second.
    firsts = np.flatnonzero([rule.node == 0 for rule in rules])
    at_nodes = np.vstack([excess[:, firsts], excess[-1, firsts + 1]])
    keeps = (at_nodes <= tolerance).all(axis=1) & (speeding <= tolerance).all(axis=0) & ~close
    if not keeps.any():
        return None
    broken = {int(i): float(excess[0, i]) for i in firsts if excess[0, i] > tolerance}
    constraints = {
        rules[i].quantity.entries[0]: amount
        for i, amount in broken.items()
        if rules[i].kind == "constraint"
    }
    if bounds := any(rules[i].kind == "bounds" for i in broken):
        broken |= {int(i): np.inf for i in firsts if rules[i].kind == "bounds"}
    excused = {i + end: amount for i, amount in broken.items() for end in (0, 1)}
    zones = {i: amount for i, amount in enumerate(speeding[:, 0].tolist()) if amount > tolerance}
    return Grace(int(keeps.argmax()), excused, constraints, zones, bounds, bool(close[0]))
