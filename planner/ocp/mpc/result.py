"""What a controller returns at each sample."""

from dataclasses import dataclass
from enum import StrEnum

from planner.checks import Array


class StepStatus(StrEnum):
    """Where a control comes from. Each compares equal to its name in lower case.

    Attributes:
        WARM: The last solution, moved on and re-anchored near λ = 1.
        COLD: A curve from λ = 0.
        PREVIOUS: The rest of the last verified solution.
        BRAKING: The control of last resort.
        ESCAPING: The way out of a margin, an obstacle or a limit that the state has broken.
        EVADING: The least harmful solution, when no motion was found to be clear.
    """

    WARM = "warm"
    COLD = "cold"
    PREVIOUS = "previous"
    BRAKING = "braking"
    ESCAPING = "escaping"
    EVADING = "evading"


@dataclass(eq=False, kw_only=True, slots=True)
class ControlStep:
    """What to do now, and the motion that is predicted to follow.

    Attributes:
        status: Where the control comes from.
        verified: Whether the prediction keeps every rule.
        message: Which rule it breaks, or why a fallback was taken. Empty if all is well.
        times: Of the horizon's nodes, in seconds.
        prediction: A state for each of `times`, from the present one on.
        controls: A row for each step between two of `times`.
        iterations: Newton iterations on this horizon, failed curves included.
        arrived: Whether the measured state meets a scenario's goal.
        replanned: Whether a search for a global plan or a detour has just ended.
        stuck: Whether a scenario's robot has gone nowhere for a whole horizon, though it should.
    """

    status: StepStatus
    verified: bool
    message: str
    times: Array
    prediction: Array
    controls: Array
    iterations: int = 0
    arrived: bool = False
    replanned: bool = False
    stuck: bool = False

    @property
    def control(self) -> Array:
        """The control to apply now: the first of `controls`."""
        return self.controls[0]

    def remark(self, text: str) -> None:
        """Add `text` to the message."""
        self.message = "; ".join(filter(None, [self.message, text]))
