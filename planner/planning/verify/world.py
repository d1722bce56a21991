"""The obstacles sorted into layers of one kind, and the body's clearance from all of them."""

import copy
import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import shapely

from planner.checks import Array
from planner.planning.verify.body import ConvexPart
from planner.planning.verify.convex import Circles, ConvexSet, Ellipses
from planner.planning.verify.discs import MOST_PAIRS, Contact, Discs, SweptClearance
from planner.planning.verify.followers import Follower
from planner.planning.verify.motion import Motion, Points, Spans, as_points
from planner.planning.verify.nearby import Map, Polygons, Source
from planner.planning.verify.regions import RigidArea
from planner.planning.verify.screening import PASSES, doubtful, doubtful_on_map, spans_of
from planner.planning.verify.search import minimise
from planner.world.shapes import Circle, Ellipse, Grid, Obstacle, Polygon

_FEW = 64  # circles that are cheaper to measure than to look up

Layer = ConvexSet | RigidArea | Follower


class World:
    """Obstacles as one body sees them, with coordinates measured from `origin`.

    Fixed layers are taken over from `previous` if only circles and what moves have changed.
    """

    def __init__(
        self,
        obstacles: tuple[Obstacle, ...],
        pieces: list[ConvexPart],
        origin: Array,
        *,
        disc: bool,
        previous: "World | None" = None,
    ) -> None:
        self.obstacles, self.pieces, self.origin = obstacles, pieces, origin
        self._is_disc = disc
        self._others = {
            i: o for i, o in enumerate(obstacles) if not isinstance(o, Circle) or o.path
        }
        self._still = {i: o for i, o in self._others.items() if not o.moves}
        self._still_layers: list[Layer | Source]
        if previous is not None and _same(previous._still, self._still):
            self._still_layers = previous._still_layers
        else:
            self._still_layers = _layers(self._still, origin)
        moving = {i: o for i, o in self._others.items() if o.moves}
        self._solids = self._still_layers + _layers(moving, origin)

        circles = [o for o in obstacles if isinstance(o, Circle) and not o.path]
        numbers = [v for o in circles for v in (*o.center, *o.velocity, o.radius, 0.0)]
        table = np.array(numbers).view(np.complex128).reshape(-1, 3).T.copy()
        centre, velocity, radius = table[0] - complex(*origin), table[1], table[2].real
        owner = np.arange(len(obstacles))
        if self._others:
            owner = np.delete(owner, list(self._others))
        self._circles = centre, radius, velocity, owner
        self._discs = None
        if disc and circles and not self._solids:
            speeds = velocity if np.count_nonzero(velocity) else None
            self._discs = Discs(centre, radius + pieces[0].radius, speeds, owner)

    def with_obstacles(self, obstacles: tuple[Obstacle, ...]) -> "World":
        return World(obstacles, self.pieces, self.origin, disc=self._is_disc, previous=self)

    @cached_property
    def layers(self) -> list[Layer | Source]:
        return [*self._circle_layers, *self._solids]

    @cached_property
    def _circle_layers(self) -> list[Layer]:
        moves = self._circles[2] != 0
        groups = (group for group in (~moves, moves) if group.any())
        return [Circles(*(field[group] for field in self._circles)) for group in groups]

    @property
    def fixed(self) -> "World":
        """This world without what moves."""
        if not any(layer.top_speed for layer in self.layers):
            return self
        other = copy.copy(self)
        other._discs = None
        other.layers = [layer for layer in self.layers if not layer.top_speed]
        return other

    @cached_property
    def shallowest(self) -> float:
        """A depth that the body is sure to reach in passing through the thinnest polygon."""
        depths = [each.depth for each in self._solids if isinstance(each, Polygons | Follower)]
        body = min(piece.radius + piece.core_radius for piece in self.pieces)
        return body + min(depths, default=math.inf)

    def index(self) -> None:
        """Build now the spatial indices that the first sweep is sure to need."""
        for layer in self.layers if self._discs is None else ():
            if isinstance(layer, ConvexSet):
                _ = layer.tree

    def plainly_clear(self, time: Array | None, point: Points, floor: float) -> bool:
        """True if a quick test shows that single poses are clear; False says nothing."""
        discs = self._discs
        if discs is None or len(discs.radius) * len(point) > MOST_PAIRS:
            return not self.obstacles
        return discs.at_poses(time, point) >= floor

    def screens(self, motion: Motion, margin: float, floor: float) -> bool:
        """True if quick bounds show that `motion` keeps `floor`; False says nothing."""
        discs = self._discs
        if discs is not None and len(discs.radius) <= _FEW and discs.bound(motion) >= floor:
            return True
        for parts, fan in PASSES:
            spans, left = spans_of(motion, parts), []
            frames = [(piece, piece.frame(spans)) for piece in self.pieces]
            for layer in self.layers:
                if isinstance(layer, Circles):
                    left += [doubtful(*each, layer, floor, fan) for each in frames]
                elif isinstance(layer, Map) and (parts, fan) == PASSES[0]:
                    left += [doubtful_on_map(*each, layer, floor, fan) for each in frames]
                else:
                    near = layer.near(self.pieces, spans) if isinstance(layer, Source) else layer
                    bounds = (near.measure(*each, margin, margin)[0] for each in frames)
                    left += [np.flatnonzero(~(lower >= floor)) for lower in bounds]
            if not any(map(len, left)):
                return True
            motion = motion.take(np.unique(np.concatenate(left) // parts))
        return False

    def sweep(self, motion: Motion, margin: float, floor: float) -> SweptClearance:
        """The clearance along `motion`, resolved finely enough to compare with `floor`."""
        if quick := self._sweep_discs(motion, margin, floor):
            return quick
        layers = self.near(motion.whole_spans())

        def measure(spans: Spans, best: float) -> tuple[Array, Array]:
            return self.measure(spans, margin, best, layers)

        def contact(arc: int) -> Contact:
            pose = motion.spans(np.array([arc]), np.full((1, 2), minima.at[arc]))
            clearance, obstacle = self._nearest(layers, pose, minima.found[arc])
            return Contact(clearance, obstacle, float(pose.time[0, 0]), complex(pose.point[0, 0]))

        if not self.layers:
            return SweptClearance(np.full(len(motion.time), np.inf), math.inf, contact)
        minima = minimise(motion, measure, margin, floor)
        return SweptClearance(minima.lower, float(minima.found.min()), contact)

    def measure(
        self, spans: Spans, margin: float, best: float, layers: list[Layer] | None = None
    ) -> tuple[Array, Array]:
        """A lower bound on the clearance over each span, and upper bounds at its two ends.

        `layers` are those near `spans`, if they are already known.
        """
        layers = self.near(spans) if layers is None else layers
        lower, ends = np.full(len(spans.accel), np.inf), np.full(spans.time.shape, np.inf)
        for piece in self.pieces:
            frame = piece.frame(spans)
            for layer in layers:
                low, found = layer.measure(piece, frame, margin, best)
                lower, ends = np.minimum(lower, low), np.minimum(ends, found)
                best = min(best, found.min())
        return lower, ends

    def near(self, spans: Spans) -> list[Layer]:
        """Layers that stand for the whole world, on `spans` and on any parts of them."""
        return [
            layer.near(self.pieces, spans) if isinstance(layer, Source) else layer
            for layer in self.layers
        ]

    def _nearest(self, layers: list[Layer], pose: Spans, within: float) -> tuple[float, int]:
        options = [
            (layer.measure(piece, frame, 0.0, within + 1e-6)[1].min(), layer, piece, frame)
            for piece in self.pieces
            for frame in [piece.frame(pose)]
            for layer in layers
        ]
        found, layer, piece, frame = min(options, key=lambda option: option[0])
        return float(found), layer.blame(piece, frame, found)

    def _sweep_discs(self, motion: Motion, margin: float, floor: float) -> SweptClearance | None:
        discs = self._discs
        if discs is None:
            return None
        if len(discs.radius) <= _FEW:
            small = len(discs.radius) * len(motion.time) <= MOST_PAIRS
            return discs.sweep(motion, margin, floor) if small else None

        # Take the circles round the path, and trust the result if it is nearer than the rest.
        x, y = motion.position[:, 0].real, motion.position[:, 0].imag
        left, bottom, right, top = x.min(), y.min(), x.max(), y.max()
        stride = (np.abs(motion.chord) + motion.accel / 8).max()
        sight = margin + stride + 0.1 * max(right - left, top - bottom)
        centre, radius, velocity, _ = self._circles
        pad = sight + stride + self.pieces[0].radius + radius
        if discs.velocity is not None:
            pad += np.abs(velocity) * (np.abs(motion.time) + motion.duration).max()
        across = np.maximum(left - centre.real, centre.real - right)
        up = np.maximum(bottom - centre.imag, centre.imag - top)
        which = np.flatnonzero(np.maximum(across, up) <= pad)
        if not 0 < len(which) * len(x) <= MOST_PAIRS:
            return None
        sweep = discs.take(which).sweep(motion, margin, floor)
        if sweep is None or sweep.least > sight:
            return None
        return sweep._replace(lower=np.minimum(sweep.lower, sight))


def _same(old: Mapping[int, Obstacle], new: Mapping[int, Obstacle]) -> bool:
    return len(old) == len(new) and all(old.get(i) is obstacle for i, obstacle in new.items())


def _layers(obstacles: Mapping[int, Obstacle], origin: Array) -> list[Layer | Source]:
    layers: list[Layer | Source] = []
    polygons: dict[complex, dict[int, shapely.Polygon]] = defaultdict(dict)
    ellipses: dict[bool, dict[int, Ellipse]] = defaultdict(dict)
    for index, obstacle in obstacles.items():
        if isinstance(obstacle, Grid):
            layers.append(Map(obstacle, index, origin))
        elif obstacle.path:
            layers.append(Follower(obstacle, index, origin))
        elif isinstance(obstacle, Polygon):
            polygons[complex(*obstacle.velocity)][index] = obstacle.geometry
        else:
            assert isinstance(obstacle, Ellipse)
            ellipses[obstacle.moves][index] = obstacle
    for velocity, members in polygons.items():
        layers.append(Polygons(list(members.values()), list(members), velocity, origin))
    for group in ellipses.values():
        rows = np.array([(*e.center, *e.velocity, *e.axes, e.angle) for e in group.values()])
        centre, velocities = as_points(rows[:, :2] - origin), as_points(rows[:, 2:4])
        layers.append(Ellipses(centre, rows[:, 4:6], rows[:, 6], velocities, np.array(list(group))))
    return layers
