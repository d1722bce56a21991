"""The tracking problem on one horizon, as the rungs of the fallback ladder.

Every motion goes through the independent verifier, in the user's frame.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.descent import Descent
from planner.continuation.status import Status
from planner.ocp.mpc import receding
from planner.ocp.mpc.fallback import Assessment, FallbackLadder, Solve
from planner.ocp.mpc.result import ControlStep, StepStatus
from planner.ocp.stages import DT, DURATIONS, START_TIME
from planner.planning.active_set import ActiveSet
from planner.planning.formulation import Formulation
from planner.planning.local import Allowance, HomotopySolver, Iterate
from planner.planning.mpc.design import Design
from planner.planning.mpc.environment import Environment
from planner.planning.mpc.options import LARGEST, OPTIONS
from planner.planning.mpc.problem import tracking_problem
from planner.planning.mpc.reference import Reference
from planner.planning.tasks.avoidance import Slots
from planner.planning.verify import STRICT, Verdict

_ENDED = (Status.SOLVED, Status.SINGULAR_END)  # an end that did not settle is still worth checking
_ON_STATE = {"collision", "bounds", "limit"}  # the faults that a bad start may bring with it


class Sample(NamedTuple):
    """Where and when a horizon begins, and what it is to follow and to avoid."""

    given: Array  # the state in the user's frame
    state: Array  # and in the solver's
    time: float
    reference: Reference
    world: Environment


class TrackingHorizon(FallbackLadder):
    def __init__(
        self, design: Design, formulation: Formulation, slots: Sequence[Slots], seed: int
    ) -> None:
        problem, avoidance = tracking_problem(formulation, design, slots)
        tracker = Descent(max_iterations=OPTIONS.cold_iterations)
        super().__init__(problem.engine, tracker, design.horizon)
        self.design, self._rng = design, np.random.default_rng(seed)
        homotopy, self._at = self.homotopy, problem.transcription.at
        homotopy.global_params[DT] = design.dt
        homotopy.global_params[DURATIONS.stop :] = problem.global_params[DURATIONS.stop :]
        homotopy.stage_params[:, self._at("pad")] = OPTIONS.pad * design.stride
        homotopy.scale(problem.sizes, problem.sizes**-2.0, 1.0)
        self._obstacles = ActiveSet(homotopy, avoidance, slots, formulation.options.obstacles)
        self._offsets = design.dt * np.arange(design.horizon + 1.0)
        self._sample: Sample

    def shift(self, count: int) -> None:
        super().shift(count)
        for _ in range(count):
            self._obstacles.shift()

    def restore(self, point: Array) -> None:
        has_moved = not np.array_equal(point, self.save())
        super().restore(point)
        if has_moved and not self._obstacles.complete:  # the slots may have changed hands since
            self._fill()

    def local(self, given: Array) -> Array:
        """A state in the solver's frame, with its angles turned to meet the last solution's."""
        kinematics, state = self.design.kinematics, given - self.design.shift
        if self.is_warm:
            state = kinematics.nearest(state, self.homotopy.states[0])
        return state - kinematics.offset(state, np.zeros_like(state[kinematics.position]))

    def following(self, state: Array, control: Array) -> Array:
        """The next state. Where the model has none, a standstill, which the verifier refuses."""
        following = self.homotopy.advance(state, control)
        return following if np.abs(following).max() <= LARGEST else state

    def step(self, sample: Sample, deadline: float, *, rerouted: bool) -> ControlStep:
        """The best motion from `sample`. If `rerouted`, the last solution is no place to start."""
        homotopy, self._sample = self.homotopy, sample
        self.is_warm &= not rerouted
        homotopy.states[0] = sample.state
        homotopy.global_params[START_TIME] = sample.world.clock(sample.time)
        homotopy.stage_params[:, self._at("reference")] = sample.reference.window
        if self.is_warm and not self._obstacles.carry_over(sample.world.scene):
            self._fill()
        return self.choose(sample.time + self._offsets, deadline)

    def solve_warm(self, deadline: float) -> Status:
        if not self._obstacles.complete:
            self._obstacles.intrusion()
            self._obstacles.update()
        self._obstacles.hold_lines()
        return super().solve_warm(deadline)

    def cold_starts(self, remaining: Array) -> Iterator[Solve]:
        """From the reference, unless it may lead through obstacles; then from a stop."""
        if not self._sample.reference.by_clock:
            yield partial(self._solve_cold, *self._sample.reference.guess(self._sample.state))
        yield partial(self._solve_cold, *self._rolled_out())

    def assess_solution(self, source: StepStatus, status: Status) -> Assessment | None:
        if status not in _ENDED:
            return None
        controls = self.homotopy.controls[:, : len(self.design.control_sizes)].copy()
        return self._assess(source, self.homotopy.states, controls)

    def assess_previous(self, remaining: Array) -> Assessment:
        return self._assess(StepStatus.PREVIOUS, *self._rolled_out(list(remaining)))

    def assess_braking(self) -> Assessment:
        return self._assess(StepStatus.BRAKING, *self._rolled_out())

    def _solve_cold(self, states: Array, controls: Array, deadline: float) -> Status:
        """Follow a curve from λ = 0 at a guess, which need not obey the dynamics."""
        homotopy = self.homotopy
        homotopy.forget_multipliers()
        homotopy.controls[:] = 0
        for array, guess, sizes in (
            (homotopy.states[1:], states[1:], self.design.state_sizes),
            (homotopy.controls, controls, self.design.control_sizes),
        ):
            jitter = receding.OPTIONS.jitter * self._rng.uniform(-1, 1, guess.shape)
            array[:, : len(sizes)] = guess + sizes * jitter
        self._fill()
        self._obstacles.hold_lines()
        homotopy.relax(OPTIONS.cold_b, OPTIONS.cold_c)
        homotopy.randomise(self._rng)
        iterate = Iterate(homotopy, self._obstacles)
        result = HomotopySolver(self.tracker).solve(iterate, 0.0, Allowance(deadline))
        self.iterations += result.work.iterations
        assert result.status is not None  # it has no rival to give up for
        return result.status

    def _fill(self) -> None:
        scene = self._sample.world.scene
        self._obstacles.fill(scene, np.arange(len(scene.discs)), unit=self.design.unit)

    def _rolled_out(self, first: Sequence[Array] = ()) -> tuple[Array, Array]:
        """The motion under the `first` controls, and then under the brake."""
        design, states, controls = self.design, [self._sample.state], []
        for k in range(design.horizon):
            controls.append(first[k] if k < len(first) else design.brake(states[k] + design.shift))
            states.append(self.following(states[k], controls[k]))
        return np.array(states), np.array(controls)

    def _assess(self, status: StepStatus, states: Array, controls: Array) -> Assessment:
        given, state, time, _, world = self._sample
        prediction = states + (given - state)
        prediction[0] = given
        clock = world.clock(time) + self._offsets
        verdict = world.verifier.check_horizon(clock, prediction, controls)
        step = ControlStep(
            status=status, verified=verdict.passed, message="", times=time + self._offsets,
            prediction=prediction, controls=controls,
        )  # fmt: skip
        if verdict.passed:
            return Assessment(step)
        step.message, controls[0] = verdict.message, self.design.brake.admit(controls[0])
        if status in (StepStatus.WARM, StepStatus.COLD):
            began_well = world.verifier.check_horizon(clock[:1], [given], []).passed
            step.status = StepStatus.EVADING if began_well else StepStatus.ESCAPING
        is_way_out = step.status is StepStatus.ESCAPING and self._drives_out(verdict)
        return Assessment(step, self._harm(verdict), is_final=is_way_out)

    def _harm(self, verdict: Verdict) -> float:
        """Depth inside the margin and excess over limits, as one length."""
        if math.isnan(verdict.clearance):
            return math.inf
        depths = np.maximum(self.design.margin - verdict.step_clearances, 0)
        excess = sum(fault.amount for fault in verdict.faults if fault.kind != "collision")
        return float(depths.sum() + self.design.stride * excess)

    def _drives_out(self, verdict: Verdict) -> bool:
        """Whether a motion from a bad start goes hardly deeper, and stays out once it is out."""
        if math.isnan(verdict.clearance) or {fault.kind for fault in verdict.faults} - _ON_STATE:
            return False
        depths = self.design.margin - verdict.step_clearances
        inside = depths > STRICT.clearance
        goes_deeper = depths.max() > max(depths[0], 0) + self.design.stride / 2
        return not (goes_deeper or (inside[1:] > inside[:-1]).any())
