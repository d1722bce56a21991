"""What a peer hands back, and the record of one run."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from planner.checks import Array

PATH_POINTS = 200


class RunStatus(StrEnum):
    """How a run came out: as a plan may, or in one of five more ways. Each equals its text."""

    SOLVED = "solved"
    INVALID_START = "invalid_start"
    INVALID_GOAL = "invalid_goal"
    NO_ROUTE = "no_route"
    TIMEOUT = "timeout"
    FAILED = "failed"
    REJECTED = "rejected"  # the peer claimed a solution, and the verifier did not pass it
    UNSUPPORTED = "unsupported"  # the peer cannot express the scenario
    CRASHED = "crashed"  # its process died
    HUNG = "hung"  # its process had to be stopped
    ERROR = "error"  # it, or the executor, raised an exception


class Unsupported(Exception):
    """The peer cannot express this scenario. Its runs count as neither solved nor failed."""


class Milestone(NamedTuple):
    """A better solution, and when it was found."""

    seconds: float
    length: float
    cost: float = math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """A peer's claim, which the verifier then judges.

    A trajectory has `times`, `states` and `controls`. A geometric path has poses in `states` and
    no controls. With no `states`, `status` says why there is no solution.
    """

    states: Array | None = None
    times: Array | None = None
    controls: Array | None = None
    turning_radius: float | None = None
    status: str = RunStatus.FAILED
    message: str = ""
    seconds: float | None = None  # if the whole call is not what should be timed
    history: tuple[Milestone, ...] = ()
    figures: dict[str, float] = field(default_factory=dict)  # fields of `RunRecord`


# (seed, time limit, whether to stop at the first solution) -> answer
Solve: TypeAlias = Callable[[int, float, bool], Answer]


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """One peer on one scenario with one seed. A figure that does not apply is NaN.

    `status` is a `RunStatus`, unless a peer gave a word of its own for its failure. It is
    `solved` only if the verifier passed.
    """

    scenario: str
    peer: str
    seed: int
    time_limit: float
    status: str
    message: str = ""
    setup_seconds: float = math.nan  # paid once for a scenario, as is compiling
    compile_seconds: float = math.nan
    solve_seconds: float = math.nan
    first_seconds: float = math.nan  # to the first solution
    optimiser_seconds: float = math.nan  # this and the next two are parts of the solve
    verify_seconds: float = math.nan
    callback_seconds: float = math.nan  # in the collision checks and dynamics that OMPL calls
    cost: float = math.nan
    length: float = math.nan
    simplified_length: float = math.nan  # of RRT*'s path after OMPL's simplifier, untimed
    duration: float = math.nan
    clearance: float = math.nan
    turning: float = math.nan  # the sum of all changes of direction; less is smoother
    goal_miss: float = math.nan  # the nearest that a tree of controls came to the goal
    iterations: float = math.nan
    state_checks: float = math.nan
    motion_checks: float = math.nan
    history: tuple[Milestone, ...] = ()
    path: tuple[tuple[float, ...], ...] = field(default=(), repr=False)  # of positions

    def __post_init__(self) -> None:
        with suppress(ValueError):
            vars(self).update(status=RunStatus(self.status))

    @property
    def solved(self) -> bool:
        return self.status == RunStatus.SOLVED

    def as_json(self) -> dict[str, Any]:
        """Plain values, with `None` for what is not finite."""
        record = {name: _or_none(value) for name, value in asdict(self).items()}
        history = [list(map(_or_none, entry)) for entry in self.history]
        return record | {"status": str(self.status), "history": history}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        history = (Milestone(*map(_or_nan, entry)) for entry in record["history"])
        lists: dict[str, Any] = {
            "history": tuple(history),
            "path": tuple(map(tuple, record["path"])),
        }
        return cls(**{name: _or_nan(value) for name, value in record.items()} | lists)


def evenly_spaced(positions: Array) -> Array:
    """Positions at equal distances along the path, so that every peer's is measured alike."""
    along = np.append(0, np.linalg.norm(np.diff(positions, axis=0), axis=1).cumsum())
    at = np.linspace(0, along[-1], PATH_POINTS)
    return np.column_stack([np.interp(at, along, column) for column in positions.T])


def turning(points: Array) -> float:
    """The total angle through which the direction of travel turns. A reversal counts π."""
    chords = np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1, keepdims=True)
    before, after = chords[:-1] * lengths[1:], chords[1:] * lengths[:-1]
    apart, along = (np.linalg.norm(after + sign * before, axis=1) for sign in (-1, 1))
    return float(2 * np.arctan2(apart, along).sum())


def _or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _or_nan(value: Any) -> Any:
    return math.nan if value is None else value
