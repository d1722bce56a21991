"""Starting points: the user's, then sensible ones, then random ones."""

import itertools
import math
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.ocp.homotopy import Homotopy
from planner.ocp.measures import Measures, Ranges
from planner.ocp.options import GUESSES
from planner.ocp.stages import GridPhase


class StateGuess(StrEnum):
    """Where the states of a guess come from."""

    GIVEN = "given"
    ROLLED_OUT = "rolled out"
    STRAIGHT = "straight"  # from the start to where the end's bounds and the cost would have them


class Departure(NamedTuple):
    """How an attempt's starting point is made from the user's guess."""

    route: StateGuess
    noise: float  # on the controls, as a share of their sizes
    samples: bool = False  # whether to shift the controls and durations, by the best of many tries
    trusts_bounds: bool = False  # for sizes, even where this guess suggests that they are loose
    is_fresh: bool = False  # whether the user's guess is set aside


class UserGuess(NamedTuple):
    """In the user's units, and without the added states and controls."""

    start: Array
    controls: Array | None = None
    states: Array | None = None
    durations: Array | None = None  # of each phase

    def departures(self) -> Iterator[Departure]:
        """The guess with just enough noise to break symmetries, its other route, our own guess, and
        then random ones, to reach other basins.
        """
        first, second = (
            StateGuess.STRAIGHT,
            StateGuess.ROLLED_OUT,
        )  # a roll-out of an unstable plant is wild
        if self.controls is not None:
            first, second = second, first
        if self.states is not None:
            first, second = StateGuess.GIVEN, first
        yield Departure(first, GUESSES.jitter)
        yield Departure(second, GUESSES.second_jitter, trusts_bounds=True)
        if self.controls is not None or self.durations is not None:
            yield Departure(StateGuess.STRAIGHT, GUESSES.jitter, is_fresh=True)
        for trusts_bounds in itertools.cycle([True, False]):
            yield Departure(StateGuess.ROLLED_OUT, GUESSES.second_jitter, True, trusts_bounds)
            yield Departure(first, GUESSES.noise, trusts_bounds=not trusts_bounds)


def write(
    guess: UserGuess, route: StateGuess, homotopy: Homotopy, measures: Measures
) -> StateGuess:
    """Fill the arrays, whose scales must be 1. Returns the route that they hold."""
    stages, states, controls = homotopy.stages, homotopy.states, homotopy.controls
    n, m = stages.own
    homotopy.forget_multipliers()
    states[:], controls[:] = 0, 0
    states[:, :n] = guess.start
    for i, phase in enumerate(stages.phases):
        if phase.state is not None:
            given = _usual(phase) if guess.durations is None else guess.durations[i]
            duration = min(max(given, phase.least), phase.most)
            states[:, phase.state] = math.log(duration)
    if guess.controls is None:
        controls[:, :m] = _neutral(measures.limits())[stages.state_size :][:m]
    else:
        controls[:, :m] = guess.controls
    target = None
    if route is StateGuess.STRAIGHT:
        target = _target(measures.limits(), states[0])[:n]
    if route is StateGuess.ROLLED_OUT or stages.added.units:
        homotopy.roll_out()
    if route is StateGuess.GIVEN:
        states[1:, :n] = guess.states[1:]  # type: ignore[index]
    elif target is not None:
        states[:, :n] = guess.start + np.outer(homotopy.shares, target - guess.start)
    elif _is_wild(states):
        return write(guess, StateGuess.STRAIGHT, homotopy, measures)
    return route


def fit_controls(homotopy: Homotopy, measures: Measures) -> None:
    """Move the scaled controls towards those that follow the route."""
    limits, before = measures.limits(), homotopy.controls.copy()
    homotopy.fit_controls(np.ones(len(limits.low)))
    n, moves = homotopy.stages.state_size, homotopy.controls - before
    fitted = before + moves.clip(-GUESSES.fit, GUESSES.fit)
    homotopy.controls[:] = fitted.clip(limits.low[n:], limits.high[n:])


def best_shift(
    homotopy: Homotopy, measures: Measures, rng: np.random.Generator, budget: Budget
) -> tuple[Array, Array]:
    """The scaled controls and start, among random shifts, whose roll-out is nearest to feasible."""
    stages, limits = homotopy.stages, measures.limits()
    m, logs, ones = stages.control_size, stages.log_durations, np.ones(len(limits.low))
    low, high = limits.low[-m:].copy(), limits.high[-m:].copy()
    best = controls, start = homotopy.controls.copy(), homotopy.states[0].copy()
    least = math.inf
    for _ in range(GUESSES.samples):
        if budget.late:
            break
        homotopy.controls[:] = np.clip(controls + rng.uniform(-1, 1, m), low, high)
        homotopy.states[0, logs] = start[logs] + GUESSES.stretch * rng.uniform(-1, 1, len(logs))
        homotopy.roll_out()
        violation = measures.variation(ones).violations.sum()
        if violation < least and np.isfinite(homotopy.states).all():
            least, best = violation, (homotopy.controls.copy(), homotopy.states[0].copy())
    return best


def _is_wild(states: Array) -> bool:
    moves = np.maximum.accumulate(np.abs(states - states[0]))
    pairs = zip(moves[1 + (len(moves) - 2) // 4].tolist(), moves[-1].tolist(), strict=True)
    return not all(whole < (GUESSES.wild * early or math.inf) for early, whole in pairs)


def durations(homotopy: Homotopy) -> Array:
    """Of each phase in the arrays."""
    start, phases = homotopy.states[0], homotopy.stages.phases
    return np.array([p.least if p.state is None else np.exp(start[p.state]) for p in phases])


def _usual(phase: GridPhase) -> float:
    """A guess of a free duration."""
    if phase.most == math.inf:
        return GUESSES.open_range * phase.least or 1.0
    return math.sqrt(phase.least * phase.most) or phase.most / GUESSES.open_range


def _neutral(limits: Ranges) -> Array:
    """From variables at 0: where each costs least, or else 0, or else the middle of its bounds."""
    low, high = limits.low, limits.high
    cheapest = np.where(limits.curvature > 0, -limits.slope / limits.curvature, 0.0)
    # Beyond a single bound, the mirror image keeps as far inside.
    inside = np.where(high == np.inf, 2 * low - cheapest, 2 * high - cheapest)
    inside = np.where(np.isfinite(high - low), (low + high) / 2, inside)
    margin = np.where(np.isfinite(high - low), GUESSES.margin * (high - low), 0.0)
    margin[limits.curvature > 0] = 0
    return np.where((low + margin < cheapest) & (cheapest < high - margin), cheapest, inside)


def _target(limits: Ranges, start: Array) -> Array:
    """From states held at the start: where each costs least within its bounds."""
    high, low, waves, slope, curvature, end_high, end_low = (part[: len(start)] for part in limits)
    move = np.where(curvature > 0, -slope / curvature, 0.0)
    move = np.where(np.abs(move) * waves > GUESSES.wave, 0.0, move)
    return np.minimum(
        np.maximum(np.minimum(np.maximum(start + move, low), high), end_low), end_high
    )
