"""A scenario as an optimal control problem, ready to be posed for any query and guess."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.ocp.engine import Engine, Method
from planner.ocp.homotopy import Homotopy
from planner.ocp.stages import DT, DURATIONS
from planner.planning.active_set import ActiveSet
from planner.planning.discretisation import StartingPoint
from planner.planning.local import Iterate
from planner.planning.options import Options
from planner.planning.query import Query
from planner.planning.scenario import Scenario
from planner.planning.tasks.avoidance import Avoidance, Slots
from planner.planning.tasks.bounds import Bounds
from planner.planning.tasks.clearance import LINE_SIZES
from planner.planning.tasks.goal import Arrival
from planner.planning.tasks.limits import Limits
from planner.planning.tasks.objective import Cost
from planner.planning.transcription import Scheme, Task, Transcription, transcribe
from planner.robots.kinematics import kinematics_of
from planner.robots.lifting import lift
from planner.robots.mobility import Mobility, half_widths
from planner.world.pieces import Indices
from planner.world.scene import PlanarScene, Scene
from planner.world.shapes import Obstacle
from planner.world.window import Window, Windows

FAR = 1e3  # scenes further from the origin than this many times their size are moved to it


class Surroundings(NamedTuple):
    """The obstacles of one query."""

    scene: Scene
    nearby: Indices
    slots: tuple[Slots, ...]


class Problem(NamedTuple):
    """A transcription with its slots, its kernels and the values that never change."""

    transcription: Transcription
    engine: Engine
    global_params: Array
    sizes: Array  # typical, of the controls and the states; those of the position await the guess
    clearance_rows: Indices  # of a step, those of its slots included


class Formulation:
    """Kernels are built on first use, so that a hopeless query is refused without them.

    If `specialised`, the problem leaves out what has no weight, which suits solvers that would pay
    for it. Otherwise one kernel serves every objective.
    """

    def __init__(
        self,
        scenario: Scenario,
        method: Method,
        options: Options,
        *,
        tasks: Sequence[Task] = (),
        specialised: bool = False,
    ) -> None:
        self.scenario, self.method, self.options = scenario, method, options
        robot, horizon = scenario.robot, scenario.horizon
        self.kinematics = kinematics = kinematics_of(robot)
        self.mobility = Mobility.of(robot)
        position, self.origin = kinematics.position, local_origin(scenario)
        distance = math.dist(scenario.start[position], scenario.goal.position)
        self.reach = robot.reach + scenario.margin
        self.inradius = kinematics.inradius + scenario.margin
        self.size = self.reach or distance / 20 or self.mobility.top_speed
        extent = distance + robot.reach
        # Moving back out there rounds the plan's coordinates.
        self.rounding = rounding = 4 * math.ulp(np.abs(self.origin).max())
        self.padding = scenario.margin + options.repair.safety * min(extent, 1.0) + rounding

        swept, binding = scenario.collision == "swept", not scenario.objective.miss
        self._scheme = Scheme(scenario.integrator, 1, not (horizon.steps and horizon.dt), swept)
        self.cost = Cost(scenario.objective, position, self.mobility, specialised=specialised)
        self.avoidance = Avoidance(kinematics, self.padding, swept=swept)
        self.tasks: list[Task] = [Limits(robot), *self.bounds(), self.avoidance, self.cost, *tasks]
        if binding or not specialised:
            share = options.repair.goal_share
            self.tasks += [
                Arrival(robot, kinematics, share=share, rounding=rounding, binding=binding)
            ]
        self._problems: dict[tuple[Any, ...], Problem] = {}

    def bounds(self, room: int | None = None) -> list[Task]:
        """The task that keeps to the scenario's bounds, if it has any."""
        if self.scenario.bounds is None:
            return []
        corners = self.scenario.bounds - self.origin + [[self.rounding], [-self.rounding]]
        return [Bounds(self.kinematics.position, corners, room=room)]

    def windows(self, obstacles: tuple[Obstacle, ...]) -> Windows:
        # A body that is checked only at the nodes may jump a wall.
        inradius = self.inradius if self._scheme.swept else -1.0
        return Windows(obstacles, self.reach, inradius, self.scenario.bounds)

    def scene(
        self,
        obstacles: Sequence[Obstacle],
        window: Window | None = None,
        deadline: float = math.inf,
    ) -> Scene:
        bounds = self.scenario.bounds
        return PlanarScene(obstacles, bounds, self.origin, self.inradius, window, deadline)

    def surroundings(
        self, scene: Scene, query: Query, slots: Sequence[Slots] | None = None
    ) -> Surroundings:
        """`slots` default to those that suit the scene."""
        options, nearby = self.options.obstacles, np.arange(len(scene.discs))
        if len(nearby) > options.most_discs:
            nearby = scene.around(*query.ends, 4 * self.reach)
        if slots is None:
            slots = self.avoidance.slots_for(scene, nearby, options)
        return Surroundings(scene, nearby, tuple(slots))

    def problem(self, slots: tuple[Slots, ...], substeps: int = 1) -> Problem:
        """With `substeps` Runge-Kutta steps in each of its own."""
        if (key := (slots, substeps)) not in self._problems:
            scheme = self._scheme._replace(substeps=substeps)
            states = half_widths(*self.mobility.state_ranges)
            states[list(self.scenario.robot.angles)] = 1
            sizes = half_widths(*self.mobility.control_ranges), states
            self._problems[key] = self.state(scheme, self.tasks, self.avoidance, slots, *sizes)
        return self._problems[key]

    def prepare(self, around: Surroundings) -> None:
        """Compile the kernels, and set memory aside if the number of steps is known."""
        robot, engine = self.scenario.robot, self.problem(around.slots).engine
        lift(robot, np.zeros((2, len(robot.state_names))), 1.0, compiled=self.method.compiled)
        if steps := self.scenario.horizon.steps:
            engine.give_back(engine.take(steps))

    def state(
        self,
        scheme: Scheme,
        tasks: Sequence[Task],
        avoidance: Avoidance,
        slots: Sequence[Slots],
        control_sizes: Array,
        state_sizes: Array,
    ) -> Problem:
        """Any `tasks` for this robot, in this frame."""
        robot, method = self.scenario.robot, self.method
        transcription = transcribe(robot, scheme, tasks)
        stages = transcription.stages.with_banks(avoidance.banks(transcription, slots))
        names = stages.row_names, stages.end_row_names, stages.cost_names, stages.end_cost_names
        banks = [(bank.key, bank.link, bank.count) for bank in stages.banks]
        key = stages.key and cache.digest("engine", stages.key, names, banks, method.kernels)
        engine = cache.kept(key, lambda: Engine(stages, method))

        global_params, _ = stages.blank_values(1)
        origin = self.kinematics.offset(np.zeros(len(robot.state_names)), self.origin)
        constants = {"model": robot.equations.numbers, "origin": origin}
        for values in (constants, *(task.constants() for task in tasks)):
            for name, value in values.items():
                if np.size(value):
                    global_params[transcription.at(name)] = value
        lines = np.tile(LINE_SIZES, sum(each.count for each in slots if each.corners))
        sizes = control_sizes, np.ones(scheme.spares), lines, state_sizes, [1.0] * scheme.free_time
        clearance_rows = np.ones(stages.sizes.rows, dtype=bool)
        clearance_rows[: len(transcription.clearance_rows)] = transcription.clearance_rows
        return Problem(
            transcription,
            engine,
            global_params,
            np.concatenate(sizes),
            np.flatnonzero(clearance_rows),
        )

    def pose(
        self, query: Query, around: Surroundings, start: StartingPoint, rng: np.random.Generator
    ) -> Iterate:
        """An iterate at `start`. Hand it to `release` when it has served."""
        problem = self.problem(around.slots, start.substeps)
        transcription, engine, global_params, sizes, clearance_rows = problem
        homotopy, style = engine.take(start.steps), start.style
        first, n = homotopy.controls.shape[1], len(query.start)
        sizes = sizes.copy()
        sizes[first:][self.kinematics.position] = style.span * start.unit

        homotopy.global_params[DURATIONS.stop :] = global_params[DURATIONS.stop :]
        homotopy.global_params[DT] = start.duration / start.steps
        homotopy.global_params[DURATIONS] = start.durations
        # The ends may touch an obstacle, so their steps get a pad only if the verifier asks.
        pads = np.zeros((start.steps, 1))
        pads[1:-1] = self.options.repair.pad * start.unit * self._scheme.swept
        _assign(homotopy, transcription, {"unit": start.unit, "pad": pads})
        self._write_guess(homotopy, query, start, sizes, rng)
        for task in self.tasks:
            _assign(homotopy, transcription, task.values(query, start, homotopy.states[-1, :n]))
        obstacles = ActiveSet(homotopy, self.avoidance, around.slots, self.options.obstacles)
        obstacles.fill(around.scene, around.nearby, unit=start.unit, grow=start.grow)

        pulls = 1 / (sizes * sizes)
        pulls[first : first + n] *= style.state_pull
        homotopy.scale(sizes, pulls, style.cost * start.steps / self.cost.typical(query, start))
        homotopy.relax(style.b, style.c)
        homotopy.relaxation[:, clearance_rows] = style.obstacle_b
        homotopy.smoothing[:, clearance_rows] = style.obstacle_c
        obstacles.relax_clusters()
        homotopy.randomise(rng)
        return Iterate(homotopy, obstacles)

    def pad(self, iterate: Iterate, shortfalls: Array) -> None:
        """Ask each step for more clearance."""
        homotopy = iterate.homotopy
        homotopy.stage_params[:, homotopy.stages.parameters["pad"].at] += shortfalls[:, None]

    def release(self, iterate: Iterate, around: Surroundings, start: StartingPoint) -> None:
        self.problem(around.slots, start.substeps).engine.give_back(iterate.homotopy)

    def _write_guess(
        self,
        homotopy: Homotopy,
        query: Query,
        start: StartingPoint,
        sizes: Array,
        rng: np.random.Generator,
    ) -> None:
        (lower, upper), n = self.mobility.control_ranges, len(query.start)
        controls, typical = homotopy.controls[:, : len(lower)], sizes[: len(lower)]
        homotopy.forget_multipliers()
        homotopy.states[:, n:] = math.log(start.duration)
        homotopy.states[0, :n] = query.start
        controls[:] = rest = np.minimum(np.maximum(0.0, lower), upper)
        if start.states is None:
            middle = np.where(np.isfinite(upper - lower), lower + typical, rest)
            controls[:] = middle + rng.uniform(-0.5, 0.5, controls.shape) * typical
            homotopy.roll_out()
            return
        homotopy.states[1:, :n] = start.states[1:]
        if start.controls is not None:
            controls[:] = start.controls
            return
        dt = start.duration / start.steps
        lift(self.scenario.robot, homotopy.states[:, :n], dt, compiled=self.method.compiled)
        for _ in range(2):
            homotopy.fit_controls(sizes)
            np.minimum(np.maximum(controls, lower), upper, out=controls)


def local_origin(scenario: Scenario) -> Array:
    """The point that the solver measures from, so that a far-off scene keeps its digits."""
    start = scenario.start[kinematics_of(scenario.robot).position]
    extent = math.dist(start, scenario.goal.position) + scenario.robot.reach
    return start.copy() if np.abs(start).max() > FAR * extent else np.zeros_like(start)


def _assign(homotopy: Homotopy, transcription: Transcription, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        parameter = transcription.stages.parameters[name]
        (homotopy.stage_params if parameter.per_step else homotopy.global_params)[
            ..., parameter.at
        ] = value
