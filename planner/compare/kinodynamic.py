"""OMPL's SST and kinodynamic RRT, on the scenario's own dynamics, limits and goal set.

The cost so far is one more state, of no weight in the metric, so that SST minimises the scenario's
objective. Steps and their checks are compiled. This file suits the bindings of OMPL 1.7 and of
2.0, because only the first can construct SST.
"""

import math
import random
import time
from typing import Any

import casadi as ca
import numpy as np
from ompl import base, control, util

from planner.compare.collisions import Checker
from planner.compare.runs import Answer, Milestone, RunStatus, Unsupported
from planner.native import sweeps
from planner.native.vector import StageFunction
from planner.planning.scenario import Scenario
from planner.robots.mobility import Mobility
from planner.robots.robot import Robot

SUBSTEPS = 4  # chords that stand for a step of the true flow
MOST_STEPS = 10  # for which one control is held
PAD = 2e-5  # of the scene's size
SELECTION, PRUNING = 0.2, 0.1  # SST's radii, in OMPL's proportion, for a scene 6 m across
FIRST_REPORT, REPORTS = 0.01, 1.5  # seconds, and the ratio between the times of later ones


class Kinodynamic:
    def __init__(self, scenario: Scenario, *, sparse: bool) -> None:
        self.scenario, self.sparse, robot = scenario, sparse, scenario.robot
        if not robot.is_planar_vehicle:
            raise Unsupported(f"a tree of controls is for planar vehicles, not the {robot.name}")
        if scenario.horizon.steps and scenario.horizon.dt:
            raise Unsupported("a tree of controls cannot keep to a fixed duration")
        self.mobility = mobility = Mobility.of(robot)
        if not np.isfinite(mobility.control_ranges).all():
            raise Unsupported("every control needs limits to be sampled between")
        self.size = size = (
            math.dist(scenario.start[:2], scenario.goal.position) + 4 * robot.reach or 1.0
        )
        self.dt = scenario.horizon.dt or min(
            scenario.horizon.max_dt or math.inf,
            size / 40 / mobility.top_speed,
            0.25 / (mobility.turn_rate or 1e-9),
        )
        exact = scenario.integrator == "euler"
        self.chords, part = (1, 0.0) if exact else (SUBSTEPS, self.dt / SUBSTEPS)
        # A point of the body strays from its chord by an eighth of its acceleration times dt².
        swing = mobility.turn_rate * (mobility.top_speed + robot.reach * mobility.turn_rate)
        bulge = (swing + np.nan_to_num(mobility.accel, posinf=0)) * part**2 / 8
        radius = mobility.turning_radius if mobility.along_heading else 0.0
        elbow_room = 0.1 * size + 2 * (robot.reach + scenario.margin + radius)
        self.checker = Checker(scenario, pad=PAD * size + 3 * bulge, elbow_room=elbow_room)
        n, m = len(robot.state_names), len(robot.control_names)
        self._given, self._track = np.zeros(n + 1 + m), np.zeros((self.chords + 1) * n + 2)
        library = sweeps.library(None, lambda: [StageFunction(self._stepper())], compiled=True)
        self._step = sweeps.bind(library.sweep("propagate", [self._given], [self._track]))
        self._plain = [i for i in range(n) if i not in robot.angles]
        self._shift = np.append(self.checker.origin, np.zeros(n - 2))

    def __call__(self, seed: int, time_limit: float, first: bool) -> Answer:
        util.noOutputHandler()
        util.RNG.setSeed(seed + 1)
        self._valid, self._count, self._spent = True, 0, 0.0
        self.checker.world.checks = 0
        info, _alive = self._space_information()
        goal, objective = _Goal(info, self, random.Random(seed)), _Objective(info)
        problem, start = base.ProblemDefinition(info), info.allocState()
        self.write(start, [*(self.scenario.start - self._shift).tolist(), 0.0])
        problem.addStartState(start)
        problem.setGoal(goal)
        problem.setOptimizationObjective(objective)
        planner = (control.SST if self.sparse else control.RRT)(info)
        if self.sparse:
            planner.setSelectionRadius(SELECTION * self.size / 6)
            planner.setPruningRadius(PRUNING * self.size / 6)
        planner.setProblemDefinition(problem)
        planner.setup()

        arrays: dict[str, Any] = {}
        history: list[Milestone] = []
        begun, seconds = time.perf_counter(), 0.0
        while seconds < time_limit and not (history and (first or not self.sparse)):
            problem.clearSolutionPaths()
            pause = min(max(REPORTS * seconds, FIRST_REPORT), time_limit)
            planner.solve(base.timedPlannerTerminationCondition(pause - seconds))
            seconds = time.perf_counter() - begun
            if problem.hasExactSolution():
                found, cost = self._replay(problem.getSolutionPath())
                if not history or cost < history[-1].cost:
                    length = float(np.hypot(*np.diff(found["states"][:, :2], axis=0).T).sum())
                    arrays, when = found, seconds if history else goal.reached_at - begun
                    history.append(Milestone(min(when, seconds), length, cost))
        figures = {
            "state_checks": self.checker.world.checks,
            "motion_checks": self._count,
            "callback_seconds": self._spent,
            "goal_miss": goal.nearest,
        }
        message = "" if history else f"the tree came within {goal.nearest:.3g} of the goal"
        return Answer(
            **arrays, status=RunStatus.TIMEOUT, message=message, seconds=seconds,
            history=tuple(history), figures=figures,
        )  # fmt: skip

    def read(self, state: Any) -> list[float]:
        """The robot's state, then the cost so far."""
        values, plain = [0.0] * (len(self._shift) + 1), state[0]
        for i, at in enumerate(self._plain):
            values[at] = plain[i]
        for i, at in enumerate(self.scenario.robot.angles):
            values[at] = state[2 + i].value
        values[-1] = state[1][0]
        return values

    def write(self, state: Any, values: list[float]) -> None:
        plain = state[0]
        for i, at in enumerate(self._plain):
            plain[i] = values[at]
        for i, at in enumerate(self.scenario.robot.angles):
            state[2 + i].value = (values[at] + math.pi) % math.tau - math.pi
        state[1][0] = values[-1]

    def ranges(self) -> list[tuple[float, float]]:
        """Where to sample each state. One with no limits gets the scene's size."""
        lower, upper = (
            np.nan_to_num(side, posinf=self.size, neginf=-self.size)
            for side in self.mobility.state_ranges
        )
        lower[:2], upper[:2] = self.checker.box
        angles = list(self.scenario.robot.angles)
        lower[angles], upper[angles] = -math.pi, math.pi
        return list(zip(lower.tolist(), upper.tolist(), strict=True))

    def _space_information(self) -> tuple[Any, list[Any]]:
        robot, ranges = self.scenario.robot, self.ranges()
        parts = [base.RealVectorStateSpace(len(self._plain)), base.RealVectorStateSpace(1)]
        parts[0].setBounds(_bounds([ranges[i] for i in self._plain]))
        parts[1].setBounds(_bounds([(0.0, 1e9)]))
        parts += [base.SO2StateSpace() for _ in robot.angles]
        space = base.CompoundStateSpace()
        for part, weight in zip(parts, [1.0, 0.0] + [0.5] * len(robot.angles), strict=True):
            space.addSubspace(part, weight)
        controls = control.RealVectorControlSpace(space, len(robot.control_names))
        controls.setBounds(_bounds(np.transpose(self.mobility.control_ranges).tolist()))
        info = control.SpaceInformation(space, controls)
        # OMPL asks whether a state is valid just after it has propagated to it.
        callbacks = [
            getattr(control, "StatePropagatorFn", lambda f: f)(self._propagate),
            getattr(base, "StateValidityCheckerFn", lambda f: f)(lambda _: self._valid),
        ]
        info.setStatePropagator(callbacks[0])
        info.setStateValidityChecker(callbacks[1])
        info.setPropagationStepSize(self.dt)
        info.setMinMaxControlDuration(1, MOST_STEPS)
        info.setup()
        return info, [parts, space, controls, callbacks]

    def _propagate(self, state: Any, held: Any, _: float, result: Any) -> None:
        begun, m = time.perf_counter(), len(self.scenario.robot.control_names)
        *reached, excess = self._advance(self.read(state), [held[i] for i in range(m)])
        self._valid = (
            excess <= 0 and self.checker.is_clear(self._track.ctypes.data, self.chords + 1) != 0
        )
        self.write(result, reached)
        self._count += 1
        self._spent += time.perf_counter() - begun

    def _advance(self, values: list[float], held: list[float]) -> list[float]:
        """The next state, the cost so far, and the most by which a limit is exceeded."""
        self._given[:] = values + held
        self._step()
        return self._track[-len(values) - 1 :].tolist()

    def _replay(self, path: Any) -> tuple[dict[str, Any], float]:
        """The path step by step, with its angles unwrapped; and its cost."""
        rows, controls = [[*(self.scenario.start - self._shift).tolist(), 0.0]], []
        for k in range(path.getControlCount()):
            held = [path.getControl(k)[i] for i in range(len(self.scenario.robot.control_names))]
            for _ in range(round(path.getControlDuration(k) / self.dt)):
                rows.append(self._advance(rows[-1], held)[:-1])
                controls.append(held)
        states, times = np.array(rows)[:, :-1] + self._shift, self.dt * np.arange(len(rows))
        return {"times": times, "states": states, "controls": np.array(controls)}, rows[-1][-1]

    def _stepper(self) -> ca.Function:
        """(state, cost, control) -> the states along a step, the new cost, the worst excess."""
        robot, asked, h = self.scenario.robot, self.scenario.objective, self.dt / self.chords
        (first, u), cost = robot.dynamics.sx_in(), ca.SX.sym("cost")
        shift = np.append(self.checker.origin, np.zeros(first.numel() - 2))
        track, length = [first], 0
        for _ in range(self.chords):
            x = track[-1] + shift
            slope = robot.dynamics(x, u)
            if self.scenario.integrator == "rk4":
                k2 = robot.dynamics(x + h / 2 * slope, u)
                k3 = robot.dynamics(x + h / 2 * k2, u)
                slope = (slope + 2 * (k2 + k3) + robot.dynamics(x + h * k3, u)) / 6
            track.append(track[-1] + h * slope)
            length += h * ca.norm_2(slope[:2])
        spent = self.dt * (asked.time + asked.effort * ca.sumsqr(u)) + asked.length * length
        excess = ca.fmax(_excess(robot, first + shift, u), _excess(robot, track[-1] + shift, u))
        result = ca.densify(ca.vertcat(*track, cost + spent, excess))
        return ca.Function("propagate", [ca.vertcat(first, cost, u)], [result], {"cse": True})


class _Objective(base.OptimizationObjective):
    def stateCost(self, _: Any) -> Any:
        return base.Cost(0.0)

    def motionCost(self, here: Any, there: Any) -> Any:
        return base.Cost(there[1][0] - here[1][0])


class _Goal(base.GoalSampleableRegion):
    """The scenario's goal set, by the verifier's measure. A soft goal counts as a hard one."""

    def __init__(self, info: Any, owner: Kinodynamic, rng: random.Random) -> None:
        super().__init__(info)
        scenario, self._owner, self._rng = owner.scenario, owner, rng
        target = scenario.goal.target(scenario.robot)
        target[:2] -= owner.checker.origin
        if scenario.objective.miss:
            target[2:] = np.nan
        self._target = target.tolist()
        self._tolerance = scenario.goal.tolerance
        self._ranges = owner.ranges()
        # OMPL has one threshold, so the angles are measured against it with this added.
        self._handicap = self._tolerance - scenario.goal.angle_tolerance
        self.nearest = self.reached_at = math.inf
        self.setThreshold(self._tolerance)

    def distanceGoal(self, state: Any) -> float:
        errors = [a - b for a, b in zip(self._owner.read(state), self._target, strict=False)]
        for angle in self._owner.scenario.robot.angles:
            errors[angle] = max(abs(math.remainder(errors[angle], math.tau)) + self._handicap, 0)
        miss = max([math.hypot(*errors[:2]), *map(abs, errors[2:])])  # it passes over later NaNs
        self.nearest = min(self.nearest, miss)
        if miss < self._tolerance:
            self.reached_at = min(self.reached_at, time.perf_counter())
        return miss

    def sampleGoal(self, state: Any) -> None:
        values = [
            self._rng.uniform(*allowed) if math.isnan(wanted) else wanted
            for wanted, allowed in zip(self._target, self._ranges, strict=True)
        ]
        self._owner.write(state, [*values, 0.0])

    def maxSampleCount(self) -> int:
        return 2**30


def _excess(robot: Robot, state: ca.SX, held: ca.SX) -> ca.SX:
    entries = ca.vertsplit(ca.vertcat(state, held))
    named = dict(zip(robot.state_names + robot.control_names, entries, strict=True))
    angles = {robot.state_names[i] for i in robot.angles}
    rows = [ca.SX(-1)] if robot.constraints is None else [robot.constraints(state, held)]
    for limit in robot.limits:
        value = ca.vertcat(*(named[name] for name in limit.names))
        value = ca.norm_2(value) if value.numel() > 1 else value - named.get(limit.minus or "", 0)
        if {limit.names[0], limit.minus} <= angles:
            value = ca.remainder(value, math.tau)
        rows += [limit.lower - value, value - limit.upper]
    return ca.mmax(ca.vertcat(*rows))


def _bounds(ranges: list[Any]) -> Any:
    bounds = base.RealVectorBounds(len(ranges))
    for i, (low, high) in enumerate(ranges):
        bounds.setLow(i, low)
        bounds.setHigh(i, high)
    return bounds
