"""Constraints that keep the body clear of the obstacle in a slot, during a whole step.

Over a step, each vertex of the body follows a parabola, up to third order in dt. A parabola lies
in the triangle of its ends and its Bézier control point, so three points stand for the motion.
The third-order rest and the integrator's error are covered by `pad`, which grows wherever the
verifier finds it too small.

Obstacles grow from a pivot as their size σ goes from 0 to 1: σ = λ, or σ = 1 for those that
keep their size. Rows are in units of a length that suits the scene.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca

from planner.robots.body import Part

# Where a slot's numbers stand. An empty slot is all zeros. A line slot goes on with the
# ellipse's form and the piece's vertices.
FILLED, GROWS, RADIUS = 0, 1, 2
PIVOT, VELOCITY, CENTER = slice(3, 5), slice(5, 7), slice(7, 9)
FORM, VERTICES = slice(7, 10), 10


@dataclass(frozen=True, eq=False)
class Bank:
    """`count` slots on every step, for one convex part of the body."""

    part: Part
    count: int
    vertices: int  # of the pieces that it holds; 0 for a disc among discs, which needs no line
    ovals: bool = False

    @property
    def width(self) -> int:
        """Numbers in one slot."""
        return VERTICES + 2 * self.vertices if self.vertices else CENTER.stop


class Step(NamedTuple):
    """The symbols of one step."""

    lam: Any
    first: Any  # state; the last one again if only nodes are checked
    last: Any
    leaving: Any  # dt times the state's rate at either end
    arriving: Any
    time: Any  # at `first`; None if nothing moves
    dt: Any
    swept: bool
    unit: Any
    pad: Any


class Track(NamedTuple):
    """The path of one point over a step."""

    first: Any
    last: Any
    bulge: Any  # from the middle of the chord to the middle of the parabola

    @property
    def control_point(self) -> Any:
        return (self.first + self.last) / 2 + 2 * self.bulge


def tracks(part: Part, step: Step) -> list[Track]:
    """The tracks of the part's vertices."""
    state, rate = ca.SX.sym("state", step.first.shape), ca.SX.sym("rate", step.first.shape)
    origin = state[:2] + sum(_turned(offset, state[angle]) for angle, offset in part.links)
    heading = None if part.heading is None else state[part.heading]
    points = ca.horzcat(*(origin + _turned(vertex, heading) for vertex in part.outline.tolist()))
    velocities = ca.reshape(ca.jtimes(ca.vec(points), state, rate), points.shape)
    place = ca.Function("place", [state, rate], [points, velocities])
    (first, leaving), (last, arriving) = (
        place(step.first, step.leaving),
        place(step.last, step.arriving),
    )
    bulge = (leaving - arriving) / 8
    return [Track(first[:, i], last[:, i], bulge[:, i]) for i in range(len(part.outline))]


def disc_rows(slot: Any, track: Track, step: Step) -> Any:
    """σ(R² - ‖p - c‖²) - (1-σ)‖p - q‖² ≤ 0, for centre c and pivot q.

    With q = c this is the paper's λR² - ‖p - c‖². Otherwise the discs are nested and all contain
    q. Along the track the left side is nearly a quadratic in time, and is held down by its
    Bernstein coefficients: one for the last node and one for the middle.
    """
    size, radius = _size(slot, step), slot[RADIUS]
    first, last = _relative(slot, track, step)
    # Expanded about the pivot, the two squares share their quadratic term.
    first, last, center = first - slot[PIVOT], last - slot[PIVOT], slot[CENTER] - slot[PIVOT]
    power = radius**2 - ca.sumsqr(center)
    rows = [size * (power + 2 * ca.dot(center, last) + radius * step.pad) - ca.sumsqr(last)]
    if step.swept:
        ends = first + last
        toward = ca.dot(center, ends + 4 * track.bulge) + 2 * radius * step.pad
        rows.append(size * (power + toward) - ca.dot(first, last) - 2 * ca.dot(ends, track.bulge))
    return _switched(slot, ca.vertcat(*rows) / (step.unit * (radius + step.unit)))


def line_rows(slot: Any, line: Any, bank: Bank, paths: list[Track], step: Step) -> Any:
    """The body's tracks lie on one side of a line, and the obstacle on the other.

    `line` is the angle of the normal, towards the obstacle, and the offset from the reference
    point. The body shrinks with the obstacle, so that at σ = 0 both are points.
    """
    size, normal = _size(slot, step), ca.vertcat(ca.cos(line[0]), ca.sin(line[0]))
    reference = Track(step.first[:2], step.last[:2], (step.leaving[:2] - step.arriving[:2]) / 8)
    here, there = _relative(slot, reference, step)
    advance, offset = ca.dot(normal, there - here), line[1] * step.unit
    rows = []
    for path in paths:
        first = size * ca.dot(normal, path.first - reference.first)
        last = size * ca.dot(normal, path.last - reference.last) + advance
        rows += [last + step.pad / 2 - offset, first - offset] if step.swept else [last - offset]
        if step.swept and not ca.cse(path.bulge).is_zero():
            bulge = reference.bulge + size * (path.bulge - reference.bulge)
            rows.append((first + last) / 2 + 2 * ca.dot(normal, bulge) + step.pad - offset)
    radius = slot[RADIUS]
    if bank.ovals:
        m11, m12, m22 = ca.vertsplit(slot[FORM])
        spread = m11 * normal[0] ** 2 + 2 * m12 * normal[0] * normal[1] + m22 * normal[1] ** 2
        radius *= ca.sqrt(spread + 1 - slot[FILLED])
    for vertex in ca.vertsplit(slot[VERTICES:], 2):
        grown = slot[PIVOT] + size * (vertex - slot[PIVOT])
        rows.append(offset + size * (radius + bank.part.radius) - ca.dot(normal, grown - here))
    return _switched(slot, ca.vertcat(*rows) / step.unit)


def _size(slot: Any, step: Step) -> Any:
    return 1 - slot[GROWS] * (1 - step.lam)


def _relative(slot: Any, track: Track, step: Step) -> tuple[Any, Any]:
    """The track's ends as the obstacle sees them, if it moves."""
    if step.time is None:
        return track.first, track.last
    end = step.time + step.dt if step.swept else step.time
    return track.first - slot[VELOCITY] * step.time, track.last - slot[VELOCITY] * end


def _switched(slot: Any, rows: Any) -> Any:
    return slot[FILLED] * rows + (slot[FILLED] - 1)


def _turned(point: Any, angle: Any) -> Any:
    if angle is None:
        return ca.SX(ca.DM(point))
    cos, sin = ca.cos(angle), ca.sin(angle)
    return ca.vertcat(cos * point[0] - sin * point[1], sin * point[0] + cos * point[1])
