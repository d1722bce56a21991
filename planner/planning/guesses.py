"""Which guesses to try for a query, in what order. Each is made only when it is asked for."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Self

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.planning.query import Query
from planner.planning.scenario import Scenario
from planner.planning.site import Site
from planner.planning.sketches import SAMPLES, Sketch, Sketcher
from planner.robots.mobility import Mobility
from planner.world.routes import Route

if TYPE_CHECKING:
    from planner.world.shunting import Shunter

MANOEUVRES = 3
COMFORT = 0.3  # of the body's size: how far routes stand off obstacles where they can
WORTH_DRIVING = 1.25  # the duration of another gear sequence, against the quickest
BOW = 0.02  # of a straight guess's length, on average
_ALONG = np.linspace(0, 1, SAMPLES)
_BOW = np.sin(np.pi * _ALONG)


class Guesses:
    def __init__(self, scenario: Scenario, site: Site, mobility: Mobility, size: float) -> None:
        self.robot, self.site, self.mobility, self.size = scenario.robot, site, mobility, size
        self.sketcher = Sketcher(scenario.robot, mobility, size)
        self._trailer = self._find_trailer()

    def on(self, site: Site) -> Self:
        """Guesses for the same robot in another world."""
        other = copy.copy(self)
        other.site = site
        vars(other).pop("_shunter", None)
        return other

    def blind(self, query: Query) -> Sketch:
        """No path at all: the controls will be drawn at random."""
        duration = max(query.distance, self.size) / self.mobility.top_speed
        return Sketch("random", np.array([0, 1.5 * duration]), query.start[None], query.distance)

    def lines(self, query: Query, rng: np.random.Generator) -> list[Sketch]:
        """The straight line, bowed a little at random so that it misses every pivot."""
        start, goal = complex(*query.start[:2]), complex(*query.target[:2])
        draw = rng.random() - 0.5
        bow = BOW * (math.copysign(0.5, draw) + 2 * draw)
        points = start + (goal - start) * (_ALONG + 1j * bow * _BOW)
        return self.sketcher.along("line", query, points, query.distance)

    def along(self, query: Query, polyline: Array, shortest: float = 0.0) -> list[Sketch]:
        """The ways of driving a path that keeps clear of the obstacles, quickest first."""
        ways = self.sketcher.along("route", query, self.sketcher.evenly(polyline), shortest)
        return [way for way in ways if way.duration <= WORTH_DRIVING * ways[0].duration]

    def routes(self, query: Query, count: int, deadline: float) -> list[Route]:
        """Routes in distinct homotopy classes, shortest first."""
        return self.site.roadmap.routes(
            query.start[:2],
            query.target[:2],
            count=count,
            tolerance=query.goal.tolerance,
            comfort=COMFORT * self.size + self.site.reach - max(self.site.inradius, 0),
            deadline=deadline,
        )

    def manoeuvres(self, query: Query, deadline: float) -> Iterator[Sketch]:
        """From the kinematic search, for vehicles that move along their heading."""
        if not self.mobility.along_heading or self.robot.heading is None:
            return
        pose = [0, 1, self.robot.heading, *(self._trailer or ())[:1]]
        start, goal = query.start[pose], query.target[pose]
        for found in self._shunter.search(start, goal, count=MANOEUVRES, deadline=deadline):
            if len(found.poses) > 1:
                points = found.poses[:, 0] + 1j * found.poses[:, 1]
                yield self.sketcher.timed(
                    "manoeuvre", query, points, found.poses[:, 2:], found.gears
                )

    def is_nimble(self, query: Query) -> bool:
        """Whether the vehicle can roughly follow a path drawn with no regard to its turning."""
        mobility = self.mobility
        tight = self.robot.is_disc and mobility.turning_radius < query.distance / 4
        return not mobility.along_heading or mobility.pivots or tight

    @cached_property
    def _shunter(self) -> "Shunter":
        from planner.world.shunting import Shunter, Trailer, Vehicle

        mobility, parts = self.mobility, self.site.parts
        tractor = [
            part for part in parts if part.heading in (None, self.robot.heading) and not part.links
        ]
        trailer: Trailer | None = None
        if self._trailer:
            index, hitch_length, swing = self._trailer
            origin = np.zeros((1, len(self.robot.state_names)))
            towed = [part.placed(origin)[0] for part in parts if part.heading == index]
            outline = _hull(np.vstack(towed)) if towed else [(0.0, 0.0)]
            trailer = Trailer(hitch_length=hitch_length, outline=outline, max_hitch_angle=swing)
        vehicle = Vehicle(
            outlines=[part.outline for part in tractor] or [[(0.0, 0.0)]],
            padding=max(part.radius for part in parts),
            forward_speed=mobility.forward,
            reverse_speed=mobility.reverse,
            curvature=mobility.curvature,
            turn_rate=mobility.turn_rates[1],
            right_turn_rate=mobility.turn_rates[0],
            gear_change_time=mobility.top_speed / mobility.accel + mobility.steering_time / 2,
            trailer=trailer,
        )
        return Shunter(self.site.pieces, vehicle, self.site.bounds)

    def _find_trailer(self) -> tuple[int, float, float] | None:
        """The state, hitch length and largest swing of an angle that trails the heading."""
        robot, mobility = self.robot, self.mobility
        others = [i for i in robot.angles if i != robot.heading]
        if len(others) != 1 or not mobility.along_heading:
            return None
        state, control = (
            np.clip(np.full(len(lower), mobility.top_speed / 2), lower, upper)
            for lower, upper in (mobility.state_ranges, mobility.control_ranges)
        )
        state[list(robot.angles)] = 0
        state[others[0]] = -0.1
        rate = ca.DM(robot.dynamics(state, control)).full().ravel()
        if rate[0] * rate[others[0]] <= 0:
            return None
        name = robot.state_names[others[0]]
        swings = [limit.upper for limit in robot.limits if limit.minus == name]
        return others[0], rate[0] * math.sin(0.1) / rate[others[0]], min([*swings, math.pi / 2])


def _hull(points: np.ndarray) -> np.ndarray:
    import shapely

    hull = shapely.convex_hull(shapely.multipoints(points))
    return np.asarray(shapely.get_coordinates(hull)[:-1] if hull.area else points[:1])
