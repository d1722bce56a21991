"""What the three trackers of Watson's survey, section 4, have in common.

They step across λ = 1 and then interpolate. That needs a curve which goes on there, and a curve
of Kuhn-Tucker points does not: its smoothing changes sign. On such a curve they stop short of
λ = 1, and Euler-Newton's geometric endgame covers the rest.

The survey orients a tangent by its angle with the last one. Here a determinant orients it, so
that the angle is free to expose a jump to another branch.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planner.checks import Array, Count, Fraction, Positive, Tuning
from planner.continuation.curve import Curve, MatrixCurve
from planner.continuation.euler_newton import EulerNewton
from planner.continuation.status import Status
from planner.continuation.tracking import Walk


@dataclass(frozen=True, kw_only=True)
class FlowOptions(Tuning):
    """The options that `NormalFlow`, `AugmentedJacobian` and `OdeFlow` share.

    Lengths are arc lengths in λ and the scaled unknowns. Every number must be positive.

    Attributes:
        tolerance: How near to λ = 1 the endgame lands.
        closeness: The distance from the curve that counts as being on it.
        first_step: The length of the first step.
        longest_step: Shorten it if the curve has fine detail.
        max_iterations: The most Jacobians on one curve.
    """

    tolerance: Fraction = 1e-9
    closeness: Positive = 1e-5
    first_step: Positive = 0.1
    longest_step: Positive = 1.0
    max_iterations: Count = 20_000
    shortest_step: Positive = 1e-10  # a curve that needs a shorter one is not smooth
    shrinkage: Fraction = 0.1  # B_min of (16), and
    growth: Positive = 3.0  # B_max: the ideal step is only an estimate, so changes are bounded
    least_cosine: Positive = 0.7  # between successive tangents; a sharper turn suggests a jump
    farthest: float = 0.3  # in steps: a longer correction may have found another branch
    interpolation_error: float = 0.02  # in steps: with more, two points are not on one arc
    handover: float = 0.01  # 1-λ at which Euler-Newton takes over a curve that ends at λ = 1


class Hermite:
    """The cubic p(s) of (7) between two frames, with s = 0 at the first.

    Every step builds one, and SciPy's `CubicHermiteSpline` takes several times as long to build.
    """

    def __init__(self, first: Array, second: Array) -> None:
        chord = second[0] - first[0]
        # The chord's projections fall short of the arc; this is exact on a circle.
        angle = math.acos(min(max(second[2] @ first[1], 0.0), 1.0))
        self.length = float((first[2] + second[2]) @ chord / (2 * np.sinc(angle / math.pi)))
        before, after = self.length * first[1], self.length * second[1]
        self._terms = np.array(
            [first[0], before, 3 * chord - 2 * before - after, before + after - 2 * chord]
        )

    def __call__(self, s: float) -> Array:
        t = s / self.length
        return np.dot((1, t, t * t, t**3), self._terms)

    def highest(self) -> float:
        """The largest λ between the two frames, nearly."""
        return float(np.polyval(self._terms[::-1, 0], np.linspace(0, 1, 33)).max())


def crossing(path: Callable[[float], Array], low: float, high: float) -> Array:
    """The point of `path` with λ = 1, or its far end if rounding hides the change of sign."""
    from scipy.optimize import brentq

    if (path(low)[0] - 1) * (path(high)[0] - 1) > 0:
        return path(high)
    return path(brentq(lambda s: path(s)[0] - 1, low, high, xtol=1e-15, disp=False))


class FlowWalk(Walk):
    """A walk that may step across λ = 1. Subclasses supply `advance` and `interpolate`."""

    def __init__(self, curve: Curve, options: FlowOptions) -> None:
        first = min(options.first_step, options.longest_step)
        super().__init__(curve, step=first, max_iterations=options.max_iterations)
        self.options, self.shortest_step = options, options.shortest_step
        self.crosses = isinstance(curve, MatrixCurve) and curve.crosses
        self._failed_step = math.inf

    @abstractmethod
    def advance(self) -> float | None:
        """Go one `step` on, into `curve.frame`. The ideal next step, or `None` on failure."""

    @abstractmethod
    def interpolate(self, beyond: Array) -> bool:
        """Find λ = 1 between `frame` and the frame `beyond`, in `curve.frame`. Was it there?"""

    def attempt(self) -> bool:
        gap, rise = 1 - self.frame[0, 0], self.frame[1, 0]
        if not self.crosses and rise > 0:
            self.step = min(self.step, 0.8 * gap / rise)
        ideal = self.advance()
        if ideal is None or not (self._stayed_on_branch() and self._interpolated_if_beyond()):
            self._failed_step, self.step = self.step, self.step / 2
            return False
        # (16), whose bounds are meant as multiples of the old step, and (18).
        options = self.options
        ideal = min(max(ideal, options.shrinkage * self.step), options.growth * self.step)
        self.step = max(min(ideal, options.longest_step, self._failed_step), self.shortest_step)
        self._failed_step = math.inf
        return True

    def arrived(self) -> bool:
        gap, rise = 1 - self.frame[0, 0], self.frame[1, 0]
        if self.crosses:
            return bool(gap < self.options.tolerance)
        return bool(gap < self.options.handover and rise > 0)

    def land(self) -> Status:
        self.curve.frame[:] = self.frame
        return Status.SOLVED if self.crosses else self._hand_over()

    @property
    def closeness(self) -> float:
        """The last correction's length. Short steps mean fine detail, and need more accuracy."""
        return min(self.options.closeness, self.step / 100)

    def predict(self) -> Array:
        """(7), or the tangent line while there is only one point."""
        if not self.steps:
            return self.frame[0] + self.step * self.frame[1]
        cubic = Hermite(self.previous, self.frame)
        return cubic(cubic.length + self.step)

    def oriented(self) -> Array:
        """A copy of `curve.frame` whose tangent points onwards."""
        return self.curve.frame * [[1], [self.sign], [self.sign]]

    def _stayed_on_branch(self) -> bool:
        old, new = self.frame, self.oriented()
        if not (new[2] @ old[1] > self.options.least_cosine and new[2] @ (new[0] - old[0]) > 0):
            return False
        if not self.crosses:
            return bool(0 < new[0, 0] < 1)
        if old[1, 0] > 0 > new[1, 0] and new[0, 0] < 1 - self.options.tolerance:
            # A curve only touches λ = 1 at a double zero. Do not step over a maximum of λ near it.
            peak = Hermite(old, new).highest()
            return bool(1 - peak > 0.2 * (peak - min(old[0, 0], new[0, 0])))
        return True

    def _interpolated_if_beyond(self) -> bool:
        """The endgame is part of the step across λ = 1, so that its failure shortens that step.

        An ill-conditioned system has other branches just beyond λ = 1, and this exposes a jump.
        """
        beyond = self.oriented()
        return bool(beyond[0, 0] < 1 + self.options.tolerance) or self.interpolate(beyond)

    def _hand_over(self) -> Status:
        endgame = EulerNewton(
            tolerance=self.options.tolerance, max_iterations=self.max_iterations - self.iterations
        ).begin(self.curve)
        endgame.deadline = self.deadline
        status = endgame.run()
        self.index = endgame.index
        self.iterations += endgame.iterations
        self.arc_length += endgame.arc_length
        self.turning_points += endgame.turning_points
        return status
