"""The obstacles as they are now, for the solver and for the verifier.

Kernels are built for the kinds of obstacle that are known at the start. Circles always fit. The
solver sees any other newcomer as a row of discs that covers it; the verifier sees it as it is.

Cutting a map into pieces is slow, so the solver's scene has two layers: a chart of the bulk of
what is fixed, which is made beside the loop, and the rest, which a step can take in by itself.
In three dimensions every solid fits the kernels, and there is one layer.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import shapely

from planner.checks import Array, InputError
from planner.planning.formulation import Formulation
from planner.planning.mpc.options import OPTIONS
from planner.planning.options import DEFAULT
from planner.planning.tasks.avoidance import Slots
from planner.planning.verify import Verifier
from planner.robots.body import Part
from planner.world.pieces import Indices, Pieces
from planner.world.scene import PlanarScene, Scene
from planner.world.shapes import Circle, Grid, Obstacle, Polygon, as_obstacles, centre_of
from planner.world.solids import Mesh


class Snapshot(NamedTuple):
    """Obstacles as they were `elapsed` seconds ago."""

    placed: Sequence[Obstacle]
    elapsed: float
    cover: float | None  # the size of the discs that stand for other shapes, if they must

    @property
    def moves(self) -> bool:
        return any(obstacle.moves for obstacle in self.placed)

    def obstacles(self, *, moving: bool) -> list[Obstacle]:
        """As the solver sees them now, with or without those that move."""
        shown = [each for each in self.placed if moving or not each.moves]
        if self.elapsed:
            shown = [each.later(self.elapsed) for each in shown]
        if self.cover is None:
            return shown
        return [disc for each in shown for disc in _covered(each, self.cover)]


class Chart(NamedTuple):
    """Fixed obstacles, and their scene if there are any."""

    obstacles: Sequence[Obstacle] = ()
    scene: Scene | None = None


_BLANK = Chart()


@dataclass(frozen=True, eq=False)
class Environment:
    """Obstacles are `placed` as they were at `epoch`, so that a large clock costs no digits.

    They are the `bulk` and the `rest`. Until the `chart` is that of the bulk, it is out of date.
    """

    formulation: Formulation
    slots: Sequence[Slots]
    verifier: Verifier
    given: Sequence[Obstacle] = ()
    placed: Sequence[Obstacle] = ()
    bulk: Sequence[Obstacle] = ()
    rest: Sequence[Obstacle] = ()
    chart: Chart = _BLANK
    epoch: float = 0.0

    @cached_property
    def moves(self) -> bool:
        return any(obstacle.moves for obstacle in self.rest)

    @cached_property
    def scene(self) -> Scene:
        if self.chart.scene is not None and not self.rest:
            return self.chart.scene
        rest = self.formulation.scene(self.snapshot(self.epoch, self.rest).obstacles(moving=True))
        return rest if self.chart.scene is None else _LayeredScene(self.chart.scene, rest)

    @cached_property
    def _cover(self) -> float | None:
        return None if any(slots.corners > 1 for slots in self.slots) else self.formulation.size

    def clock(self, now: float) -> float:
        """The time at `now` for the scene and the verifier."""
        return now - self.epoch if self.moves else 0.0

    def snapshot(self, now: float, some: Sequence[Obstacle] | None = None) -> Snapshot:
        """All the obstacles, or `some`, with time 0 at `now`."""
        return Snapshot(self.placed if some is None else some, self.clock(now), self._cover)

    def updated(self, obstacles: Any, now: float) -> Self:
        """An object that is already known goes on as predicted. A new one is where it is `now`."""
        given = listed(obstacles)
        if len(given) == len(self.given) and all(
            new is old or (not new.moves and new == old)
            for new, old in zip(given, self.given, strict=True)
        ):
            return self
        if self._cover is not None and any(isinstance(each, Grid) for each in given):
            raise InputError("obstacles: to add a map later, give MPC one in `expect`")
        pairs, elapsed = zip(self.given, self.placed, strict=True), now - self.epoch
        known = {id(old): place for old, place in pairs if old.moves}
        placed = [known[id(new)].later(elapsed) if id(new) in known else new for new in given]
        bulk, rest = self._split(placed)
        return replace(
            self, verifier=self.verifier.with_obstacles(placed), given=given, placed=placed,
            bulk=bulk, rest=rest, chart=self.chart if bulk else _BLANK, epoch=now,
        )  # fmt: skip

    def _split(self, placed: list[Obstacle]) -> tuple[Sequence[Obstacle], list[Obstacle]]:
        """Into the bulk, which is the same object for as long as possible, and the rest."""
        kept = set(map(id, self.bulk))
        rest = [each for each in placed if id(each) not in kept]
        if len(placed) - len(rest) == len(self.bulk) and _is_light(rest):
            return self.bulk, rest
        fixed = [each for each in placed if not each.moves]
        if _is_light(fixed) or self.formulation.scenario.robot.dimension == 3:
            return (), placed
        # A few circles may be people who stand still for now.
        if _is_light([each for each in fixed if isinstance(each, Circle)]):
            fixed = [each for each in fixed if not isinstance(each, Circle)]
        kept = set(map(id, fixed))
        rest = [each for each in placed if id(each) not in kept]
        return self.bulk if fixed == self.bulk else fixed, rest


class _LayeredScene(PlanarScene):
    """The pieces of two scenes, for an active set. Those `above` are few, and need no index."""

    def __init__(self, below: Any, above: Any) -> None:
        vars(self).update(vars(above))
        self._below, self._above, count = below, above, len(below.discs)
        joined = {
            field.name: np.concatenate([column, getattr(above.pieces, field.name)])
            for field in fields(Pieces)
            if isinstance(column := getattr(below.pieces, field.name), np.ndarray)
        }
        joined["owner"][:count] = -1  # only those above have paths to look up
        self.pieces = replace(below.pieces, **joined)
        self.discs = np.concatenate([below.discs, above.discs])
        self.moving = np.arange(count, len(self.discs))
        self._columns = np.maximum(np.arange(len(self.discs)) - count, -1)

    def described(self, index: Indices, *kind: Any) -> Array:
        is_above = index >= (first := len(self._below.discs))
        rows: Array = self._below.described(np.where(is_above, -1, index), *kind)
        rows[is_above] = self._above.described(index[is_above] - first, *kind)
        return rows


def listed(obstacles: Any) -> list[Obstacle]:
    items = obstacles if hasattr(obstacles, "__iter__") else [obstacles]
    try:
        return [obstacle for item in items for obstacle in as_obstacles(item)]
    except InputError as error:
        raise InputError(f"obstacles: {error}") from None


def slots_for(formulation: Formulation, known: Sequence[Any]) -> tuple[list[Slots], list[Slots]]:
    """For a horizon and for global plans, among obstacles like those `known`."""
    avoidance, options = formulation.avoidance, DEFAULT.obstacles
    if formulation.scenario.robot.dimension == 3:
        from planner.planning.tasks.planes import SpatialAvoidance  # its routines take compiling

        assert isinstance(avoidance, SpatialAvoidance)
        slots = avoidance.slots_for_any(options, meshes=any(isinstance(o, Mesh) for o in known))
        return slots, slots
    parts, pieces = formulation.kinematics.parts, Pieces.of(known)
    on_horizon = _planar_slots(parts, pieces, OPTIONS.most_discs)
    return on_horizon, _planar_slots(parts, pieces, options.most_discs)


def _planar_slots(parts: Sequence[Part], pieces: Pieces, most: int) -> list[Slots]:
    """Slots for obstacles like `pieces`, and for circles, all of which may move.

    Every step carries up to `most` discs. Among more, it takes its nearest.
    """
    corners, options = pieces.counts > 1, DEFAULT.obstacles
    discs, slots = int(np.sum(~corners & ~pieces.oval)), []
    for index, part in enumerate(parts):
        if is_disc := not part.outline.any():
            count = options.disc_slots if discs > most else max(discs, OPTIONS.fewest_discs)
            slots.append(Slots(index, count, 0, moving=True))
        if discs < len(pieces) or not is_disc:
            shape = 4 if corners.any() else 1, bool(pieces.oval.any())
            slots.append(Slots(index, options.line_slots, *shape, moving=True))
    return slots


def _is_light(obstacles: Sequence[Obstacle]) -> bool:
    """Whether those that are fixed are few and simple enough for a step to cut into pieces."""
    corners = 0
    for each in obstacles:
        if each.moves:
            continue
        corners += shapely.get_num_coordinates(each.geometry) if isinstance(each, Polygon) else 1
        if isinstance(each, Grid) or corners > OPTIONS.light:
            return False
    return True


def _covered(obstacle: Obstacle, size: float) -> Iterator[Circle]:
    """Discs about the cells, no more than `size` wide, of a rectangle round each convex piece."""
    if isinstance(obstacle, Circle):
        yield obstacle
        return
    assert not isinstance(obstacle, Grid)
    still = replace(obstacle, path=()) if obstacle.path else obstacle
    if isinstance(obstacle, Polygon):
        # GEOS loses the envelope's digits far from the origin.
        x, y = obstacle.geometry.bounds[:2]
        corners = Pieces.of([still.translated(-x, -y)]).vertices
        outlines = shapely.oriented_envelope(shapely.linestrings(corners))
        rectangles = [shapely.get_coordinates(o)[:3] @ [1, 1j] + complex(x, y) for o in outlines]
    else:
        (a, b), turn = obstacle.axes, np.exp(1j * obstacle.angle)
        corners = np.array([-a - 1j * b, a - 1j * b, a + 1j * b])
        rectangles = [complex(*obstacle.center) + turn * corners]
    for first, corner, last in rectangles:
        sides = np.array([first - corner, last - corner])
        width = max(size, np.abs(sides).max() / OPTIONS.most_covering, np.abs(sides).min() / 4)
        counts = [max(math.ceil(abs(side) / width), 1) for side in sides]
        cell = sides / counts
        for index in np.ndindex(*counts):
            center = corner + cell @ np.add(index, 0.5)
            aside = center - complex(*centre_of(obstacle)) if obstacle.path else 0j
            yield Circle(
                (center.real, center.imag), abs(cell.sum()) / 2,
                velocity=obstacle.velocity, name=obstacle.name,
                path=tuple((t, x + aside.real, y + aside.imag) for t, x, y in obstacle.path),
            )  # fmt: skip
