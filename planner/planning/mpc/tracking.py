"""The tracking MPC: it follows a global plan through a scenario, or a user's reference."""

import gc
import math
from dataclasses import replace
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.native import stopwatch
from planner.ocp.engine import Method
from planner.ocp.mpc.receding import COMPLEMENTARITY
from planner.ocp.mpc.result import ControlStep, StepStatus
from planner.planning.formulation import Formulation
from planner.planning.mpc.arrival import Itinerary, Standstill
from planner.planning.mpc.course import DesiredMotion, checked_plan, checked_rows, poses_of
from planner.planning.mpc.crowd import Crowd
from planner.planning.mpc.design import Design
from planner.planning.mpc.disturbance import (
    DriftObserver,
    with_drift_controls,
    with_drift_parameters,
)
from planner.planning.mpc.environment import Chart, Environment, listed, slots_for
from planner.planning.mpc.following import ReferenceFollower
from planner.planning.mpc.guide import Guide, Situation
from planner.planning.mpc.horizon import TrackingHorizon
from planner.planning.mpc.options import LARGEST, OPTIONS
from planner.planning.mpc.reference import Pace, Reference
from planner.planning.mpc.replanning import Replanner
from planner.planning.mpc.searches import Searches
from planner.planning.mpc.worker import Job, Worker
from planner.planning.options import DEFAULT
from planner.planning.pipeline import Pipeline
from planner.planning.result import Plan
from planner.planning.scenario import Goal, Horizon, Objective, Scenario
from planner.planning.verify import Verifier
from planner.robots.mobility import Mobility
from planner.world.shapes import check_dimension


class TrackingMPC:
    """The arguments are those of `MPC`."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        horizon: int | None,
        dt: float | None,
        seed: int,
        compiled: bool,
        delay: bool,
        background: bool,
        cushion: float | None = None,
        expect: Any = (),
        offset_free: bool | None = None,
    ) -> None:
        for name, flag in (("background", background), ("offset_free", offset_free)):
            if flag is not None and not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name}: expected true or false, got {flag!r:.60}")
        usual = OPTIONS.horizon if scenario.robot.is_planar_vehicle else OPTIONS.flight_horizon
        self.horizon, self._seed = horizon or usual, seed
        if scenario.robot.joints:
            raise InputError(
                f"problem: MPC tracks a reference point, which the {scenario.robot.name} model "
                "lacks; give `plan.sample` to its joints' own controller, or state an OCP"
            )
        self.dt = dt or _usual_dt(scenario)
        scenario, robot = _for_global_plans(scenario, self.dt), scenario.robot
        method = Method.of(complementarity=COMPLEMENTARITY, compiled=compiled)
        formulation = Formulation(scenario, method, DEFAULT)
        self._design = design = Design(formulation, self.horizon, self.dt, cushion)
        known = [*scenario.obstacles, *listed(expect)]
        check_dimension(known, robot.dimension, robot.name)
        slots, planning_slots = slots_for(formulation, known)

        checked = replace(scenario, obstacles=(), waypoints=(), objective=Objective(time=1))
        self._observer = None
        if design.brake.hovers if offset_free is None else offset_free:
            self._observer = DriftObserver(design)
            drifting = replace(scenario, robot=with_drift_parameters(robot))
            formulation = Formulation(drifting, method, DEFAULT)
            checked = replace(checked, robot=with_drift_controls(robot))
        self.solver = TrackingHorizon(design, formulation, slots, seed, self._observer)
        self._world = Environment(formulation, slots, Verifier(checked))

        pipeline = Pipeline(scenario, Method.of(compiled=compiled), slots=planning_slots)
        searches = Searches(pipeline, self.dt)
        searches.prepare()
        self._worker = Worker(searches)
        self._charting: tuple[Job, Any] | None = None  # with the obstacles that it is for
        self._itinerary = Itinerary(
            robot, scenario.goal, scenario.waypoints, stops=design.brake.stops
        )
        self._replanner = Replanner(design, self._worker, seed, *self._itinerary.leg)
        self._guide: Guide = self._replanner
        self._path: tuple[Array, float] | None = None  # that is being followed, and its speed
        self._crowd, self._standstill = Crowd(design, self.dt * delay), Standstill(design)
        self._time: float | None = None
        self._attitude = scenario.start[robot.attitude]  # the last one measured
        self._delay, self._control = delay, design.brake(scenario.start)  # the last one returned
        self._applied = self._control  # that which acts until the next sample
        self._begin(scenario)
        if background:
            self._worker.start()

    def close(self) -> None:
        self._worker.close()

    def step(self, state: Any, now: float | None, due: float, **changes: Any) -> ControlStep:
        """As `MPC.step`. `changes` may be a goal, a reference with its speed, and obstacles."""
        if due == math.inf:
            return self._step(state, now, (due, due), changes)
        reserve, was_collecting = self.solver.reserve(due - stopwatch.now()), gc.isenabled()
        gc.disable()  # a full collection takes tens of milliseconds
        self._worker.between_steps.clear()
        try:
            return self._step(state, now, (due - reserve, due), changes)
        finally:
            self._worker.between_steps.set()
            if was_collecting:
                gc.enable()

    def _begin(self, scenario: Scenario) -> None:
        """Chart the scenario's obstacles, and make the first plan."""
        self._see(self._world.updated(scenario.obstacles, 0.0), 0.0)
        self._update_chart()
        start = scenario.start
        now = Situation(start, self.solver.local(start), 0.0, self._world, math.inf, math.inf)
        self._replanner.begin(now)
        self.plan: Plan = self._replanner.plan
        self.solver.rehearse(now)

    def _step(
        self,
        state: Any,
        time: float | None,
        deadlines: tuple[float, float],
        changes: dict[str, Any],
    ) -> ControlStep:
        design, solver = self._design, self.solver
        given = design.robot.full_state("state", state)
        if max(map(abs, given.tolist())) > LARGEST:
            raise InputError(f"state: an entry is beyond {LARGEST:g}")
        if (attitude := design.robot.attitude).stop:  # q and -q are the same, but not to a solver
            given[attitude] *= math.copysign(1, given[attitude].dot(self._attitude))
            self._attitude = given[attitude].copy()
        if time is None:
            time = 0.0 if self._time is None else self._time + self.dt
        if changes:
            self._accept(given, time, **changes)
        steps = self._recede(time)
        arrived = self._replanner.has_arrived = self._observe(given, steps)
        if self._delay:
            given = solver.following(given - design.shift, self._control) + design.shift
            time += self.dt
        is_charted = self._update_chart()

        now = Situation(given, solver.local(given), time, self._world, *deadlines)
        guide = self._guide
        guide.update(now, steps)
        step = self._solve(now)
        step.arrived, step.replanned = arrived, guide.found is not None
        if guide.found is not None:
            self.plan = guide.found
        self._report(step, now, steps)
        if not is_charted:
            step.remark("the solver is waiting for the new map")

        control = step.control.copy()
        self._applied, self._control = self._control if self._delay else control, control
        if self._observer is not None:
            self._observer.expect(given if self._delay else step.prediction[1].copy())
        return step

    def _solve(self, now: Situation) -> ControlStep:
        solver, crowd, at = self.solver, self._crowd, self._design.kinematics.position
        if not crowd.is_erratic:
            return solver.step(now, self._guide, None)
        ahead = solver.homotopy.states[1:] if solver.is_warm else self._guide.window
        cushions = crowd.cushions(ahead[:, at] + self._design.shift[at], now.time)
        step = solver.step(now, self._guide, cushions)
        if not self._design.brake.stops or step.status is StepStatus.BRAKING:
            return step
        if crowd.is_in_the_way(solver.stop_after(step.control)[:, at], now.time):
            step, iterations = solver.assess_braking().step, step.iterations
            step.iterations = iterations
            step.remark("giving way to an obstacle that may change course")
        return step

    def _report(self, step: ControlStep, now: Situation, steps: float) -> None:
        """Say whether the robot is stuck, and why there is nothing better to follow."""
        guide = self._guide
        excused = guide.is_content(now.state)
        seconds = self._standstill.seconds(now.state, guide.window[-1], steps, excused=excused)
        if seconds:
            step.stuck = True
            step.remark(f"stuck: the robot has made no headway for {seconds:.3g} s")
        if isinstance(guide, ReferenceFollower):
            guide.note_step(step.prediction[-1] - self._design.shift, stuck=step.stuck)
        if guide.trouble:
            step.remark(guide.trouble)

    def _accept(
        self,
        state: Array,
        now: float,
        goal: Any = None,
        reference: Any = None,
        speed: Any = None,
        obstacles: Any = None,
    ) -> None:
        """Everything is read before anything is changed, so that bad input leaves no trace."""
        world = self._world if obstacles is None else self._world.updated(obstacles, now)
        if goal is not None:
            goal = Goal.of(goal, self._itinerary.end.goal, self._design.robot)
            goal.target(self._design.robot)
        if reference is not None:
            self._follow(reference, speed, self.solver.local(state))
        elif speed is not None:
            raise InputError("speed: give it with the reference that is to be followed")
        if goal is not None:
            self._itinerary.head_for(goal)
            resumes = reference is None and self._guide is not self._replanner
            self._replanner.head_for(*self._itinerary.leg, afresh=resumes)
            if resumes:
                self._guide, self._path = self._replanner, None
        if world is not self._world:
            self._see(world, now)
            self._replanner.note_change()

    def _follow(self, given: Any, speed: Any, state: Array) -> None:
        """Make a user's plan, rows or path the reference."""
        design, path, pace = self._design, None, Pace.PROGRESS
        if isinstance(given, Plan):
            course = DesiredMotion.along(design, checked_plan(design, given))
            rows = poses_of(design, course.states)
        else:
            rows = checked_rows(design, given)
        if speed is not None:
            path = rows, checks.number("speed", speed, positive=True)
            if (
                self._path
                and self._path[1] == path[1]
                and np.array_equal(self._path[0], rows, True)
            ):
                return  # given again, a path does not begin again
            course = DesiredMotion.at_speed(design, *path, state)
        elif not isinstance(given, Plan):
            course, pace = DesiredMotion.through(design, rows, state), Pace.CLOCK
        elif self._world.moves:
            pace = Pace.TIMETABLE
        passes = not design.brake.stops and pace is not Pace.CLOCK and len(course.times) > 1
        reference, self._path = Reference(design, course, pace, passes=passes), path
        if isinstance(self._guide, ReferenceFollower):
            self._guide.renew(reference)
        else:
            tolerance = self._itinerary.end.goal.tolerance
            self._guide = ReferenceFollower(design, self._worker, self._seed, reference, tolerance)

    def _see(self, world: Environment, now: float) -> None:
        self._world = world
        if self._design.robot.is_planar_vehicle:
            self._crowd.observe(world.rest, now)

    def _update_chart(self) -> bool:
        """Have the bulk of the obstacles cut into pieces, one map at a time. Is that done?"""
        world = self._world
        if not self._charting and world.bulk and world.chart.obstacles is not world.bulk:
            bulk = world.snapshot(world.epoch, world.bulk)
            self._charting = self._worker.submit("chart", bulk), world.bulk
        if self._charting and self._charting[0].done:
            (job, obstacles), self._charting = self._charting, None
            if job.result is not None and world.bulk:
                self._world = world = replace(world, chart=Chart(obstacles, job.result))
        return not world.bulk or world.chart.obstacles is world.bulk

    def _recede(self, now: float) -> float:
        """Move the last solution on to `now`, and return how many steps have passed."""
        steps, self._time = 0.0 if self._time is None else (now - self._time) / self.dt, now
        if -0.5 <= steps <= self.horizon + 0.5:
            self.solver.shift(round(steps))
        else:
            self.solver.forget()
        return min(max(steps, 0.0), LARGEST)

    def _observe(self, state: Array, steps: float) -> bool:
        """Learn from a measured state. Has the robot arrived?"""
        if self._observer is not None:
            self._observer.observe(state, steps)
            self.solver.take_drift()
        itinerary, before = self._itinerary, self._itinerary.waypoints
        arrived = itinerary.observe(state, self._applied)
        if passed := before[: len(before) - len(itinerary.waypoints)]:
            if any(waypoint.stop for waypoint in passed):
                self._replanner.head_for(*itinerary.leg, afresh=True)
            else:
                self._replanner.pass_through(itinerary.leg[1])
        return arrived


def _usual_dt(scenario: Scenario) -> float:
    dt, turn_rate = min(OPTIONS.dt, scenario.horizon.max_dt or math.inf), 0.0
    if not scenario.robot.is_planar_vehicle:
        turn_rate = Mobility.of(scenario.robot).turn_rate
    return min(dt, OPTIONS.turn / turn_rate) if turn_rate else dt


def _for_global_plans(scenario: Scenario, dt: float) -> Scenario:
    """With a hard goal, a free duration, and clearance between nodes."""
    asked = scenario.objective
    objective = replace(asked, time=asked.time or asked.effort or float(not asked.length), miss=0)
    # Euler's map changes with its step, so a plan on a coarser grid could not be followed.
    horizon = Horizon(max_dt=dt if scenario.integrator == "euler" else None)
    return replace(scenario, objective=objective, horizon=horizon, collision="swept")
