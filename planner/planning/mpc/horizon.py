"""The tracking problem on one horizon, as the rungs of the fallback ladder.

Every motion goes through the independent verifier, in the user's frame.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from planner.checks import Array
from planner.continuation.status import Status
from planner.native import stopwatch
from planner.ocp.mpc import receding
from planner.ocp.mpc.fallback import Assessment, FallbackLadder, Solve
from planner.ocp.mpc.result import ControlStep, StepStatus
from planner.ocp.stages import DT, DURATIONS, START_TIME
from planner.planning.active_set import ActiveSet
from planner.planning.formulation import Formulation
from planner.planning.local import Allowance, HomotopySolver, Iterate
from planner.planning.mpc.design import Design
from planner.planning.mpc.disturbance import DriftObserver
from planner.planning.mpc.guide import Guide, Situation
from planner.planning.mpc.options import LARGEST, OPTIONS
from planner.planning.mpc.problem import SHORTFALL, tracking_problem
from planner.planning.mpc.resumable import ResumableDescent
from planner.planning.tasks.avoidance import Slots
from planner.planning.verify import STRICT, Fault, Verdict
from planner.world.growth import Growing

_ENDED = (Status.SOLVED, Status.SINGULAR_END)  # an end that did not settle is still worth checking
_ON_STATE = {"collision", "bounds", "limit", "zone"}  # the faults that a bad start may bring
_UNCHECKED = Verdict((Fault("collision", None, "solving left no time to check the stop"),))


class TrackingHorizon(FallbackLadder):
    """With an `observer`, the robots of the formulation and of the verifier take its drift."""

    def __init__(
        self,
        design: Design,
        formulation: Formulation,
        slots: Sequence[Slots],
        seed: int,
        observer: DriftObserver | None,
    ) -> None:
        problem, avoidance = tracking_problem(formulation, design, slots)
        tracker = ResumableDescent(max_iterations=OPTIONS.cold_iterations)
        super().__init__(problem.engine, tracker, design.horizon)
        self.design, self._observer, self._rng = design, observer, np.random.default_rng(seed)
        homotopy, self._at = self.homotopy, problem.transcription.at
        homotopy.global_params[DT] = design.dt
        homotopy.global_params[DURATIONS.stop :] = problem.global_params[DURATIONS.stop :]
        homotopy.stage_params[:, self._at("pad")] = OPTIONS.pad * design.stride
        if not design.robot.is_planar_vehicle:
            homotopy.stage_params[:, self._at("limit pad")] = OPTIONS.limit_pad
        homotopy.scale(problem.sizes, problem.sizes**-2.0, 1.0)
        self._obstacles = ActiveSet(homotopy, avoidance, slots, formulation.options.obstacles)
        self._offsets = design.dt * np.arange(design.horizon + 1.0)
        self._spares = problem.scheme.spares
        self._check_seconds = 0.0  # what a motion's check typically takes
        # The λ and the iterations of a curve that the deadline cut short. Its point is in memory.
        self._unfinished: tuple[float, int] | None = None
        self._has_solution = False  # whether a curve has ended in this step
        self._stop: Assessment | None = None  # this step's braking, once it has been checked
        self._now: Situation
        self._is_route = self._is_braking = self._has_tried_route = False

    def shift(self, count: int) -> None:
        if self._unfinished and self._is_braking:  # the robot is not making that motion
            return
        super().shift(count)
        for _ in range(count):
            self._obstacles.shift()

    def restore(self, point: Array) -> None:
        if self._unfinished:
            return
        has_moved = not np.array_equal(point, self.save())
        super().restore(point)
        if has_moved and not self._obstacles.complete:  # the slots may have changed hands since
            self._fill()

    def forget(self) -> None:
        super().forget()
        self._unfinished = None

    def local(self, given: Array) -> Array:
        """A state in the solver's frame, with its angles turned to meet the last solution's."""
        kinematics, state = self.design.kinematics, given - self.design.shift
        if self.is_warm or self._unfinished:
            state = kinematics.nearest(state, self.homotopy.states[0])
        return state - kinematics.offset(state, self.design.nowhere)

    def following(self, state: Array, control: Array) -> Array:
        """The next state. Where the model has none, a standstill, which the verifier refuses."""
        following = self.homotopy.advance(state, control)
        return following if all(abs(x) <= LARGEST for x in following.tolist()) else state

    def take_drift(self) -> None:
        """Put the observer's estimate into the model."""
        if self._observer is not None:
            drift = self._observer.drift
            self.homotopy.global_params[self._at("model")][-len(drift) :] = drift

    def step(self, now: Situation, guide: Guide, cushions: Array | None) -> ControlStep:
        """The best motion along the guide's window. `cushions` may widen those of its steps."""
        homotopy, self._now, self._is_route = self.homotopy, now, guide.is_route
        if guide.is_rerouted:  # the last solution is no place to start
            self.is_warm, self._unfinished, self._has_tried_route = False, None, False
        homotopy.states[0] = now.state
        homotopy.global_params[START_TIME] = now.world.clock(now.time)
        window = homotopy.stage_params[:, self._at("reference")]
        window[:] = guide.window
        if cushions is not None:
            window[:, -1] = np.maximum(window[:, -1], cushions)
        if self._observer is not None:
            points = window[:, : len(now.state) + len(self.design.control_sizes)]
            points[:] = self._observer.cancelled(points)
        if self.is_warm:  # so near λ = 1 nothing has far to grow, and pivots take time to find
            self._obstacles.growing = Growing.NOTHING
        if (self.is_warm or self._unfinished) and not self._obstacles.carry_over(now.world.scene):
            self._fill()
        self._has_solution, self._stop = False, None
        step = self.choose(now.time + self._offsets, now.deadline)
        self._is_braking = step.status is StepStatus.BRAKING
        return step

    def reserve(self, allowed: float) -> float:
        """Of the seconds `allowed` for a step, those to set aside for after solving."""
        least, most = (share * allowed for share in OPTIONS.reserve_range)
        reserve = min(max(OPTIONS.reserve * self._check_seconds, least), most)
        # A solve that is starved gets more, as there is no last solution to check after it.
        return OPTIONS.starved * reserve if self._is_braking and self._unfinished else reserve

    def stop_after(self, control: Array) -> Array:
        """The states, in the user's frame, under `control` for a step and then under the brake."""
        return self._rolled_out([control])[0] + self.design.shift

    def rehearse(self, now: Situation) -> None:
        """Check a motion, so that no step is the first to, and learn how long that takes."""
        self._now = now
        for _ in range(2):
            self._check_seconds, self._stop = 0.0, None
            self.assess_braking()

    def solve_warm(self, deadline: float) -> Status:
        self._look_round()
        status = super().solve_warm(deadline)
        return self._conclude(status, self.homotopy.frame.item(0), self.iterations, deadline)

    def cold_starts(self, remaining: Array) -> Iterator[Solve]:
        """From the reference, unless it may lead through obstacles; then from a stop."""
        if unfinished := self._unfinished:
            yield partial(self._resume, *unfinished)
        # A deadline may leave time for one alone, so the two take turns.
        if self._is_route and not (self._has_tried_route and self._now.due < math.inf):
            yield self._solve_from_the_reference
        yield self._solve_from_a_stop

    def assess_solution(self, source: StepStatus, status: Status) -> Assessment | None:
        if status is Status.ITERATION_LIMIT and self._unfinished:
            return self._assess_unfinished(source)
        if status not in _ENDED:
            return None
        controls = self.homotopy.controls[:, : len(self.design.control_sizes)].copy()
        self._has_solution = True
        return self._assess(source, self.homotopy.states, controls)

    def assess_previous(self, remaining: Array) -> Assessment:
        if self.iterations and self._is_short_of(OPTIONS.falling_back):  # solving used the time up
            return self.assess_braking()
        return self._assess(StepStatus.PREVIOUS, *self._rolled_out(list(remaining)))

    def assess_braking(self) -> Assessment:
        self._stop = self._stop or self._assess(StepStatus.BRAKING, *self._rolled_out())
        return self._stop

    def _solve_from_the_reference(self, deadline: float) -> Status:
        self._has_tried_route = True
        window = self.homotopy.stage_params[:, self._at("reference")]
        n, m = len(self.design.state_sizes), len(self.design.control_sizes)
        return self._solve_cold(window[:, :n], window[:, n : n + m], deadline)

    def _solve_from_a_stop(self, deadline: float) -> Status:
        self._has_tried_route &= self._has_solution  # then this curve could not be resumed
        states, controls = self._rolled_out()
        return self._solve_cold(states[1:], controls, deadline)

    def _solve_cold(self, states: Array, controls: Array, deadline: float) -> Status:
        """Follow a curve from λ = 0 at a guess for each step, which need not obey the dynamics."""
        homotopy = self.homotopy
        homotopy.forget_multipliers()
        homotopy.controls[:] = 0
        for array, guess, sizes in (
            (homotopy.states[1:], states, self.design.state_sizes),
            (homotopy.controls, controls, self.design.control_sizes),
        ):
            jitter = receding.OPTIONS.jitter * self._rng.uniform(-1, 1, guess.shape)
            array[:, : len(sizes)] = guess + sizes * jitter
        self._fill()
        self._look_round(has_looked=True)
        homotopy.relax(OPTIONS.cold_b, OPTIONS.cold_c)
        homotopy.randomise(self._rng)
        return self._descend(0.0, 0, deadline)

    def _resume(self, lam: float, spent: int, deadline: float) -> Status:
        """Go on with a curve that the deadline cut short, since begun anew it might never end."""
        self._look_round()
        # Re-anchoring needs some of the curve left, the more so if the problem has moved on.
        latest = OPTIONS.latest_resumption if self._is_braking else receding.OPTIONS.warm_lambda
        return self._descend(min(lam, latest), spent, deadline)

    def _descend(self, lam: float, spent: int, deadline: float) -> Status:
        allowance = Allowance(deadline, effort=1 - spent / OPTIONS.cold_iterations)
        iterate = Iterate(self.homotopy, self._obstacles)
        status, lam, work = HomotopySolver(self.tracker).solve(iterate, lam, allowance)
        self.iterations += work.iterations
        assert status is not None  # it has no rival to give up for
        return self._conclude(status, lam, spent + work.iterations, deadline)

    def _conclude(self, status: Status, lam: float, spent: int, deadline: float) -> Status:
        """Solve again while a solution is too fast for a zone, and note a curve that is late."""
        for _ in range(OPTIONS.zone_rounds if self.design.zones else 0):
            if status not in _ENDED or not self._limit_speeds(afresh=False):
                break
            status = super().solve_warm(deadline)
        self._unfinished = None
        if status is Status.TIMEOUT and not self._has_solution:
            self.is_warm, self._unfinished = False, (max(lam, 0.0), spent)
            if lam >= OPTIONS.usable:
                return Status.ITERATION_LIMIT  # for the ladder checks nothing that is late
        return status

    def _assess_unfinished(self, source: StepStatus) -> Assessment | None:
        """Near its end a curve has nearly the best controls, which serve if their motion passes."""
        if self._is_short_of(OPTIONS.last_check):
            return None
        homotopy = self.homotopy
        states = homotopy.states.copy()
        controls = homotopy.controls[:, : len(self.design.brake.trim)]
        controls[:] = self.design.brake.admit(controls)
        homotopy.roll_out()
        found = self._assess(source, homotopy.states, controls.copy())
        homotopy.states[:] = states
        if not (found.step.verified or found.is_final):
            return None
        self._unfinished = None
        found.step.remark("the deadline cut the solve short")
        return found

    def _look_round(self, *, has_looked: bool = False) -> None:
        """Bring the obstacles and the speed limits of each step up to date with the point."""
        if not (self._obstacles.complete or has_looked):
            self._obstacles.intrusion()
            self._obstacles.update()
        self._obstacles.hold_lines()
        if self.design.zones:
            self._limit_speeds(afresh=True)

    def _limit_speeds(self, *, afresh: bool) -> bool:
        """Limit the steps that are near a zone; unless `afresh`, only if one in it has no limit."""
        design, zones = self.design, self.design.zones
        positions = self.homotopy.states[:, design.kinematics.position]
        longest = self.homotopy.stage_params[:, self._at("longest step")][:, 0]
        if afresh:
            longest[:] = OPTIONS.unlimited * design.stride
        elif (longest <= design.dt * zones.on_steps(positions, design.stride / 8)).all():
            return False
        limits = OPTIONS.zone_share * design.dt * zones.on_steps(positions, design.stride / 2)
        np.minimum(longest, limits, out=longest)
        return True

    def _fill(self) -> None:
        scene = self._now.world.scene
        self._obstacles.fill(scene, np.arange(len(scene.discs)), unit=self.design.unit)

    def _rolled_out(self, first: Sequence[Array] = ()) -> tuple[Array, Array]:
        """The motion under the `first` controls, and then under the brake."""
        design, brake, steps = self.design, self.design.brake, self.design.horizon
        states = np.empty((steps + 1, len(design.shift)))
        controls = np.empty((steps, len(brake.trim)))
        states[0], held = self._now.state, self._observer.at_rest() if self._observer else None
        for k, state in enumerate(states[:-1]):
            controls[k] = first[k] if k < len(first) else brake(state + design.shift, held)
            states[k + 1] = self.following(state, controls[k])
            if k >= len(first) and states[k + 1].tolist() == state.tolist():
                states[k:], controls[k:] = state, controls[k]
                break
        return states, controls

    def _assess(self, status: StepStatus, states: Array, controls: Array) -> Assessment:
        given, state, time, world, *_ = self._now
        prediction = states + (given - state)
        prediction[0] = given
        clock, inputs, begun = world.clock(time) + self._offsets, controls, stopwatch.now()
        if self._observer is not None:
            inputs = np.hstack([controls, np.tile(self._observer.drift, (len(controls), 1))])
        hurried = self._is_short_of(OPTIONS.measuring)
        if (
            status is StepStatus.BRAKING
            and self.iterations
            and self._is_short_of(OPTIONS.last_check)
        ):
            verdict = _UNCHECKED
        else:
            verdict = world.verifier.screen_horizon(clock, prediction, inputs, hurried=hurried)
            self._note_check(stopwatch.now() - begun)
        step = ControlStep(
            status=status, verified=verdict.passed, message="", times=time + self._offsets,
            prediction=prediction, controls=controls,
        )  # fmt: skip
        if verdict.passed:
            return Assessment(step)
        step.message, controls[0] = verdict.message, self.design.brake.admit(controls[0])
        if hurried:
            return self._guess_harm(step)
        if status in (StepStatus.WARM, StepStatus.COLD):
            began_well = world.verifier.check_horizon(clock[:1], [given], []).passed
            step.status = StepStatus.EVADING if began_well else StepStatus.ESCAPING
        is_way_out = step.status is StepStatus.ESCAPING and self._drives_out(verdict)
        return Assessment(step, self._harm(verdict), is_final=is_way_out)

    def _guess_harm(self, step: ControlStep) -> Assessment:
        """With no time to measure: brake, unless the solver's own figures show a way out."""
        design = self.design
        if step.status not in (StepStatus.WARM, StepStatus.COLD):
            return Assessment(step, LARGEST if step.status is StepStatus.BRAKING else math.inf)
        spares = self.homotopy.controls[:, len(design.brake.trim) :]
        depths = spares[:, SHORTFALL : self._spares].sum(axis=1)  # beyond the margin or a limit
        is_way_out = depths[-1] < OPTIONS.pad < depths[0] and depths.max() <= 2 * depths[0]
        step.status = StepStatus.ESCAPING if is_way_out else StepStatus.EVADING
        return Assessment(step, 0.0 if is_way_out else math.inf, is_final=bool(is_way_out))

    def _is_short_of(self, checks: float) -> bool:
        """Whether the step has less time left than so many typical checks take."""
        return stopwatch.now() + checks * self._check_seconds > self._now.due

    def _note_check(self, seconds: float) -> None:
        """Move the typical time a little towards this one, so that it follows their median."""
        usual, factor = self._check_seconds, 1 + OPTIONS.timing_gain
        self._check_seconds = usual * (factor if seconds > usual else 1 / factor) or seconds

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
