"""The rows that keep one convex part clear of the piece in one slot, during a whole step.

Over a step, each vertex of the part follows a parabola, up to third order in dt. A parabola lies
in the triangle of its ends and its Bézier control point, so three points stand for the motion.
The third-order rest and the integrator's error are covered by `pad`, which grows wherever the
verifier finds it too small.

Obstacles grow from a pivot as their size σ goes from 0 to 1: σ = λ, or σ = 1 for those that keep
their size. Rows are in units of a length that suits the scene.
"""

from typing import Any, NamedTuple

import casadi as ca

from planner.continuation.expressions import reciprocal
from planner.robots.kinematics import turned

# Where a slot's numbers stand. A piece's corners begin at its centre's place. After them come an
# ellipse's form, and the line that a soft slot is held to.
FILLED, GROWS, RADIUS = 0, 1, 2
PIVOT, VELOCITY, CENTER = slice(3, 5), slice(5, 7), slice(7, 9)
LINE_SIZES = (2.0, 3.0)  # the typical sizes of a line's angle and of its offset
HOLD = 1e-3  # the weight that holds a soft slot's line, which makes the solution isolated


class Link(NamedTuple):
    """What a slot sees of its step.

    A frame is the part's origin, then the cosine and the sine of its heading if it `turns`. The
    features are the first frame and its time. If `swept`, there follow the last frame, that of the
    control points if `curved`, both with their origins relative to the first, and dt. If `soft`,
    the room in units comes last; if it `swells`, that in metres does. The context is the unit, the
    pad, the part's radius and its outline.
    """

    vertices: int
    turns: bool
    swept: bool
    curved: bool
    soft: bool
    swells: bool


class Placement(NamedTuple):
    origin: Any  # as the piece sees it, and relative to the first frame's but for the first
    turn: Any


class SlotKind(NamedTuple):
    link: Link
    corners: int  # 0 for a disc among discs
    ovals: bool
    moving: bool

    def terms(self) -> ca.Function:
        """The function of a `Bank`."""
        slot = _Slot(self)
        cost, rows = ca.SX(0, 1), slot.line_rows() if self.corners else slot.disc_rows()
        if self.link.soft and self.corners:
            cost = HOLD * ca.sumsqr(slot.line - slot.numbers[-2:]) / 2
        inputs = [slot.lam, slot.features, slot.context, slot.line, slot.numbers]
        return ca.Function("clearance", inputs, [cost, ca.densify(rows)])


class _Slot:
    def __init__(self, kind: SlotKind) -> None:
        self.kind, link = kind, kind.link
        width, lines = 2 + 2 * link.turns, 2 * bool(kind.corners)
        self.lam, self.line = ca.SX.sym("lam"), ca.SX.sym("line", lines)
        count = CENTER.start + 2 * (kind.corners or 1) + 3 * kind.ovals + lines * link.soft
        self.numbers = ca.SX.sym("numbers", count)
        self.context = ca.SX.sym("context", 3 + 2 * link.vertices)
        self.unit, self.pad, self.body_radius = ca.vertsplit(self.context[:3])
        self.size = 1 - self.numbers[GROWS] * (1 - self.lam)

        first, time, dt = ca.SX.sym("first", width), ca.SX.sym("time"), ca.SX.sym("dt")
        later = [ca.SX.sym("later", width) for _ in range(link.swept + link.curved)]
        room = ca.SX.sym("room", int(link.soft or link.swells))
        self.features = ca.vertcat(first, time, *later, *[dt] * link.swept, room)
        self.room = ca.sum1(room) * link.soft
        self.body_radius += ca.sum1(room) * link.swells
        velocity = self.numbers[VELOCITY] if kind.moving else ca.SX(2, 1)
        self.frames = [
            Placement(frame[:2] - velocity * elapsed, frame[2:] if link.turns else ca.SX([1, 0]))
            for frame, elapsed in zip([first, *later], (time, dt, dt / 2), strict=False)
        ]

    def disc_rows(self) -> ca.SX:
        """σ(R² - ‖p - c‖²) - (1-σ)‖p - q‖² ≤ 0, for centre c and pivot q.

        With q = c this is the paper's λR² - ‖p - c‖². Otherwise the discs are nested and all
        contain q. Along the track the left side is nearly a quadratic in time, and is held down by
        its Bernstein coefficients: one for the last node and one for the middle.
        """
        numbers, size, pad = self.numbers, self.size, self.pad
        radius = numbers[RADIUS] + self.body_radius
        # Expanded about the pivot, the two squares share their quadratic term.
        here, *later = (frame.origin for frame in self.frames)
        first, center = here - numbers[PIVOT], numbers[CENTER] - numbers[PIVOT]
        last = first + later[0] if later else first
        power = radius**2 - ca.sumsqr(center)
        rows = [size * (power + 2 * ca.dot(center, last) + radius * pad) - ca.sumsqr(last)]
        if later:
            ends = first + last
            bulge = (later[1] - later[0] / 2) / 2 if self.kind.link.curved else ca.SX(2, 1)
            toward = ca.dot(center, ends + 4 * bulge) + 2 * radius * pad
            rows.append(size * (power + toward) - ca.dot(first, last) - 2 * ca.dot(ends, bulge))
        return ca.vertcat(*rows) * reciprocal(self.unit * (radius + self.unit)) + self.room

    def line_rows(self) -> ca.SX:
        """The tracks of the part's vertices lie on one side of a line, and the piece on the other.

        The line is its normal's angle, towards the piece, and its offset from the part's origin in
        units. The part shrinks with the piece, so that at σ = 0 both are points.
        """
        numbers, size, kind = self.numbers, self.size, self.kind
        normal = ca.vertcat(ca.cos(self.line[0]), ca.sin(self.line[0]))
        pads = (0, self.pad / 2, self.pad) if kind.link.swept else (0,)
        near = []
        for index, (frame, pad) in enumerate(zip(self.frames, pads, strict=False)):
            advance = pad + (ca.dot(normal, frame.origin) if index else 0)
            inwards = size * turned(frame.turn * ca.DM([1, -1]), normal)  # in the part's own frame
            near += [advance + ca.dot(inwards, v) for v in ca.vertsplit(self.context[3:], 2)]

        corners = numbers[CENTER.start : CENTER.start + 2 * kind.corners]
        radius = numbers[RADIUS]
        if kind.ovals:
            m11, m12, m22 = ca.vertsplit(numbers[CENTER.start + corners.numel() :][:3])
            spread = m11 * normal[0] ** 2 + 2 * m12 * normal[0] * normal[1] + m22 * normal[1] ** 2
            radius *= ca.sqrt(spread + (1 - numbers[FILLED]))
        pivot, thickness = numbers[PIVOT], size * (radius + self.body_radius)
        far = [
            ca.dot(normal, pivot + size * (corner - pivot) - self.frames[0].origin) - thickness
            for corner in ca.vertsplit(corners, 2)
        ]
        scale, offset = reciprocal(self.unit), self.line[1]
        rows = ca.vertcat(ca.vertcat(*near) * scale - offset, offset - ca.vertcat(*far) * scale)
        return rows + self.room / 2  # half on either side


def is_clustered(numbers: Any) -> Any:
    """Which discs grow from another point than their centre, by their slots' `numbers`."""
    apart = numbers[..., PIVOT] != numbers[..., CENTER]
    return apart[..., 0] | apart[..., 1]
