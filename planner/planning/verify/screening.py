"""Quick lower bounds, which show most motions to be clear without measuring them.

A controller asks at every sample, and needs only a yes. Seen from the body, a circle's centre stays
within a bulge of a chord, so its gap along a direction that turns with the body is at least that at
the nearer end, less the bulge. A fan of directions and the sides' normals come near the best.
"""

import functools

import numpy as np

from planner.checks import Array
from planner.planning.verify.body import ConvexPart, Frame
from planner.planning.verify.convex import Circles
from planner.planning.verify.discs import MOST_PAIRS
from planner.planning.verify.motion import Indices, Motion, Spans
from planner.planning.verify.nearby import Map

# For a first pass, and a second over the arcs that are left: the parts of an arc, and the
# directions. What the bulge and a corner cost falls as the square of each.
PASSES = (2, 24), (12, 96)


def spans_of(motion: Motion, parts: int) -> Spans:
    """Every arc in equal parts."""
    arcs, angles, terms = motion.angles.shape
    ends, powers = _powers(parts, terms)
    turns = (motion.angles.reshape(-1, terms) @ powers).reshape(arcs, angles, parts, 2)
    return Spans(
        (motion.time[:, None] + motion.duration[:, None] * ends).reshape(-1, 2),
        (motion.position @ powers).reshape(-1, 2),
        turns.swapaxes(1, 2).reshape(parts * arcs, angles, 2),
        motion.accel.repeat(parts) / parts**2,
        motion.angle_accel.repeat(parts, axis=0) / parts**2,
    )


def doubtful(piece: ConvexPart, frame: Frame, circles: Circles, floor: float, fan: int) -> Indices:
    """The spans on which `fan` directions do not show a piece to keep `floor` from the circles."""
    origin, centre, radius = frame.origin, circles.centre, circles.extent + (piece.radius + floor)
    speed = np.abs(origin[:, 1] - origin[:, 0]) + frame.accel / 2
    sight = radius + (piece.extent + speed.max())
    if circles.top_speed:
        sight += np.abs(circles.velocity) * np.abs(frame.time).max()
    middle = origin.item(len(origin) // 2, 0)
    near = (np.abs(centre - middle) <= sight + np.abs(origin - middle).max()).nonzero()[0]
    if len(near) * len(origin) > MOST_PAIRS:
        return np.arange(len(origin))
    span, which = (np.abs(centre[near] - origin[:, :1]) <= sight[near]).nonzero()
    which = near[which]

    offsets, speed, accel = centre[which] - origin[span].T, speed[span], frame.accel[span]
    if circles.top_speed:
        offsets += circles.velocity[which] * frame.time[span].T
        speed = np.abs(offsets[1] - offsets[0]) + accel / 2
    arm = np.abs(offsets[0]) + speed
    bulge = (accel + 2 * frame.spin[span] * speed + frame.whirl[span] * arm) / 8
    seen = np.ascontiguousarray(offsets * frame.turn[span].T.conj())
    directions, supports = _supports(piece, fan)
    along = directions @ seen.view(float).reshape(-1, 2).T
    gaps = np.minimum(along[:, : len(span)], along[:, len(span) :])
    gaps -= supports
    return span[~(np.maximum.reduce(gaps) - bulge >= radius[which])]


def doubtful_on_map(piece: ConvexPart, frame: Frame, cells: Map, floor: float, fan: int) -> Indices:
    """Likewise for a map. A piece that meets none of its rim is wholly free, or wholly inside."""
    stride = np.abs(frame.origin[:, 1] - frame.origin[:, 0]) + frame.accel / 2
    rim = cells.rim(frame.origin, piece.extent + piece.radius + max(floor, 0.0) + stride.max())
    inside = np.flatnonzero(cells.contains(frame.origin[:, 0] + frame.turn[:, 0] * piece.core))
    return inside if rim is None else np.append(inside, doubtful(piece, frame, rim, floor, fan))


@functools.cache
def _powers(parts: int, terms: int) -> tuple[Array, Array]:
    """The fractions at both ends of each part, and their powers."""
    ends = np.linspace(0, 1, parts + 1).repeat(2)[1:-1]
    return ends, ends ** np.arange(terms)[:, None]


@functools.lru_cache(maxsize=64)
def _supports(piece: ConvexPart, fan: int) -> tuple[Array, Array]:
    """Unit directions as rows, and how far the piece's polygon extends along each."""
    directions = np.append(-piece.inward, np.exp(2j * np.pi * np.arange(fan) / fan))[:, None]
    return directions.view(float), (directions.conj() * piece.vertices).real.max(axis=1)[:, None]
