"""One step of control in a scenario: which motions are tried, in what order, and which is taken.

The order is a warm solve, cold solves, the rest of the last verified plan, and braking. The first
that the independent verifier passes is taken. If it passes none, the least harmful is.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.status import Status
from planner.native import stopwatch
from planner.native.buffers import SYMBOLIC
from planner.ocp.engine import Method
from planner.ocp.receding import COMPLEMENTARITY, Step
from planner.planning.formulation import Formulation
from planner.planning.mpc.arrival import Arrival
from planner.planning.mpc.braking import Brake
from planner.planning.mpc.guidance import for_guidance, with_reserve
from planner.planning.mpc.guide import Guide
from planner.planning.mpc.horizon import REFILLS, Horizon
from planner.planning.mpc.problem import Scales
from planner.planning.mpc.reference import Layout
from planner.planning.mpc.surroundings import Surroundings, listed, slots_for
from planner.planning.options import DEFAULT
from planner.planning.pipeline import Pipeline
from planner.planning.planner import as_goal
from planner.planning.scenario import Scenario
from planner.planning.verify import Verdict, Verifier
from planner.robots.kinematics import whole_turns
from planner.robots.mobility import Mobility
from planner.world.pieces import Pieces

HORIZON, DT = 25, 0.1
CUSHION = 0.5  # in strides, and at most half that many times the body's size
LARGEST = 1e20
ENDED = (Status.SOLVED, Status.SINGULAR_END)  # an end that did not settle is still worth checking
CARRIED = 20  # discs that are cheaper to carry on every step than to choose among
FOCUS = 30.0  # the most by which the weight on the controls falls as the goal comes near


class Pilot:
    def __init__(
        self,
        scenario: Scenario,
        *,
        horizon: int | None,
        dt: float | None,
        seed: int,
        compiled: bool,
        delay: bool,
        cushion: float | None = None,
        expect: Any = (),
    ) -> None:
        self.scenario, robot = scenario, scenario.robot
        self.horizon, self.dt = horizon or HORIZON, dt or min(DT, scenario.horizon.max_dt or DT)
        scenario = for_guidance(scenario, self.dt)
        mobility, verifier = Mobility.of(robot), Verifier(scenario)
        with SYMBOLIC:
            self.brake = Brake(robot, mobility, self.dt)
        method = Method.of(complementarity=COMPLEMENTARITY, compiled=compiled)
        formulation, expected = Formulation(scenario, method, DEFAULT), listed(expect)
        known = Pieces.of([*scenario.obstacles, *expected])
        parts = formulation.kinematics.parts
        setup = Pipeline(
            with_reserve(scenario, self.brake),
            Method.of(compiled=compiled),
            slots=slots_for(parts, known),
        )
        scales = Scales.of(robot, mobility, formulation.reach, self.dt)
        if cushion is None:
            cushion = CUSHION * min(scales.stride, formulation.size / 2)
        cushion = checks.number("cushion", cushion, at_least=0)
        self.layout = Layout(
            robot, scales, self.brake, self.horizon, self.dt, cushion, scenario.integrator == "rk4"
        )
        self.solver = Horizon(formulation, slots_for(parts, known, CARRIED), self.layout, seed=seed)
        setup.prepare()

        self._shift = np.append(formulation.origin, np.zeros(len(scenario.start) - 2))
        self._offsets = self.dt * np.arange(self.horizon + 1.0)
        self._hitches = [
            (robot.state_names.index(limit.minus), robot.state_names.index(limit.names[0]))
            for limit in robot.limits
            if limit.minus and limit.minus in [robot.state_names[i] for i in robot.angles]
        ]
        self._time: float | None = None
        self._plan = np.empty((0, len(robot.control_names)))  # what is left of the last verified
        self._end: Array | None = None  # the last prediction
        self._pending = self.brake(scenario.start) if delay else None  # the control under way
        self.world = Surroundings(setup, verifier, scenario.obstacles, scenario.obstacles, 0.0)
        self.arrival = Arrival(robot, scenario.goal, passing=not self.brake.stops)
        self.guide = Guide(self.layout, self._shift, scenario.goal, seed)
        self.guide.search(self.world, self._local(scenario.start), 0.0, math.inf, first=True)

    def step(
        self, given: Any, now: float | None, deadline: float, goal: Any, path: Any, obstacles: Any
    ) -> Step:
        guide, receding, robot = self.guide, self.solver.receding, self.scenario.robot
        given = robot.full_state("state", given)
        if max(map(abs, given.tolist())) > LARGEST:
            raise InputError(f"state: an entry is beyond {LARGEST:g}")
        if now is None:
            now = 0.0 if self._time is None else self._time + self.dt
        steps = 0.0 if self._time is None else (now - self._time) / self.dt
        # Everything is read before anything is changed, so that bad input leaves no trace.
        world = self.world if obstacles is None else self.world.updated(obstacles, now)
        reference = None if path is None else guide.read(path)
        if goal is not None:
            self.arrival = self.arrival.at(as_goal(goal, guide.goal))
            guide.head_for(self.arrival.goal)
        if reference is not None:
            guide.follow(reference)
        changed, self.world, self._time = world is not self.world, world, now

        self._recede(round(max(min(steps, 1e9), -1)))
        miss, arrived = self.arrival.measure(given)
        if self._pending is not None:
            given = self._following(given - self._shift, self._pending) + self._shift
            now += self.dt
        state = self._local(given)
        settling = arrived or (guide.reference.is_spent and self._is_arriving())
        due = guide.advance(state, 0 if reference else max(steps, 0), self._end, settling)
        due = due or guide.is_cut(world, changed)
        if due and guide.search(world, state, now, deadline) and not self._follows_reference():
            receding.is_warm = False
        receding.iterations = 0
        step = self._choose(given, state, now, deadline, miss)
        step.iterations, step.arrived = receding.iterations, arrived
        step.replanned = due and guide.plan.status != "invalid_start"
        if self._pending is not None:
            self._pending = step.control.copy()
        if guide.trouble:
            step.message = "; ".join(filter(None, [step.message, guide.trouble]))
        return step

    def _recede(self, count: int) -> None:
        receding = self.solver.receding
        if receding.is_warm and 0 <= count <= self.horizon:
            self.solver.shift(count)
        else:
            receding.is_warm, self._end = False, None
        self._plan = self._plan[count if count >= 0 else self.horizon :]

    def _local(self, given: Array) -> Array:
        """The state in the solver's frame, with its angles turned to meet the last solution's."""
        state, receding = given - self._shift, self.solver.receding
        if receding.is_warm:
            expected = receding.homotopy.states[0]
            for angle in self.scenario.robot.angles:
                state[angle] -= whole_turns(state.item(angle) - expected.item(angle))
        for trailing, leading in self._hitches:
            state[trailing] -= whole_turns(state.item(trailing) - state.item(leading))
        return state

    def _is_arriving(self) -> bool:
        """Whether the last prediction meets the goal halfway, and so is not putting it off."""
        return self._end is not None and self.arrival.is_met(
            self._end[self.horizon // 2] + self._shift
        )

    def _follows_reference(self) -> bool:
        errors = self.solver.receding.homotopy.states[:, :2] - self.guide.reference.ahead[:, :2]
        return bool(np.abs(errors).max() < self.layout.scales.span)

    def _choose(self, given: Array, state: Array, now: float, deadline: float, miss: float) -> Step:
        receding, scales, clock = self.solver.receding, self.layout.scales, self.world.clock(now)
        # Near the goal, a small error would not be worth the controls that it takes to sidestep.
        focus = min(max(scales.span / max(miss, self.arrival.goal.tolerance, 1e-300), 1.0), FOCUS)
        aim, site = self.guide.reference.aim, self.world.scene
        self.solver.pose(site, state, clock, aim, focus)
        best: tuple[float, Step, Array | None, Verdict] | None = None
        for status, states, controls in self._candidates(state, clock, deadline):
            prediction = states + (given - state)
            prediction[0] = given
            verdict = self.world.verifier.check_horizon(clock + self._offsets, prediction, controls)
            step = Step(
                status=status, verified=verdict.passed, message="", times=now + self._offsets,
                prediction=prediction, controls=controls,
            )  # fmt: skip
            solved = status in ("warm", "cold")
            if verdict.passed:
                self._end = states
                if solved:
                    self._plan, receding.is_warm = controls.copy(), True
                else:
                    step.message = "no clear solution was found" + (
                        " before the deadline" if stopwatch.now() > deadline else ""
                    )
                return step
            harm = self._harm(verdict)
            if best is None or harm < best[0]:
                best = harm, step, receding.point.copy() if solved else None, verdict
            if solved and self._drives_out(verdict, given, clock):
                break
        assert best is not None
        _, step, point, verdict = best
        if point is not None and not np.array_equal(point, receding.point):
            self.solver.restore(point)
        receding.is_warm |= point is not None
        if point is not None:
            step.status = "escaping" if self._is_inside(given, clock) else "evading"
        step.message, self._end = verdict.message, step.prediction - (given - state)
        step.controls[0] = self.brake.admit(step.controls[0])
        return step

    def _candidates(
        self, state: Array, clock: float, deadline: float
    ) -> Iterator[tuple[str, Array, Array]]:
        solver, receding, m = self.solver, self.solver.receding, len(self.brake.trim)
        homotopy, guesses = receding.homotopy, []
        moved = receding.point.copy() if receding.is_warm else None

        def solution(status: str) -> tuple[str, Array, Array]:
            return status, homotopy.states.copy(), homotopy.controls[:, :m].copy()

        for _ in range(REFILLS * receding.is_warm):
            if stopwatch.now() > deadline or solver.warm(deadline) not in ENDED:
                break
            yield solution("warm")
            if not solver.refill():
                break
        previous = self._driven(state, self._plan)
        if not self.guide.reference.by_clock:
            guesses.append(self.guide.reference.guess(state))
        if len(self._plan):
            # It keeps to the same side of each obstacle, so it leads unless the route is new.
            guesses.insert(0 if moved is not None else len(guesses), previous)
        guesses.append(braking := self._driven(state, self._plan[:0]))
        for guess in guesses:
            if stopwatch.now() > deadline:
                break
            loose = guess is braking or self._is_inside(state + self._shift, clock)
            if solver.cold(*guess, deadline, loose=loose) in ENDED:
                yield solution("cold")
        if moved is not None:
            solver.restore(moved)
        if len(self._plan):
            yield "previous", *previous
        self._plan = self._plan[:0]
        yield "braking", *braking

    def _driven(self, state: Array, plan: Array) -> tuple[Array, Array]:
        """The motion under the controls of `plan`, and then under the brake."""
        states, controls = [state], []
        for k in range(self.horizon):
            controls.append(plan[k] if k < len(plan) else self.brake(states[k] + self._shift))
            states.append(self._following(states[k], controls[k]))
        return np.array(states), np.array(controls)

    def _following(self, state: Array, control: Array) -> Array:
        """The next state. Where the model has none, a standstill, which the verifier refuses."""
        following = self.solver.receding.advance(state, control)
        return following if np.abs(following).max() <= LARGEST else state

    def _harm(self, verdict: Verdict) -> float:
        """Depth inside the margin and excess over limits; the sooner, the worse."""
        if math.isnan(verdict.clearance):
            return math.inf
        depths = np.maximum(self.scenario.margin - verdict.step_clearances, 0)
        others = [fault.amount for fault in verdict.faults if fault.kind != "collision"]
        return float(
            depths @ np.linspace(1, 0.1, self.horizon) + self.layout.scales.stride * sum(others)
        )

    def _drives_out(self, verdict: Verdict, given: Array, clock: float) -> bool:
        """Whether a prediction breaks the rules only on its way out from a bad start."""
        if any(fault.kind not in ("collision", "bounds", "limit") for fault in verdict.faults):
            return False
        depths = self.scenario.margin - verdict.step_clearances
        inside = depths > 1e-6
        return bool(
            not (inside[1:] > inside[:-1]).any()
            and depths.max() <= max(depths[0], 0) + self.layout.scales.stride / 2
            and self._is_inside(given, clock)
        )

    def _is_inside(self, given: Array, clock: float) -> bool:
        return not self.world.verifier.check_horizon([clock], [given], []).passed
