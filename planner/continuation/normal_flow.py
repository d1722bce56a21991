"""The normal flow tracker of Watson's survey, equations (7) to (19).

A Hermite cubic predicts, and Moore-Penrose Newton steps correct. The step follows how fast they
contract. The distances in (13) are bounded by sums of Newton steps, which every curve reports.
"""

import math
from dataclasses import dataclass

from planner.checks import Array, Count, Positive
from planner.continuation.corrector import corrections
from planner.continuation.curve import Curve
from planner.continuation.flow import FlowOptions, FlowWalk, Hermite, crossing
from planner.continuation.tracking import Walk


@dataclass(frozen=True, kw_only=True)
class NormalFlow(FlowOptions):
    """Hermite prediction and Newton correction. It works on every kind of curve.

    It takes the options of `FlowOptions`, and those of the survey's step-size rule below.
    """

    corrections: Count = 4  # K: a step that needs more was too long
    # What the first two corrections should show for the step to stay as it is: L̄, R̄ and D̄ of (14).
    ideal_contraction: Positive = 0.1
    ideal_residual: Positive = 0.02
    ideal_distance: Positive = 0.1
    order: Positive = 3.0  # q: the power of the step that those three are taken to grow with
    endgame_rounds: Count = 8  # interpolation converges fast, or else the bracket is wrong

    def begin(self, curve: Curve) -> Walk:
        return NormalFlowWalk(curve, self)


class NormalFlowWalk(FlowWalk):
    options: NormalFlow

    def advance(self) -> float | None:
        self.curve.frame[0] = self.predict()
        limit, reach = self.options.corrections, self.options.farthest * self.step
        steps = corrections(self.curve.correct, self, limit=limit, reach=reach, contraction=1)
        distances, residuals = [], []
        for distance, residual, index, error in steps:
            distances.append(distance)
            residuals.append(residual)
            if distance < self.closeness and error < 1:
                self.index = index
                return self.step * _growth(distances, residuals, self.options)
        return None

    def interpolate(self, beyond: Array) -> bool:
        bracket, reach = [self.frame, beyond], self.options.interpolation_error * self.step
        for _ in range(self.options.endgame_rounds):
            cubic = Hermite(*bracket)
            if not cubic.length > 0:
                break
            self.curve.frame[0] = crossing(cubic, 0, cubic.length)
            steps = list(corrections(self.curve.correct, self, limit=2, reach=reach))
            if len(steps) < 2:
                break
            distance, _, self.index, _ = steps[-1]
            excess = self.curve.frame[0, 0] - 1
            if abs(excess) < self.options.tolerance and distance < self.options.closeness:
                return True
            bracket[int(excess > 0)] = self.oriented()
        return False


def _growth(distances: list[float], residuals: list[float], options: NormalFlow) -> float:
    """ĥ/h by (15), (17) and (19)."""
    if len(distances) == 1:
        return math.inf
    excess = max(
        distances[1] / distances[0] / options.ideal_contraction,
        residuals[1] / residuals[0] / options.ideal_residual,
        sum(distances[1:]) / sum(distances) / options.ideal_distance,
    )
    growth = (excess + 1e-12) ** (-1 / options.order)
    return min(growth, 1.0) if len(distances) == options.corrections else growth
