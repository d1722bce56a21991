"""A tracker whose work survives a deadline."""

import numpy as np

from planner.continuation.curve import Curve
from planner.continuation.descent import Descent, DescentWalk
from planner.continuation.status import Status
from planner.continuation.tracking import Walk


class ResumableDescent(Descent):
    """Cut short in a leap, it leaves the curve's point where the leap had got to.

    A leap may take more iterations than one step allows. Begun anew each time, it would never end.
    """

    def begin(self, curve: Curve) -> Walk:
        return _ResumableWalk(curve, self)


class _ResumableWalk(DescentWalk):
    def _stop(self, status: Status) -> None:
        if (
            status is Status.TIMEOUT
            and self._failed_leaps
            and np.isfinite(self.curve.frame[0]).all()
        ):
            self.frame[0] = self.curve.frame[0]
        super()._stop(status)
