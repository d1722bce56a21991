"""Choose the time grid for a guess, and finer ones for its solution."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planner.checks import MAX_STEPS, Array
from planner.planning.guesses.timing import Guess, resampled
from planner.planning.options import REFINED, GridOptions, Style, Variation
from planner.planning.query import Query
from planner.planning.scenario import Scenario
from planner.robots.mobility import Mobility

ROUND = 10  # steps come in multiples of this, so that solves share their memory


@dataclass(frozen=True, eq=False, kw_only=True)
class StartingPoint:
    """Where a curve begins. Controls are fitted to `states`, or random if those are `None` too."""

    style: Style
    steps: int
    duration: float
    durations: tuple[float, float]  # the least and the most
    unit: float  # a length that suits the scene
    grow: bool  # whether obstacles grow with λ
    states: Array | None = None
    controls: Array | None = None
    substeps: int = 1
    final_steps: int = 0  # if this grid is coarser than the plan's is to be


class Discretiser:
    """`size` is that of the body, and `reach` that of the body and its margin, which may be 0.

    Unless `time_costs`, a plan would slow down for ever, so its duration is capped.
    """

    def __init__(
        self,
        scenario: Scenario,
        size: float,
        reach: float,
        options: GridOptions,
        *,
        time_costs: bool,
    ) -> None:
        self.horizon, self.robot = scenario.horizon, scenario.robot
        self.integrator = scenario.integrator
        self.mobility, self.size, self.reach = Mobility.of(scenario.robot), size, reach
        self.options, self.time_costs = options, time_costs

    def first(self, query: Query, guess: Guess, variation: Variation) -> StartingPoint:
        """The grid on which `guess` is first solved. Only its pose and angles are filled in."""
        horizon, mobility, options = self.horizon, self.mobility, self.options
        length = max(guess.length, 1e-3 * self.size)
        duration = variation.slowness * max(guess.duration, 0.1 * self.size / mobility.top_speed)
        braking = mobility.top_speed / mobility.accel
        if any(query.start[speed] for speed in self.robot.speeds):  # it may have to turn back
            duration, length = max(duration, 2 * braking), max(length, mobility.top_speed * braking)
        steps = final_steps = horizon.steps or 0
        if not steps:
            driving = self._steps_to_drive(length, duration)
            shunting = options.steps_per_cusp * guess.cusps + options.steps_at_ends
            final_steps = _rounded(variation.fineness * max(driving, shunting))
            factor = options.coarseness if self.integrator == "rk4" else options.euler_coarseness
            coarse = max(driving / factor, shunting, options.fewest_strides)
            steps = min(_rounded(coarse), final_steps) if variation.coarse else final_steps

        durations = duration / options.duration_range, duration * options.duration_range
        if not self.time_costs:
            driving = max(max(query.distance, self.size) / mobility.top_speed, braking)
            durations = durations[0], max(options.longest * driving, duration)
        if horizon.steps and horizon.dt:
            duration = steps * horizon.dt
        elif horizon.steps and horizon.max_dt:
            duration = min(duration, steps * horizon.max_dt)
            durations = duration / options.duration_range, steps * horizon.max_dt
        style, laxity = guess.style, variation.laxity
        if laxity != 1 and guess.is_clear:
            style = replace(style, b=laxity * style.b, obstacle_b=laxity * style.obstacle_b)
        return StartingPoint(
            style=style,
            steps=steps,
            duration=duration,
            durations=durations,
            unit=max(self.reach, 2 * length / final_steps if guess.is_clear else length / 10),
            grow=not guess.is_clear,
            states=None
            if guess.states is None
            else resampled(guess.times, guess.states, steps + 1),
            final_steps=final_steps,
        )

    def required(self, start: StartingPoint, duration: float) -> StartingPoint | None:
        """The grid for the plan, if `start` is too coarse or breaks `dt` or `max_dt`."""
        horizon, (shortest, longest) = self.horizon, start.durations
        if horizon.steps:
            return None
        if horizon.dt and shortest < longest:
            steps = math.ceil(1.002 * duration / horizon.dt)  # a finer grid may be a little slower
            return _regridded(start, steps, (steps * horizon.dt,) * 2)
        if horizon.max_dt and duration > start.steps * horizon.max_dt:
            steps = max(_rounded(1.03 * duration / horizon.max_dt), start.final_steps)
            return _regridded(start, steps, (shortest, 0.999999 * steps * horizon.max_dt))
        if start.final_steps > start.steps:
            return _regridded(start, start.final_steps, start.durations)
        return None

    def finer(self, start: StartingPoint, *, dynamics: bool) -> StartingPoint | None:
        """Twice the steps if they may be chosen, or else a finer integrator for the `dynamics`."""
        if not self.horizon.steps and not self.horizon.dt:
            return _regridded(start, 2 * start.steps, start.durations)
        if dynamics and self.integrator == "rk4" and start.substeps < self.options.most_substeps:
            return replace(start, substeps=4 * start.substeps)
        return None

    def _steps_to_drive(self, length: float, duration: float) -> float:
        options, mobility = self.options, self.mobility
        strides = length / (options.stride * self.size)
        strides = min(max(strides, options.fewest_strides), options.most_strides)
        turning = duration * mobility.turn_rate / options.turn
        if mobility.steering_time:
            turning = max(turning, options.steering_steps * duration / mobility.steering_time)
        if limit := self.horizon.dt or self.horizon.max_dt:
            turning = max(turning, duration / limit / 2)
        return max(strides, min(turning, options.most_for_turning))


def warm(grid: StartingPoint, times: Array, states: Array, controls: Array) -> StartingPoint:
    """A solution carried over to another `grid`."""
    middles = ((np.arange(grid.steps) + 0.5) * len(controls) / grid.steps).astype(int)
    return replace(
        grid,
        style=REFINED,
        duration=min(max(times[-1], grid.durations[0]), grid.durations[1]),
        grow=False,
        states=resampled(times, states, grid.steps + 1),
        controls=controls[middles],
    )


def _regridded(start: StartingPoint, steps: int, durations: tuple[float, float]) -> StartingPoint:
    return replace(start, steps=min(max(steps, 1), MAX_STEPS), durations=durations, final_steps=0)


def _rounded(steps: float) -> int:
    return ROUND * math.ceil(steps / ROUND)
