"""The tracking MPC: it follows a global plan through a scenario, and plans anew when it must."""

from dataclasses import replace
from typing import Any

from planner.checks import Array, InputError
from planner.ocp.engine import Method
from planner.ocp.mpc.receding import COMPLEMENTARITY
from planner.ocp.mpc.result import ControlStep
from planner.planning.formulation import Formulation
from planner.planning.mpc.arrival import GoalRegion
from planner.planning.mpc.design import Design
from planner.planning.mpc.environment import Environment, listed, slots_for
from planner.planning.mpc.horizon import Sample, TrackingHorizon
from planner.planning.mpc.options import LARGEST, OPTIONS
from planner.planning.mpc.reference import Reference
from planner.planning.mpc.replanning import Replanner
from planner.planning.options import DEFAULT
from planner.planning.pipeline import Pipeline
from planner.planning.result import Plan, PlanStatus
from planner.planning.scenario import Goal, Horizon, Objective, Scenario
from planner.planning.verify import Verifier
from planner.world.pieces import Pieces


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
        cushion: float | None = None,
        expect: Any = (),
    ) -> None:
        self.horizon = horizon or OPTIONS.horizon
        self.dt = dt or min(OPTIONS.dt, scenario.horizon.max_dt or OPTIONS.dt)
        scenario = _for_global_plans(scenario, self.dt)
        method = Method.of(complementarity=COMPLEMENTARITY, compiled=compiled)
        formulation = Formulation(scenario, method, DEFAULT)
        self._design = design = Design(formulation, self.horizon, self.dt, cushion)
        parts, known = design.kinematics.parts, Pieces.of([*scenario.obstacles, *listed(expect)])
        slots = slots_for(parts, known, OPTIONS.most_discs)
        self.solver = TrackingHorizon(design, formulation, slots, seed)
        obstacles = scenario.obstacles
        self._world = Environment(formulation, slots, Verifier(scenario), obstacles, obstacles)

        slots = slots_for(parts, known, DEFAULT.obstacles.most_discs)
        pipeline = Pipeline(scenario, Method.of(compiled=compiled), slots=slots)
        pipeline.prepare()
        self._replanner = Replanner(design, pipeline, self._world, seed)
        self._goal = GoalRegion(scenario.robot, scenario.goal)
        self._time: float | None = None
        self._measured: Array | None = None
        self._pending = design.brake(scenario.start) if delay else None  # the control under way

    @property
    def plan(self) -> Plan:
        return self._replanner.plan

    def step(self, state: Any, now: float | None, deadline: float, **changes: Any) -> ControlStep:
        """As `MPC.step`. `changes` may be a goal, a reference and obstacles."""
        design, solver, replanner = self._design, self.solver, self._replanner
        given = design.robot.full_state("state", state)
        if max(map(abs, given.tolist())) > LARGEST:
            raise InputError(f"state: an entry is beyond {LARGEST:g}")
        if now is None:
            now = 0.0 if self._time is None else self._time + self.dt
        self._accept(now, **changes)
        elapsed = self._recede(now)
        arrived = self._has_arrived(given)
        if self._pending is not None:
            given = solver.following(given - design.shift, self._pending) + design.shift
            now += self.dt

        state, world = solver.local(given), self._world
        due = replanner.advance(
            world, state, 0 if "reference" in changes else elapsed, arrived=arrived
        )
        rerouted = due and replanner.search(world, state, now, deadline, OPTIONS.attempts)
        sample = Sample(given, state, now, replanner.reference, world)
        step = solver.step(sample, deadline, rerouted=rerouted)

        step.arrived = arrived
        step.replanned = due and self.plan.status != PlanStatus.INVALID_START
        step.remark(replanner.trouble)
        if self._pending is not None:
            self._pending = step.control.copy()
        return step

    def _accept(
        self, now: float, goal: Any = None, reference: Any = None, obstacles: Any = None
    ) -> None:
        """Everything is read before anything is changed, so that bad input leaves no trace."""
        world = self._world if obstacles is None else self._world.updated(obstacles, now)
        if reference is not None:
            reference = Reference.read(self._design, reference)
        if goal is not None:
            goal = Goal.of(goal, self._replanner.goal)
            self._goal = GoalRegion(self._design.robot, goal)
            self._replanner.head_for(goal)
        if reference is not None:
            self._replanner.follow(reference)
        if world is not self._world:
            self._world = world
            self._replanner.note_change()

    def _recede(self, now: float) -> float:
        """Move the last solution on to `now`, and return how many steps have passed."""
        steps, self._time = 0.0 if self._time is None else (now - self._time) / self.dt, now
        if -0.5 <= steps <= self.horizon + 0.5:
            self.solver.shift(round(steps))
        else:
            self.solver.forget()
        return min(max(steps, 0.0), LARGEST)

    def _has_arrived(self, state: Array) -> bool:
        last, self._measured = self._measured, state
        if last is None or self._design.brake.stops:
            return state in self._goal
        return self._goal.is_passed(last, state)


def _for_global_plans(scenario: Scenario, dt: float) -> Scenario:
    """With a hard goal, a free duration, and clearance between nodes."""
    asked = scenario.objective
    urgency = asked.time or asked.effort or float(not asked.length)
    objective = Objective(time=urgency, length=asked.length, effort=asked.effort)
    # Euler's map changes with its step, so a plan on a coarser grid could not be followed.
    horizon = Horizon(max_dt=dt if scenario.integrator == "euler" else None)
    return replace(scenario, objective=objective, horizon=horizon, collision="swept")
