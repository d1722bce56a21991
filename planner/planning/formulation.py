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
from planner.planning.phases import node_times
from planner.planning.query import Query
from planner.planning.scenario import Scenario
from planner.planning.tasks.avoidance import Avoidance, PlanarAvoidance, Slots
from planner.planning.tasks.bounds import Bounds
from planner.planning.tasks.clock import Clock, Patience
from planner.planning.tasks.goal import Arrival, LinkArrival
from planner.planning.tasks.limits import Limits
from planner.planning.tasks.objective import ROOM, Cost
from planner.planning.tasks.speeds import Gears, Speeds
from planner.planning.tasks.waypoints import Passage
from planner.planning.transcription import Scheme, Task, Transcription, transcribe
from planner.robots.kinematics import kinematics_of
from planner.robots.lifting import admissible, lift
from planner.robots.mobility import Mobility, half_widths
from planner.world.pieces import Indices
from planner.world.scene import PlanarScene, Scene
from planner.world.shapes import Obstacle
from planner.world.window import Window, Windows
from planner.world.zones import SpeedMap

FAR = 1e3  # scenes further from the origin than this many times their size are moved to it


class Surroundings(NamedTuple):
    """The obstacles of one query."""

    scene: Any  # a `Scene`
    nearby: Indices
    slots: tuple[Slots, ...]


class Problem(NamedTuple):
    """A transcription with its slots, its kernels and the values that never change."""

    scheme: Scheme
    tasks: Sequence[Task]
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
        distance = 0.0
        if scenario.goal.link is None:
            distance = math.dist(scenario.start[position], scenario.goal.position)
        self.reach = (kinematics.girth + scenario.margin) / kinematics.lever  # radians, for an arm
        self.inradius = kinematics.inradius + scenario.margin
        self.size = self.reach or distance / 20 or self.mobility.top_speed
        extent = distance + robot.reach
        # Moving back out there rounds the plan's coordinates.
        self.rounding = rounding = 4 * math.ulp(np.abs(self.origin).max())
        self.padding = scenario.margin + options.repair.safety * min(extent, 1.0) + rounding

        shapes = [(shape, zone.max_speed) for zone in scenario.zones for shape in zone.area]
        self.zones = SpeedMap(
            [shape for shape, _ in shapes], [speed for _, speed in shapes], self.origin
        )

        objective, swept = scenario.objective, scenario.collision == "swept"
        is_free, has_gears = not (horizon.steps and horizon.dt), self.mobility.has_gears
        shunts = has_gears and not self.mobility.pivots and not horizon.steps and not specialised
        has_edges = robot.constraints is not None and not horizon.steps
        phased = bool(scenario.waypoints or self.zones or scenario.recover or has_edges or shunts)
        is_mapped = (
            scenario.integrator == "euler"
            and not horizon.steps
            and bool(horizon.dt or horizon.max_dt)
        )
        self.scheme = Scheme(
            scenario.integrator, 1, is_free, swept, spares=bool(objective.clearance),
            phased=phased and is_free, remembers=bool(objective.smoothness),
            predicts=is_mapped and not robot.is_planar_vehicle,
        )  # fmt: skip
        self.cost = Cost(objective, robot, self.mobility, options.cost, specialised=specialised)
        self.avoidance = self.avoiding(
            swept=swept, swelling=ROOM if objective.clearance else None,
            zones=bool(self.zones), recover=scenario.margin * scenario.recover,
        )  # fmt: skip
        limits, share = Limits(robot, recover=scenario.recover), options.repair.goal_share
        self.tasks: list[Task] = [limits, *self.bounds(), self.avoidance, self.cost, *tasks]
        if not objective.miss or not specialised:
            binding = not objective.miss
            self.tasks.append(
                Arrival(robot, kinematics, share=share, rounding=rounding, binding=binding)
            )
        if scenario.waypoints:
            self.tasks.append(Passage(robot, kinematics, share=share))
        self.locks_gears = has_gears and (not specialised or bool(objective.gear_changes))
        self.tasks += [Gears(self.mobility)] * self.locks_gears + [Clock()] * self.scheme.phased
        if self.mobility.is_underactuated and is_free:
            self.tasks.append(Patience(options.swings.floor))
        self._problems: dict[tuple[Any, ...], Problem] = {}

    def avoiding(self, **options: Any) -> Avoidance:
        """The task that keeps this body clear, with the options of `Avoidance`."""
        if self.scenario.robot.dimension == 2:
            return PlanarAvoidance(self.kinematics, self.padding, **options)
        from planner.planning.tasks.planes import SpatialAvoidance  # its routines take compiling

        return SpatialAvoidance(self.kinematics, self.padding, **options)

    def bounds(self, room: int | None = None) -> list[Task]:
        """The task that keeps to the scenario's bounds, if it has any."""
        if self.scenario.bounds is None:
            return []
        corners = self.scenario.bounds - self.origin + [[self.rounding], [-self.rounding]]
        return [Bounds(self.kinematics.position, corners, room=room)]

    def windows(self, obstacles: tuple[Obstacle, ...]) -> Windows:
        # A body that is checked only at the nodes may jump a wall.
        inradius = self.inradius if self.scheme.swept else -1.0
        crops = self.scenario.robot.is_planar_vehicle
        return Windows(obstacles, self.reach, inradius, self.scenario.bounds, crops=crops)

    def scene(
        self,
        obstacles: Sequence[Any],
        window: Window | None = None,
        deadline: float = math.inf,
    ) -> Scene:
        bounds, robot = self.scenario.bounds, self.scenario.robot
        origin = np.zeros(robot.dimension) if robot.joints else self.origin
        if robot.dimension == 3:
            from planner.world.spatial.scene import SpatialScene

            return SpatialScene(obstacles, bounds, origin)
        return PlanarScene(obstacles, bounds, origin, self.inradius, window, deadline)

    def surroundings(
        self, scene: Any, query: Query, slots: Sequence[Slots] | None = None
    ) -> Surroundings:
        """`slots` default to those that suit the scene."""
        options, nearby = self.options.obstacles, np.arange(len(scene.discs))
        if len(nearby) > options.most_discs and self.scenario.robot.is_planar_vehicle:
            nearby = scene.around(*query.ends, 4 * self.reach)
        if slots is None:
            slots = self.avoidance.slots_for(scene, nearby, options)
        if self.zones:
            zones = self.zones.scene
            slots = [
                *slots,
                *self.avoidance.slots_for(zones, np.arange(len(zones.discs)), options, zones=True),
            ]
        return Surroundings(scene, nearby, tuple(slots))

    def problem(self, query: Query, slots: tuple[Slots, ...], substeps: int = 1) -> Problem:
        """With `substeps` Runge-Kutta steps in each of its own."""
        limits_speed = bool(self.zones) or query.goal.final_speed is not None
        if (key := (slots, substeps, limits_speed, link := query.goal.link)) not in self._problems:
            timed = self.scheme.phased and any(each.moving for each in slots)
            scheme = self.scheme._replace(substeps=substeps, timed=timed)
            tasks = self.tasks + [Speeds(self.mobility)] * limits_speed
            if link is not None:
                tasks.append(
                    LinkArrival(self.scenario.robot, link, share=self.options.repair.goal_share)
                )
            states = half_widths(*self.mobility.state_ranges)
            states[list(self.scenario.robot.angles)] = 1
            sizes = half_widths(*self.mobility.control_ranges), states
            self._problems[key] = self.state(scheme, tasks, self.avoidance, slots, *sizes)
        return self._problems[key]

    def prepare(self, query: Query, around: Surroundings) -> None:
        """Compile the kernels, and set memory aside if the number of steps is known."""
        robot, engine = self.scenario.robot, self.problem(query, around.slots).engine
        fit = lift if robot.constraints is None else admissible
        fit(
            robot,
            np.zeros((2, len(robot.state_names))),
            np.arange(2.0),
            compiled=self.method.compiled,
        )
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
        key = stages.key and cache.digest(
            "engine", stages.key, names, list(stages.parameters), banks, method.kernels
        )
        engine = cache.kept(key, lambda: Engine(stages, method))

        global_params, _ = stages.blank_values(1)
        origin = self.kinematics.offset(np.zeros(len(robot.state_names)), self.origin)
        constants = {"model": robot.equations.numbers, "origin": origin}
        for values in (constants, *(task.constants() for task in tasks)):
            for name, value in values.items():
                if np.size(value):
                    global_params[transcription.at(name)] = value
        lines = np.tile(avoidance.helper_sizes, sum(each.count for each in slots if each.corners))
        controls = control_sizes, np.ones(scheme.spares + scheme.phased), lines
        before = control_sizes[: len(control_sizes) * scheme.remembers]
        sizes = *controls, state_sizes, before, np.ones(scheme.timed + scheme.free_time)
        clearance_rows = np.ones(stages.sizes.rows, dtype=bool)
        clearance_rows[: len(transcription.clearance_rows)] = transcription.clearance_rows
        return Problem(
            scheme,
            tasks,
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
        problem = self.problem(query, around.slots, start.substeps)
        homotopy, style = problem.engine.take(start.steps), start.style
        first, n = homotopy.controls.shape[1], len(query.start)
        sizes = problem.sizes.copy()
        sizes[first:][self.kinematics.position] = style.span * start.unit
        if problem.scheme.timed:
            sizes[-2] = start.duration

        homotopy.global_params[DURATIONS.stop :] = problem.global_params[DURATIONS.stop :]
        homotopy.global_params[DT] = start.duration / start.steps
        homotopy.global_params[DURATIONS] = start.durations
        # The ends may touch an obstacle, so their steps get a pad only if the verifier asks.
        repair, metres = self.options.repair, start.unit * self.kinematics.lever
        inner = np.zeros((start.steps, 1))
        inner[1:-1] = self.scheme.swept
        if self.scenario.robot.is_planar_vehicle:
            _assign(homotopy, {"unit": start.unit, "pad": repair.pad * metres * inner})
        else:
            pads = {
                "pad": repair.linkage_pad * metres * inner,
                "limit pad": repair.limit_pad * inner,
            }
            _assign(homotopy, {"unit": start.unit, **pads})
        if problem.scheme.predicts:
            horizon = self.scenario.horizon
            _assign(homotopy, {"coarse": (horizon.dt or horizon.max_dt, bool(start.final_steps))})
        if problem.scheme.phased:
            _assign(homotopy, Clock.changes(start))
        self._write_guess(homotopy, problem.scheme, query, start, sizes, rng)
        for task in problem.tasks:
            _assign(homotopy, task.values(query, start, homotopy.states[-1, :n]))
        obstacles = ActiveSet(homotopy, self.avoidance, around.slots, self.options.obstacles)
        if self.zones:
            obstacles.keep_out_of(self.zones, start.on_steps([p.speed for p in start.phases])[:, 0])
        obstacles.fill(around.scene, around.nearby, unit=metres, growing=start.growing)

        pulls = 1 / (sizes * sizes)
        pulls[first : first + n] *= style.state_pull
        cost_weight = style.cost * start.steps / self.cost.typical(query, start)
        homotopy.scale(sizes, pulls, cost_weight)
        if self.scenario.robot.dimension == 3:
            _assign(homotopy, {"tilt price": self.options.cost.tilt / cost_weight})
        homotopy.relax(style.b, style.c)
        homotopy.relaxation[:, problem.clearance_rows] = style.obstacle_b
        homotopy.smoothing[:, problem.clearance_rows] = style.obstacle_c
        obstacles.relax_clusters()
        homotopy.randomise(rng)
        return Iterate(homotopy, obstacles)

    def pad(self, iterate: Iterate, name: str, amounts: Array) -> bool:
        """Tighten each step's rows that have a pad of this name. Are there any?"""
        homotopy = iterate.homotopy
        if parameter := homotopy.stages.parameters.get(name):
            homotopy.stage_params[:, parameter.at] += amounts[:, None]
        return parameter is not None

    def release(self, iterate: Iterate) -> None:
        for problem in list(self._problems.values()):
            if problem.engine.stages is iterate.homotopy.stages:
                return problem.engine.give_back(iterate.homotopy)

    def _write_guess(
        self,
        homotopy: Homotopy,
        scheme: Scheme,
        query: Query,
        start: StartingPoint,
        sizes: Array,
        rng: np.random.Generator,
    ) -> None:
        lower, upper = self.mobility.control_ranges
        n = len(query.start)
        times = node_times(start.phases)
        states, m = homotopy.states, len(lower)
        controls, before = homotopy.controls[:, :m], states[:, n : n + m * scheme.remembers]
        homotopy.forget_multipliers()
        homotopy.controls[:, m : m + scheme.spares + scheme.phased] = 0
        states[0, :n], controls[:] = query.start, np.minimum(np.maximum(0.0, lower), upper)
        states[:, n:] = math.log(start.duration)
        if scheme.phased:
            states[:, -1] = np.log(np.diff(times, prepend=-times[1]))
        if scheme.timed:
            states[:, -2] = times
        before[:] = 0
        if start.states is None:
            middle = np.where(np.isfinite(upper - lower), lower + sizes[:m], controls[0])
            controls[:] = middle + rng.uniform(-0.5, 0.5, controls.shape) * sizes[:m]
            return homotopy.roll_out()
        states[1:, :n] = start.states[1:]
        if start.controls is not None:
            controls[:] = start.controls
        else:
            lift(self.scenario.robot, states[:, :n], times, compiled=self.method.compiled)
            self._fit_controls(homotopy, scheme, sizes)
        before[1:] = controls[:, : before.shape[1]]

    def _fit_controls(self, homotopy: Homotopy, scheme: Scheme, sizes: Array) -> None:
        (lower, upper), first = self.mobility.control_ranges, homotopy.controls.shape[1]
        controls = homotopy.controls[:, : len(lower)]
        if scheme.phased or scheme.remembers:  # only the robot's own entries take part
            sizes = sizes.copy()
            sizes[len(lower) : first], sizes[first + len(self.scenario.start) :] = 0, np.inf
        for _ in range(2):
            homotopy.fit_controls(sizes)
            np.minimum(np.maximum(controls, lower), upper, out=controls)


def local_origin(scenario: Scenario) -> Array:
    """The point that the solver measures from, so that a far-off scene keeps its digits."""
    kinematics = kinematics_of(scenario.robot)
    start = scenario.start[kinematics.position]
    if not kinematics.is_mobile:
        return np.zeros_like(start)
    extent = math.dist(start, scenario.goal.position) + scenario.robot.reach
    return start.copy() if np.abs(start).max() > FAR * extent else np.zeros_like(start)


def _assign(homotopy: Homotopy, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        parameter = homotopy.stages.parameters[name]
        table = homotopy.stage_params if parameter.per_step else homotopy.global_params
        table[..., parameter.at] = value
