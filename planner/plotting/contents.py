"""What a picture in space shows, apart from how: a still and a page both draw from this.

Points have three coordinates. Those of a planar scenario lie at z = 0.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from planner.checks import Array
from planner.ocp.mpc.result import ControlStep
from planner.planning.goals import Waypoint
from planner.planning.result import Plan
from planner.planning.scenario import Scenario
from planner.plotting import driving, motion, style, tracks, world
from planner.plotting.camera import Camera, best_camera
from planner.plotting.outlines import states_at
from planner.plotting.strokes import Mark, Stroke, box_edges, lifted, rotors, triad
from planner.plotting.surfaces import Surface, extent_of, surfaces_of
from planner.robots.kinematics import kinematics_of
from planner.world import rotations
from planner.world.shapes import centre_of

FEWEST_SAMPLES, MOST_SAMPLES = 400, 3000  # of a path
SLIMMEST = 0.15  # the box's shortest side over its longest
LEAST_ROTORS, TRIAD = 0.018, 0.09  # of the box's size; smaller ones could not be made out
MOST_COVERED = 0.3  # the share of a path that an obstacle may cover, and not be glass


class Contents:
    """Of `plan` in its world or, with the controller's `steps`, of a closed loop's record.

    Attributes:
        times: Evenly spaced along the plan, as far as it is finite and near. Perhaps none.
        states: At `times`.
        path: The track of `states`.
        speeds: Between the points of `path`, or `None` after a failure.
        box: The lowest corner and the highest of the space that is shown.
        obstacles: Those that show, each with its surface.
        strokes: The lines other than the path.
        marks: The places to visit, and where something went wrong.
    """

    def __init__(self, scenario: Scenario, plan: Plan, steps: Sequence[ControlStep] = ()) -> None:
        self.scenario, self.plan, self.steps = scenario, plan, steps
        self.colour = motion.colour_of(plan)
        self.label = (
            "driven" if steps else "last attempt" if plan.status in motion.FAILURES else "plan"
        )
        self._query = self._box([])
        count = min(max(2 * len(plan.times), FEWEST_SAMPLES), MOST_SAMPLES)
        self.times, self.states = self.frames(count)
        self.path, self.speeds = self.track(self.states), None
        if motion.is_driven(plan) and len(self.times) > 1:
            middles = (self.times[:-1] + self.times[1:]) / 2
            self.speeds = np.abs(driving.speeds_at(scenario, plan, middles))
        others = [self.track(self._sample(other, count)[1]) for other in plan.alternatives]
        guess = self.track(np.empty((0, 0)) if plan.guess is None else plan.guess)
        guess = guess[self._is_near(guess)]
        self.box = self._box([self.covered(self.states), guess, *others])
        self.size = float(np.ptp(self.box, axis=0).max())
        self.obstacles = self._obstacles()
        self.strokes = [
            *self._surroundings(),
            *([Stroke(guess, style.ORANGE, label="guess", dashed=True)] if len(guess) else []),
            *(Stroke(points, style.SKY, label="alternative") for points in others),
        ]
        self.marks = self._places()
        self.marks += self._troubles()

    @cached_property
    def fixed(self) -> Surface:
        """All the obstacles that do not move."""
        return Surface.joined([surface for each, surface in self.obstacles if not each.moves])

    @cached_property
    def camera(self) -> Camera:
        """The perspective that shows the motion best."""
        return best_camera(self.box, self.fixed, self._subject)

    @cached_property
    def ground(self) -> float:
        """The height of the lowest thing that is shown."""
        scenario = self.scenario
        points = [self.fixed.vertices, self.covered(np.vstack([scenario.start, self.states]))]
        points += [mark.point for mark in self.marks] + [each.points for each in self.strokes]
        points += [
            shape.vertices + each.offsets(0.0) for each, shape in self.obstacles if each.moves
        ]
        return float(max(np.nanmin(np.vstack(points)[:, 2]), self.box[0, 2]))

    def is_glass(self, obstacle: Any, surface: Surface) -> bool:
        """Whether it would cover much of the motion, as a room or its ceiling does."""
        if obstacle.moves or obstacle.dimension == 2:
            return False
        if np.ptp(surface.vertices, axis=0).max() < MOST_COVERED * self.size:
            return False
        return bool((self.camera.crossings(surface, self._subject) > 0).mean() > MOST_COVERED)

    def frames(self, count: int) -> tuple[Array, Array]:
        """Evenly spaced times and their states, without any at which an attempt ran off."""
        times, states = self._sample(self.plan, count)
        keep: Any = np.isfinite(states).all(axis=1)
        if self.plan.status in motion.FAILURES:
            keep[keep] = self._is_near(self.track(states[keep]))
        return times[keep], states[keep]

    def holds(self, points: Array) -> Any:
        """Which of them are within the box."""
        return ((self.box[0] <= points) & (points <= self.box[1])).all(axis=-1)

    def states_at(self, times: Array) -> Array:
        return _states_at(self.scenario, self.plan, times)

    def track(self, states: Array) -> Array:
        return lifted(tracks.track(self.scenario, states)) if len(states) else np.empty((0, 3))

    def balls(self, states: Array) -> tuple[Array, Array]:
        """Their centres at each of `states`, and their radii. A planar body has none."""
        robot = self.scenario.robot
        if robot.dimension == 2 or not len(states):
            return np.empty((len(states), 0, 3)), np.empty(0)
        return kinematics_of(robot).centres(states), np.array([ball.radius for ball in robot.body])

    def glyph(self, states: Array) -> tuple[list[Stroke], Array]:
        """Lines that show an attitude, and the 3 by 4 matrix that places them at each state."""
        robot = self.scenario.robot
        if robot.tree and self.scenario.goal.quaternion is not None:
            return triad(TRIAD * self.size), tracks.hand_poses(self.scenario, robot.tree, states)
        if robot.quaternion is None:
            return [], np.empty((len(states), 3, 4))
        turns = np.array(rotations.matrix(states[:, robot.attitude].T)).transpose(2, 0, 1)
        strokes = triad(TRIAD * self.size)
        if robot.name == "quadrotor3d":
            strokes = rotors(max(robot.reach, LEAST_ROTORS * self.size))
        return strokes, np.dstack([turns, states[:, :3]])

    @cached_property
    def _subject(self) -> Array:
        """A few points that must show: of the path or the places, then back along an arm."""
        runs = [self.path if len(self.path) > 1 else np.array([at.point for at in self.marks])]
        if self.scenario.robot.joints:
            last = np.vstack([self.scenario.start, self.states])[-1:]
            runs.append(self.balls(last)[0][0, ::-1])
        return np.vstack(
            [run[np.linspace(0, len(run) - 1, 25).astype(int)] for run in runs if len(run)]
        )

    def _sample(self, plan: Plan, count: int) -> tuple[Array, Array]:
        if not len(plan.states) or not np.isfinite(plan.duration):
            return np.empty(0), np.empty((0, len(self.scenario.start)))
        times = np.linspace(plan.times[0], plan.times[-1], count if plan.duration else 1)
        return times, _states_at(self.scenario, plan, times)

    def _is_near(self, points: Array) -> Any:
        away = np.abs(points - self._query.mean(axis=0)).max(axis=1)
        return away <= motion.STRAY * np.ptp(self._query, axis=0).max() / 2

    def covered(self, states: Array) -> Array:
        """Points that span the body at `states`."""
        centres, radii = self.balls(states)
        spokes = np.multiply.outer(radii, np.vstack([np.eye(3), -np.eye(3)]))
        return (centres[:, :, None] + spokes).reshape(-1, 3)

    def _box(self, paths: list[Array]) -> Array:
        scenario, robot = self.scenario, self.scenario.robot
        if robot.dimension == 2:
            return lifted(motion.plan_view(scenario, self.plan))
        visits = (*scenario.waypoints, scenario.goal)
        states = np.array([scenario.start, *(tracks.state_at(scenario, at) for at in visits)])
        states[:, robot.attitude] = scenario.start[robot.attitude]
        ends = [tracks.point_at(scenario, place) for place in visits]
        points = np.vstack([self.covered(states), ends, *paths])
        end = self.plan.times[-1] if motion.is_driven(self.plan) else 0.0
        boxes = [
            extent_of(each) + offset
            for each in scenario.obstacles
            for offset in each.offsets(np.linspace(0, end, 9 if each.moves else 1))
        ]
        return world.view_round(scenario, points, np.reshape(boxes, (-1, 2, 3)), SLIMMEST)

    def _obstacles(self) -> list[tuple[Any, Any]]:
        shown: list[Any] = list(self.scenario.obstacles)
        if self.scenario.robot.dimension == 2:
            shown = world.visible(shown, self.box[:, :2])
        else:
            boxes = np.reshape([extent_of(each) for each in shown], (-1, 2, 3))
            meets = world.meet(boxes, self.box)
            shown = [each for each, near in zip(shown, meets, strict=True) if near or each.moves]
        pairs = zip(shown, surfaces_of(shown, self.box), strict=True)
        return [(each, surface) for each, surface in pairs if len(surface.faces)]

    def _surroundings(self) -> list[Stroke]:
        """The bounds, the tracks of what moves, and the axes of the attitude that is asked for."""
        scenario, goal, strokes = self.scenario, self.scenario.goal, []
        if scenario.bounds is not None:
            sides = box_edges(lifted(scenario.bounds), self.box)
            strokes.append(Stroke(sides, style.OBSTACLE, 0.7, "bounds", dashed=True))
        strokes += [self._course(each) for each, _ in self.obstacles if each.moves]
        if goal.quaternion is not None:
            pose = np.column_stack([rotations.matrix(goal.quaternion), goal.position[:3]])
            strokes += [axis.placed(pose) for axis in triad(TRIAD * self.size)]
        return strokes

    def _course(self, obstacle: Any) -> Stroke:
        """Of its centre during the plan. With no plan, its whole path or a stretch of its way."""
        if len(self.times):
            end = self.times[-1]
        elif obstacle.path:
            end = obstacle.path[-1][0]
        else:
            end = self.size / 5 / np.hypot.reduce(obstacle.velocity)
        points = lifted(centre_of(obstacle) + obstacle.offsets(np.linspace(0, end, 100)))
        points[~self.holds(points)] = np.nan
        return Stroke(points, style.MOVING_EDGE, 1.0, "track", dashed=True)

    def _places(self) -> list[Mark]:
        scenario = self.scenario
        marks = [Mark("start", "start", self.track(scenario.start[None])[0])]
        for number, place in enumerate((*scenario.waypoints, scenario.goal), 1):
            kind, text = "goal", ""
            if isinstance(place, Waypoint):
                kind, text = "stop" if place.stop else "waypoint", str(number)
            in_metres = not scenario.robot.joints or vars(place).get("link")
            shows = in_metres and 0.02 < place.tolerance / self.size < 1
            point = lifted(tracks.point_at(scenario, place))
            marks.append(Mark(kind, kind, point, text, place.tolerance if shows else 0.0))
        return marks

    def _troubles(self) -> list[Mark]:
        marks = [
            Mark("trouble", f"invalid {place.kind}", place.point)
            for place in self.marks
            if self.plan.status == f"invalid_{place.kind}"
        ]
        pinch = tracks.pinch_point(self.scenario, self.plan)
        if pinch is not None and self._is_near(lifted(pinch)[None])[0]:
            marks.append(Mark("trouble", "pinch", lifted(pinch)))
        doubtful = np.array([step.prediction[0] for step in self.steps if not step.verified])
        return marks + [Mark("doubt", "not clear", point) for point in self.track(doubtful)]


def _states_at(scenario: Scenario, plan: Plan, times: Array) -> Array:
    """On the verified motion. A failed attempt obeys no dynamics, so its nodes are just joined."""
    if motion.is_driven(plan) and np.isfinite(plan.states).all():
        known = replace(plan, robot=scenario.robot, integrator=scenario.integrator)
        return known.sample(times).states
    with np.errstate(all="ignore"):
        return states_at(scenario, plan, times)
