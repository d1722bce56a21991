"""Compiled collision checks for the sampling planners, with the scenario's exact body.

A check gives the room round a pose, from the convex pieces listed for its cell of a grid. A motion
is halved until the room at the ends of each part covers the body's travel. So nothing thin is
missed, open space costs two checks, and a whole straight edge is one call.
"""

import ctypes
import functools
import math
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np
import shapely

from planner.checks import Array
from planner.compare import compiler
from planner.compare.runs import Unsupported
from planner.planning.formulation import local_origin
from planner.planning.scenario import Scenario
from planner.world.cutting import convex_parts
from planner.world.pieces import Pieces
from planner.world.scene import PlanarScene

FEW_OBSTACLES = 12  # all of which the sampled box holds
CELLS = 64  # along the longer side
FEW_PIECES = 32  # that every cell lists
ELLIPSE_SIDES = 64
_INT, _REAL, _ADDRESS = ctypes.c_int64, ctypes.c_double, ctypes.c_void_p


def fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _World(ctypes.Structure):
    _fields_ = (
        *fields(_ADDRESS * 3, "pieces parts"),
        *fields(_ADDRESS, "headings first_link link_angles link_offsets"),
        *fields(_ADDRESS, "first_listed listed gaps levers"),
        *fields(_INT, "part_count most_vertices states heading columns rows checks"),
        *fields(_REAL, "x y side horizon reach margin pad"),
        ("bounds", _REAL * 4),
    )


class Checker:
    """Checks in the scene's frame. A pose is valid if its room is at least `pad`.

    A motion that passes keeps half of that, which is left for a curve to differ from its chords.
    `box` is where to sample: the bounds, or else `elbow_room` round the ends and what lies near.
    """

    def __init__(self, scenario: Scenario, *, pad: float, elbow_room: float) -> None:
        refuse_what_is_not_expressed(scenario)
        scene = PlanarScene(scenario.obstacles, scenario.bounds, local_origin(scenario), 0)
        robot = scenario.robot
        self.origin, self._alive = scene.origin, list[np.ndarray]()
        ends = np.array([scenario.start[:2], scenario.goal.position]) - scene.origin
        box = (
            _surroundings(scene, ends, robot.reach + scenario.margin, elbow_room)
            if scenario.bounds is None
            else scenario.bounds - scene.origin
        )
        # An end may lie on a bound.
        self.box = _hull(np.vstack([box, ends - 2 * pad, ends + 2 * pad]))
        self.world = world = _World(
            states=len(robot.state_names), heading=robot.heading or -1, reach=robot.reach,
            margin=scenario.margin - 5e-7, bounds=(_REAL * 4)(*self.box.ravel()),
        )  # fmt: skip
        self._describe_body(scenario)
        self._describe_world(scene.pieces)
        library, address = _library(), ctypes.addressof(world)
        self.room_at = functools.partial(library.room_at, address)
        self.is_straight_clear = functools.partial(library.is_straight_clear, address)
        self.is_clear = functools.partial(library.is_clear, address)
        if len(robot.angles) <= 1:  # a start or a goal may be nearer to an obstacle than the pad
            for state, end in zip((scenario.start, scenario.goal.target(robot)), ends, strict=True):
                heading = 0.0 if robot.heading is None else state[robot.heading]
                if (room := self.room_at(*end, np.nan_to_num(heading))) > 0:
                    pad = min(pad, max(room, 1e-7))
        self.pad = world.pad = pad

    def _describe_body(self, scenario: Scenario) -> None:
        world, robot = self.world, scenario.robot
        parts, outlines = zip(
            *(
                (part, outline)
                for part in robot.body
                for outline in (
                    convex_parts(part.outline) if len(part.outline) > 1 else [part.outline]
                )
            ),
            strict=True,
        )
        world.parts[:] = self._shapes(outlines, [part.radius for part in parts])
        world.part_count, world.most_vertices = len(parts), max(map(len, outlines))
        world.headings = self._keep([-1 if p.heading is None else p.heading for p in parts], int)
        world.first_link = self._keep(np.cumsum([0, *(len(part.links) for part in parts)]), int)
        world.link_angles = self._keep([angle for p in parts for angle, _ in p.links], int)
        world.link_offsets = self._keep([offset for p in parts for _, offset in p.links])
        self.levers = np.zeros(len(robot.state_names))
        for part in robot.body:
            own = np.zeros_like(self.levers)
            for angle, offset in part.links:
                own[angle] += math.hypot(*offset)
            if part.heading is not None:
                own[part.heading] += np.hypot(*part.outline.T).max()
            np.maximum(self.levers, own, out=self.levers)
        world.levers = self._keep(self.levers)

    def _describe_world(self, pieces: Pieces) -> None:
        world, oval = self.world, pieces.oval
        outlines = [
            _round_ellipse(pieces, i) if oval[i] else pieces.vertices[i, : pieces.counts[i]]
            for i in range(len(pieces))
        ]
        world.pieces[:] = self._shapes(outlines, np.where(oval, 0, pieces.radius))
        extent = self.box[1] - self.box[0]
        (world.x, world.y), world.side = self.box[0], extent.max() / CELLS
        world.columns, world.rows = (extent / world.side + 1.5).astype(int).tolist()
        world.horizon = world.reach + max(world.margin, 0) + 5 * world.side
        if len(pieces) <= FEW_PIECES:
            world.horizon += math.hypot(*extent)
        row, column = np.divmod(np.arange(world.rows * world.columns), world.columns)
        centres = shapely.points(self.box[0] + (np.column_stack([column, row]) + 0.5) * world.side)
        cores = shapely.convex_hull(shapely.linestrings(pieces.vertices))
        radii = pieces.radius * np.where(oval, 1.01, 1)
        piece, cell = shapely.STRtree(centres).query(cores, "dwithin", world.horizon + radii)
        gaps = shapely.distance(centres[cell], cores[piece]) - radii[piece]
        order = np.lexsort([gaps, cell])
        world.first_listed = self._keep(np.searchsorted(cell[order], np.arange(len(row) + 1)), int)
        world.listed, world.gaps = self._keep(piece[order], int), self._keep(gaps[order])

    def _shapes(self, outlines: Sequence[Array], radii: Any) -> list[int]:
        first = np.cumsum([0, *map(len, outlines)])
        vertices = np.concatenate([np.empty((0, 2)), *map(_counter_clockwise, outlines)])
        return [self._keep(first, int), self._keep(vertices), self._keep(radii)]

    def _keep(self, values: Any, kind: type = float) -> int:
        self._alive.append(np.ascontiguousarray(values, np.int64 if kind is int else np.float64))
        return int(self._alive[-1].ctypes.data)


@functools.cache
def _library() -> ctypes.CDLL:
    source = resources.files(__package__).joinpath("collisions.c").read_text(encoding="utf-8")
    library = compiler.load(source)
    if library is None:
        raise Unsupported("OMPL's collision checks need a C compiler")
    library.room_at.argtypes, library.room_at.restype = [_ADDRESS, *[_REAL] * 3], _REAL
    library.is_straight_clear.argtypes = [_ADDRESS, *[_REAL] * 6]
    library.is_clear.argtypes = [_ADDRESS, _ADDRESS, _INT]
    return library


def refuse_what_is_not_expressed(scenario: Scenario) -> None:
    """To ignore any of these would be to solve an easier problem than the other peers do."""
    robot = scenario.robot
    asked = {
        f"the linkage of the {robot.name} model": robot.dimension == 2
        and not robot.is_planar_vehicle,
        "moving obstacles": any(obstacle.moves for obstacle in scenario.obstacles),
        "waypoints": scenario.waypoints,
        "speed zones": scenario.zones,
        "a speed at the goal": scenario.goal.final_speed,
        "`recover`": scenario.recover,
    }
    if missing := [name for name, given in asked.items() if given]:
        raise Unsupported(f"OMPL is not given {' or '.join(missing)}")


def _surroundings(scene: PlanarScene, ends: Array, reach: float, elbow_room: float) -> Array:
    """A map's own extent; else a box round the ends and the obstacles near them."""
    pieces = scene.pieces
    near = np.arange(len(pieces))
    if len(pieces) > FEW_OBSTACLES:
        near = scene.around(ends[0], ends[1], 4 * reach)
    if pieces.frame.any():
        near, elbow_room = np.flatnonzero(pieces.frame), 0.0
        slabs = shapely.union_all(pieces.outlines(near))
        inside = shapely.get_coordinates(shapely.difference(slabs.convex_hull, slabs.buffer(1e-6)))
        return _hull(np.vstack([ends, inside]))
    box = _hull(np.vstack([ends, shapely.get_coordinates(pieces.outlines(near, 8))]))
    return box + np.array([[-elbow_room], [elbow_room]])


def _hull(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _round_ellipse(pieces: Pieces, i: int) -> Array:
    """A polygon that contains the ellipse and exceeds it by about a thousandth."""
    m11, m12, m22 = pieces.form[i]
    angles = np.linspace(0, math.tau, ELLIPSE_SIDES, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) / math.cos(math.pi / ELLIPSE_SIDES)
    stretch = np.linalg.cholesky([[m11, m12], [m12, m22]])
    return np.asarray(pieces.vertices[i, 0] + pieces.radius[i] * circle @ stretch.T)


def _counter_clockwise(outline: Array) -> Array:
    if len(outline) < 3 or shapely.is_ccw(shapely.linearrings(outline)):
        return outline
    return outline[::-1]
