"""Choose the time grid for a guess, and finer ones for its solution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.checks import MAX_STEPS, Array
from planner.planning.guesses.timing import Guess, interpolated
from planner.planning.options import REFINED, GridOptions, Style, Variation
from planner.planning.phases import Phase, apportioned, node_times, phases_of
from planner.planning.query import Query
from planner.planning.scenario import Scenario
from planner.robots.kinematics import kinematics_of
from planner.robots.mobility import Mobility
from planner.world.growth import Growing
from planner.world.zones import SpeedMap

ROUND = 10  # steps come in multiples of this, so that solves share their memory


class Trajectory(NamedTuple):
    times: Array
    states: Array
    controls: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class StartingPoint:
    """Where a curve begins. Controls are fitted to `states`, or random if those are `None` too."""

    style: Style
    phases: Sequence[Phase]
    durations: tuple[float, float]  # the least and the most
    unit: float  # a length that suits the scene
    distance: float  # to the goal: in straight lines, or along the guess if its joints are free
    length: float  # of the guess
    growing: Growing
    states: Array | None = None
    controls: Array | None = None
    max_dt: float = math.inf
    substeps: int = 1
    final_steps: int = 0  # if this grid is coarser than the plan's is to be

    @cached_property
    def steps(self) -> int:
        return sum(phase.steps for phase in self.phases)

    @cached_property
    def duration(self) -> float:
        return sum(phase.duration for phase in self.phases)

    @property
    def is_fixed(self) -> bool:
        return self.durations[0] == self.durations[1]

    def on_steps(self, values: Sequence[float]) -> NDArray[Any]:
        """A column with each phase's value on each of its steps."""
        return np.repeat(values, [phase.steps for phase in self.phases])[:, None]

    @property
    def last_steps(self) -> list[int]:
        """Of each phase."""
        return (np.cumsum([phase.steps for phase in self.phases]) - 1).tolist()


class Discretiser:
    """`size` is that of the body, and `reach` that of the body and its margin, which may be 0.

    Unless `time_costs`, a plan would slow down for ever, so its duration is capped. Unless
    `phased`, all steps are equal.
    """

    def __init__(
        self,
        scenario: Scenario,
        size: float,
        reach: float,
        zones: SpeedMap,
        options: GridOptions,
        *,
        time_costs: bool,
        phased: bool,
    ) -> None:
        self.horizon, self.robot = scenario.horizon, scenario.robot
        self.integrator, self.position = scenario.integrator, kinematics_of(self.robot).position
        self.mobility, self.size, self.reach = Mobility.of(scenario.robot), size, reach
        if self.robot.tree and math.isinf(self.mobility.accel):
            fewest = options.fewest_for_arms
            options = replace(options, fewest_strides=fewest, steps_at_ends=fewest)
        self.zones, self.options, self.time_costs, self.phased = zones, options, time_costs, phased

    def first(self, query: Query, guess: Guess, variation: Variation) -> StartingPoint:
        """The grid on which `guess` is first solved."""
        horizon, mobility, options = self.horizon, self.mobility, self.options
        length = max(guess.length, 1e-3 * self.size)
        duration = max(guess.duration, 0.1 * self.size / mobility.top_speed)
        braking = mobility.top_speed / mobility.accel
        if not guess.is_timed:
            duration *= variation.slowness
            if any(query.start[speed] for speed in self.robot.speeds):  # it may have to turn back
                duration = max(duration, 2 * braking)
                length = max(length, mobility.top_speed * braking)
        if not variation.binds and guess.controls is None:
            guess = guess._replace(keeps_gears=False)
        recovery = min(guess.duration / 3, braking + self.size / mobility.top_speed)
        phases = phases_of(guess, query, self.position, self.zones, recovery * query.is_recovering)
        steps, final_steps = self._first_steps(guess, phases, length, duration, variation)

        durations = duration / options.duration_range, duration * options.duration_range
        if not self.time_costs:
            driving = max(max(query.distance, self.size) / mobility.top_speed, braking)
            durations = durations[0], max(options.longest * driving, duration)
        if horizon.steps and horizon.dt:
            durations = (duration := steps * horizon.dt), duration
        elif horizon.steps and horizon.max_dt:
            duration = min(duration, steps * horizon.max_dt)
            durations = duration / options.duration_range, steps * horizon.max_dt
        style, laxity = guess.style, variation.laxity
        if laxity != 1 and guess.is_clear:
            style = replace(style, b=laxity * style.b, obstacle_b=laxity * style.obstacle_b)
        start = StartingPoint(
            style=style,
            phases=phases,
            durations=durations,
            unit=max(self.reach, 2 * length / final_steps if guess.is_clear else length / 10),
            distance=query.distance if query.goal.link is None else length,
            length=length,
            growing=guess.growing,
            max_dt=(horizon.steps and horizon.max_dt) or math.inf,
            final_steps=final_steps,
        )
        counts = apportioned(phases, steps, self._least)
        return self._on_grid(start, counts, duration, guess.times, guess.states, guess.controls)

    def required(self, start: StartingPoint, solved: Trajectory) -> StartingPoint | None:
        """The grid for the plan, if `start` is too coarse or breaks `dt` or `max_dt`."""
        if (horizon := self.horizon).steps:
            return None
        start = _as_solved(start, solved.times)
        phases = start.phases
        if horizon.dt and not start.is_fixed:  # a finer grid may be a little slower
            counts = [math.ceil(1.002 * phase.duration / horizon.dt) for phase in phases]
            fixed = (sum(counts) * horizon.dt,) * 2
            return self._warm(replace(start, durations=fixed), counts, solved)
        if horizon.max_dt and np.diff(solved.times).max() > horizon.max_dt:
            max_dt = 0.999999 * horizon.max_dt
            steps = max(
                _rounded(1.03 * start.duration / max_dt + len(phases) - 1), start.final_steps
            )
            durations = start.durations[0], steps * max_dt
            grid = replace(start, durations=durations, max_dt=max_dt)
            return self._warm(grid, apportioned(phases, steps, 1), solved)
        if start.final_steps > start.steps:
            return self._warm(
                start, apportioned(start.phases, start.final_steps, self._least), solved
            )
        return None

    def finer(
        self, start: StartingPoint, solved: Trajectory, *, dynamics: bool
    ) -> StartingPoint | None:
        """Twice the steps if they may be chosen, or else a finer integrator for the `dynamics`."""
        start, counts = _as_solved(start, solved.times), [phase.steps for phase in start.phases]
        if not self.horizon.steps and not self.horizon.dt and 2 * start.steps <= MAX_STEPS:
            return self._warm(start, [2 * count for count in counts], solved)
        if dynamics and self.integrator == "rk4" and start.substeps < self.options.most_substeps:
            return self._warm(replace(start, substeps=4 * start.substeps), counts, solved)
        return None

    @property
    def _least(self) -> int:
        return self.options.steps_per_phase if self.phased else 1

    def _first_steps(
        self,
        guess: Guess,
        phases: list[Phase],
        length: float,
        duration: float,
        variation: Variation,
    ) -> tuple[int, int]:
        """Of the first grid, and of the plan's."""
        options = self.options
        if steps := self.horizon.steps:
            return steps, steps
        driving = self._steps_to_drive(length, duration)
        shunting = (
            options.steps_per_cusp * max(len(guess.cusps), len(phases) - 1) + options.steps_at_ends
        )
        factor = options.coarseness if self.integrator == "rk4" else options.euler_coarseness
        coarse = max(driving / factor, shunting, options.fewest_strides)
        final = (
            variation.fineness * max(driving, shunting) * (options.at_edges if guess.breaks else 1)
        )
        if self.phased:  # brief phases must not take their steps from the long ones
            shares = np.array([phase.duration for phase in phases]) / max(guess.duration, 1e-300)
            coarse, final = (np.maximum(shares * n, self._least).sum() for n in (coarse, final))
        final = _rounded(final)
        is_coarse = variation.coarse and guess.controls is None
        return min(_rounded(coarse), final) if is_coarse else final, final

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

    def _warm(self, start: StartingPoint, counts: list[int], solved: Trajectory) -> StartingPoint:
        growing = min(start.growing, Growing.TRAFFIC)
        start = replace(start, style=REFINED, growing=growing, final_steps=0)
        duration = min(max(start.duration, start.durations[0]), start.durations[1])
        return self._on_grid(start, counts, duration, *solved)

    def _on_grid(
        self,
        start: StartingPoint,
        counts: list[int],
        duration: float,
        times: Array,
        states: Array | None,
        controls: Array | None,
    ) -> StartingPoint:
        """A motion on `counts` steps in each of the phases, stretched to `duration`."""
        pairs = zip(start.phases, counts, strict=True)
        phases = [phase._replace(steps=min(count, MAX_STEPS)) for phase, count in pairs if count]
        nodes = node_times(phases)
        if states is not None:
            states = interpolated(nodes * (times[-1] / nodes[-1]), times, states)
        if controls is not None:
            middles = (nodes[1:] + nodes[:-1]) * (times[-1] / nodes[-1] / 2)
            controls = controls[np.searchsorted(times, middles) - 1]
        is_even = start.is_fixed or not self.phased
        shares = [p.steps / (len(nodes) - 1) if is_even else p.duration / nodes[-1] for p in phases]
        phases = [p._replace(duration=s * duration) for p, s in zip(phases, shares, strict=True)]
        return replace(start, phases=phases, states=states, controls=controls)


def _as_solved(start: StartingPoint, times: Array) -> StartingPoint:
    """With the durations that its phases came to have."""
    spans = np.diff(times[[0, *(step + 1 for step in start.last_steps)]]).tolist()
    pairs = zip(start.phases, spans, strict=True)
    return replace(start, phases=[phase._replace(duration=span) for phase, span in pairs])


def _rounded(steps: float) -> int:
    return ROUND * math.ceil(steps / ROUND - 1e-9)
