"""The ODE-based tracker of Watson's survey, equations (3) to (6), on SciPy's integrators.

The unit tangent is integrated in arc length, with no corrector. The integrator controls only its
local error, so the point drifts. Once it is too far off, the curve is moved to the point:

    ρ̄(λ, x) = ρ(λ, x) - (1-λ)/(1-λ̄) · ρ(λ̄, x̄)

For λF(x) + (1-λ)(x - a) this is the new `a` of (6), and it needs no knowledge of `a`. Near λ = 1,
and on a curve whose `a` must keep its signs, the point is moved to the curve instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, Positive
from planner.continuation.curve import Curve, MatrixCurve
from planner.continuation.flow import FlowOptions, FlowWalk, crossing
from planner.continuation.tracking import Walk

METHODS = ("RK23", "RK45", "DOP853")  # one-step methods, which restart at no loss


@dataclass(frozen=True, kw_only=True)
class OdeFlow(FlowOptions):
    """Integration of the tangent field, with no corrector: an independent check on the others.

    It takes the options of `FlowOptions`, and those below.

    Attributes:
        method: SciPy's integrator: "RK23", "RK45" or "DOP853".
    """

    method: str = "RK45"
    local_error: Positive = (
        0.1  # times `closeness`, so that several steps pass before it drifts off
    )
    least_gap: Positive = 0.05  # 1-λ below which re-anchoring would bend the curve too much

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("method", self.method, METHODS)

    def begin(self, curve: Curve) -> Walk:
        return OdeFlowWalk(curve, self)


class _LeftDomain(Exception):
    """The integrator asked for a tangent where there is none."""


class OdeFlowWalk(FlowWalk):
    options: OdeFlow

    def __init__(self, curve: Curve, options: OdeFlow) -> None:
        super().__init__(curve, options)
        self._integrator: Any = None
        self._correction: Sequence[float] = ()  # of the last evaluation

    def attempt(self) -> bool:
        good = super().attempt()
        if not good:
            self._integrator = None
        return good

    def advance(self) -> float | None:
        try:
            integrator = self._integrator = self._integrator or self._start_integrator()
            integrator.max_step = self.step
            integrator.step()
        except _LeftDomain:
            return None
        if integrator.status == "failed" or integrator.step_size < self.shortest_step:
            self.step = 0.0
            return None
        # These methods evaluate last at the new point, so the curve holds its tangent, and the
        # Newton step that came with it measures the drift.
        drift, _, self.index, error = self._correction
        if not (drift < 100 * self.options.closeness and error < 1):
            return None
        lam = integrator.y[0]
        if drift < self.options.closeness or lam > 1 - self.options.tolerance:
            self.curve.frame[0] = integrator.y
        else:
            self._integrator = None
            may_bend = self.crosses and 1 - lam > self.options.least_gap
            if may_bend and isinstance(self.curve, MatrixCurve):
                self.curve.reanchor(integrator.y)
        return 2 * integrator.step_size

    def interpolate(self, beyond: Array) -> bool:
        try:
            path = self._integrator.dense_output()
        except _LeftDomain:
            return False
        self.curve.frame[0] = crossing(path, path.t_min, path.t_max)
        return True

    def _start_integrator(self) -> Any:
        from scipy import integrate

        error = self.options.local_error * self.options.closeness
        sizes = self.curve.scales if isinstance(self.curve, MatrixCurve) else 1.0
        return getattr(integrate, self.options.method)(
            self._tangent,
            0.0,
            self.frame[0].copy(),
            np.inf,
            first_step=self.step,
            rtol=max(error, 1e-13),
            atol=error * sizes,
        )

    def _tangent(self, _: float, point: Array) -> Array:
        if not (self.crosses or point[0] < 1):
            raise _LeftDomain
        self.curve.frame[0] = point
        self._correction = self.curve.correct()
        self.iterations += 1
        if not np.isfinite(self._correction[0]):
            raise _LeftDomain
        return self.sign * self.curve.frame[1]
