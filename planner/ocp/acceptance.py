"""Is the point in a homotopy's arrays a Kuhn-Tucker point? Does it show that there is none?

The tests use neither the tracker nor the Newton step, and measure everything against the path
itself. A row's violation is set against the row's change over the path's own range. The gain that
the Lagrangian's slope still promises over that range, with the slackness, is set against the
cost's change. So neither the units nor a poor guess can loosen them.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.ocp.homotopy import Homotopy
from planner.ocp.measures import Measures
from planner.ocp.options import ACCEPTANCE
from planner.ocp.scaling import Scales, positive


class Examination(NamedTuple):
    cost: float
    is_feasible: bool
    gain: float  # an estimate, from above, of what the cost could still fall by
    variation: float  # of the cost, over the path's range
    extent: float  # the largest of the variables' sizes on the path, in the scales in use

    @property
    def is_optimal(self) -> bool:
        """A constant cost has no variation, and makes any feasible path optimal."""
        is_settled = self.gain <= ACCEPTANCE.optimality * self.variation or not self.variation
        return self.is_feasible and math.isfinite(self.cost) and is_settled

    def is_resolved(self, scales: Scales, refinements: int, *, damped: bool) -> bool:
        """Scales that dwarf the path would make the test too lenient. So would one that dwarfs the
        cost, if second order is judged by `damped` pivots, which ignore the cost's true size.
        """
        is_seen = not (damped and 0 < self.variation <= ACCEPTANCE.faint * scales.cost)
        return is_seen and (self.extent > ACCEPTANCE.faint or refinements > 1)


def examine(
    measures: Measures,
    cost_weight: float,
    least_size: float | Array = ACCEPTANCE.least_size,
    curvature: float = ACCEPTANCE.curvature,
) -> Examination:
    """Of the point in the arrays, which must be at λ = 1 or next to it."""
    sizes = measures.sizes(least_size)
    seen, left = measures.variation(sizes), measures.stationarity(sizes, cost_weight)
    return Examination(
        seen.cost,
        max(seen.excess, left.defect) <= ACCEPTANCE.feasibility and math.isfinite(left.slackness),
        (left.gain + ACCEPTANCE.slackness * left.slackness) / cost_weight,
        seen.along_path + curvature * (seen.first_order + seen.second_order),
        max(measures.spans.tolist()),
    )


def refined_scales(measures: Measures, old: Scales, found: Examination) -> Scales:
    """Those of the path itself."""
    sizes = positive(
        measures.sizes(ACCEPTANCE.least_size * min(max(found.extent, ACCEPTANCE.shrinkage), 1.0))
    )
    seen = measures.variation(sizes)
    cost = seen.along_path + ACCEPTANCE.curvature * (seen.first_order + seen.second_order)
    cost = cost if 0 < cost < math.inf else old.cost
    return Scales(old.variables * sizes, old.rows * positive(seen.rows), cost)


def conflict(homotopy: Homotopy, measures: Measures, lam: float) -> list[str]:
    """The rows that cannot hold together, the weightiest first, if the multipliers show any.

    By Farkas's lemma they do if the constraints, summed with those weights, are violated by more
    than any move of the path could mend, to first order. For convex problems that is a proof.
    """
    sizes = measures.sizes(1.0)
    rows, left = measures.variation(sizes), measures.stationarity(sizes, 0.0, lam)
    is_violated = max(rows.excess, left.defect) > ACCEPTANCE.feasibility
    if not (is_violated and left.violation > ACCEPTANCE.conflict * left.gain):
        return []
    names = homotopy.stages.row_names + homotopy.stages.end_row_names
    weights = np.append(np.abs(homotopy.multipliers).sum(axis=0), np.abs(homotopy.end_multipliers))
    shares = weights * positive(rows.rows)
    return [names[i] for i in np.argsort(-shares) if shares[i] > ACCEPTANCE.blame * shares.sum()]
