"""The normal flow tracker of Watson's survey, equations (7) to (19).

A Hermite cubic predicts, and Moore-Penrose Newton steps correct. The step follows how fast they
contract. The distances in (13) are bounded by sums of Newton steps, which every curve reports.
"""

import math
from dataclasses import dataclass

from planner.checks import Array
from planner.continuation.curve import Curve
from planner.continuation.flow import INTERPOLATION_ERROR, FlowOptions, FlowWalk, Hermite, crossing
from planner.continuation.tracking import Walk

CORRECTIONS = 4  # K
IDEAL_CONTRACTION, IDEAL_RESIDUAL, IDEAL_DISTANCE = 0.1, 0.02, 0.1  # L̄, R̄ and D̄ of (14)
ORDER = 3  # q
FARTHEST = 0.3  # a first correction longer than this many steps may have found another branch
ENDGAME_ROUNDS = 8


@dataclass(frozen=True, kw_only=True)
class NormalFlow(FlowOptions):
    """Hermite prediction and Newton correction. It works on every kind of curve."""

    def begin(self, curve: Curve) -> Walk:
        return _Walk(curve, self)


class _Walk(FlowWalk):
    def advance(self) -> float | None:
        self.curve.frame[0] = self.predict()
        close = min(self.options.closeness, self.step / 100)
        distances, residuals, allowed = [], [], FARTHEST * self.step
        for _ in range(CORRECTIONS):
            distance, residual, index, strain = self.curve.correct()
            self.iterations += 1
            if not distance < allowed:
                break
            distances.append(distance)
            residuals.append(residual)
            if distance < close and strain < 1:
                self.index = index
                return self.step * _growth(distances, residuals)
            allowed = distance
        return None

    def interpolate(self, beyond: Array) -> bool:
        bracket = [self.frame, beyond]
        for _ in range(ENDGAME_ROUNDS):
            cubic = Hermite(*bracket)
            if not cubic.length > 0:
                break
            self.curve.frame[0] = crossing(cubic, 0, cubic.length)
            for _ in range(2):
                distance, _, self.index, _ = self.curve.correct()
                self.iterations += 1
                if not distance < INTERPOLATION_ERROR * self.step:
                    return False
            excess = self.curve.frame[0, 0] - 1
            if abs(excess) < self.options.tolerance and distance < self.options.closeness:
                return True
            bracket[int(excess > 0)] = self.oriented()
        return False


def _growth(distances: list[float], residuals: list[float]) -> float:
    """ĥ/h by (15), (17) and (19)."""
    if len(distances) == 1:
        return math.inf
    excess = max(
        distances[1] / distances[0] / IDEAL_CONTRACTION,
        residuals[1] / residuals[0] / IDEAL_RESIDUAL,
        sum(distances[1:]) / sum(distances) / IDEAL_DISTANCE,
    )
    growth = (excess + 1e-12) ** (-1 / ORDER)
    return min(growth, 1.0) if len(distances) == CORRECTIONS else growth
