"""A horizon that recedes: the last solution, moved one step on, starts the next.

The moved solution is put exactly on a zero curve at a λ near 1, by solving for the `a` that fits
it (Watson's re-anchoring; survey, equation 6). Only the last hundredth of a curve then remains.
"""

import math
from dataclasses import dataclass

from planner.checks import Array
from planner.continuation.sprint import Sprint
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker
from planner.ocp.engine import Engine
from planner.ocp.stagewise import StagewiseHomotopy

COMPLEMENTARITY = "minimum"
WARM_LAMBDA = 0.99
# With this b and c a row that is about to bind gets a slack and a multiplier of about 1e-3.
WARM_B, WARM_C = 0.1, 1e-4
WARM_ITERATIONS = 150  # beyond which a curve from λ = 0 is the better bet
SPRINT = Sprint()


@dataclass(eq=False, kw_only=True, slots=True)
class Step:
    """What to do now. `status` says where the control comes from:

    - `warm`: the last solution, re-anchored near λ = 1;
    - `cold`: a curve from λ = 0;
    - `previous`: the rest of the last verified plan;
    - `braking`;
    - `escaping`: the robot is inside a margin or an obstacle, or past a limit, and is driving out;
    - `evading`: no clear motion was found, and this one comes closest.

    Every prediction is checked. If it breaks a rule, `verified` is false and `message` says which.
    """

    status: str
    verified: bool
    message: str
    times: Array
    prediction: Array  # a state for each of `times`, from the present one on
    controls: Array
    iterations: int = 0  # Newton iterations on this horizon, failed curves included
    arrived: bool = False
    replanned: bool = False  # whether a global plan was sought

    @property
    def control(self) -> Array:
        return self.controls[0]


class Receding:
    """One controller's memory. It pickles with its solution."""

    def __init__(self, engine: Engine, tracker: Tracker, steps: int) -> None:
        homotopy = engine.new(steps)
        assert isinstance(homotopy, StagewiseHomotopy)
        self.homotopy, self.tracker = homotopy, tracker
        self.iterations = 0
        self.is_warm = False  # whether the point is a solution from an earlier step

    @property
    def point(self) -> Array:
        return self.homotopy.frame[0]

    def shift(self, count: int) -> None:
        """Drop the first steps, and repeat the last one's motion in their place."""
        homotopy, states = self.homotopy, self.homotopy.states
        for _ in range(count):
            last = 2 * states[-1] - states[-2]
            for array in (states, homotopy.controls, homotopy.multipliers, homotopy.costates):
                array[:-1] = array[1:]
            states[-1] = last

    def warm(self, deadline: float) -> Status:
        """Re-anchor at the point, and go to the end: in one stride if possible."""
        homotopy = self.homotopy
        homotopy.relax(WARM_B, WARM_C)
        homotopy.anchor(WARM_LAMBDA)
        status = self.follow(SPRINT, deadline)
        if status in (Status.SOLVED, Status.TIMEOUT):
            return status
        return self.follow(self.tracker, deadline, WARM_ITERATIONS)

    def follow(self, tracker: Tracker, deadline: float, iterations: float = math.inf) -> Status:
        """Track the anchored curve from its current point."""
        walk = tracker.begin(self.homotopy)
        walk.deadline, walk.max_iterations = deadline, int(min(walk.max_iterations, iterations))
        status = walk.run()
        self.iterations += walk.iterations
        return Status.SADDLE if status is Status.SOLVED and walk.index else status

    def advance(self, state: Array, control: Array) -> Array:
        """The model's next state. `control` may leave out trailing entries that do not move it."""
        return self.homotopy.advance(state, control)
