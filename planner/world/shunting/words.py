"""Sequences of at most five moves that join two poses exactly, obstacles aside.

These are the words of Dubins (1957) and of Reeds and Shepp (1990), here derived from the chain of
circle centres, so that the left and right radii may differ. With a signed radius r, positive to
the left, the centre is z + i·r·exp(iθ). Changing from radius r to r′ at heading θ therefore moves
it by i·(r′ - r)·exp(iθ), and a straight of length s by s·exp(iθ). Each family makes these add up
to the offset between the first and last centres. Radius 0 is a turn on the spot.
"""

from itertools import product

import numpy as np

from planner.checks import Array
from planner.world.shunting.vehicle import wrapped

# First side, last side, direction of the straight, and a quarter circle before it or after it.
_TANGENTS = np.array([word[::-1] for word in product((0, 1), (0, 1), (1, -1), (0, 1), (0, 1))]).T
_PLAIN = 8  # the leading tangent words have no quarter circle


def words(origins: Array, targets: Array, radii: Array, gears: tuple[int, ...]) -> Array:
    """Moves (pairs, words, 5, 2) from `origins` to `targets`; NaN where a word does not exist.

    `radii` holds the signed radii of the left and the right turn.
    """
    ends = np.stack([origins, targets])[..., None]
    centers = ends[:, :, 0] + 1j * (ends[:, :, 1] + radii * np.exp(1j * ends[:, :, 2]))
    offsets = centers[1][:, None] - centers[0][..., None]  # by pair, first side, last side
    both = len(gears) == 2 and radii.any()
    with np.errstate(invalid="ignore", divide="ignore"):
        families = [_tangents(offsets, radii, None if both else _PLAIN), _three(offsets, radii)]
        families += [_four(offsets, radii)] if both else []
    radius = np.concatenate([family[0] for family in families])
    headings = np.concatenate([family[1] for family in families], axis=1)
    straight = np.zeros(headings.shape[:2])
    tangents = families[0][2]
    straight[:, : tangents.shape[1]] = tangents
    first, last = np.broadcast_to(ends[:, :, 2:3], (2, *straight.shape, 1))
    turns = wrapped(np.diff(headings, axis=2, prepend=first, append=last))
    turns[abs(turns) < 1e-7] = 0

    options = [_moves(radius, turns, straight)] if len(gears) == 2 or not radii.any() else []
    for gear in gears if radii.any() else ():
        # Dubins's words keep to one gear, so some arcs go the long way round.
        plain = np.r_[np.flatnonzero(_TANGENTS[2, :_PLAIN] == gear), tangents.shape[1] + np.r_[:4]]
        sense = gear * np.sign(radius[plain])
        around = turns[:, plain] + 2 * np.pi * sense * (sense * turns[:, plain] < 0)
        options.append(_moves(radius[plain], around, straight[:, plain]))
    return np.concatenate(options, axis=1)


def _moves(radius: Array, turns: Array, straight: Array) -> Array:
    moves = np.stack([radius * turns, turns], axis=-1)
    moves[turns == 0] = 0  # also where that side's radius is missing
    moves[..., 2, 0] += straight
    return moves


def _tangents(offsets: Array, radii: Array, count: int | None) -> tuple[Array, ...]:
    """CSC, CCSC, CSCC and CCSCC: the five radii, the four inner headings and the straight."""
    first, last, direction, before, after = _TANGENTS[:, :count]
    radius = radii[np.column_stack([first, first ^ before, first, last ^ after, last])]
    radius[:, 2] = 0
    lead = before * direction * np.sign(radius[:, 1]) * np.pi / 2
    trail = after * direction * np.sign(radius[:, 3]) * np.pi / 2
    jumps = 1j * np.diff(radius, axis=1).T
    rest = jumps[0] * np.exp(-1j * lead) + jumps[1] + jumps[2] + jumps[3] * np.exp(1j * trail)
    offset = offsets[:, first, last]
    square = abs(offset) ** 2 - rest.imag**2
    square[abs(square) < 1e-13 * rest.imag**2] = 0  # circles that touch, but for rounding
    span = direction * np.sqrt(square)
    heading = np.angle(offset) - np.arctan2(rest.imag, span)
    headings = np.stack([heading - lead, heading, heading, heading + trail], axis=-1)
    return radius, headings, span - rest.real


def _three(offsets: Array, radii: Array) -> tuple[Array, ...]:
    """CCC: the middle circle touches the other two."""
    side, branch = np.array([[0, 0, 1, 1], [1, -1, 1, -1]])
    link = offsets[:, side, side] / (2j * (radii[1 - side] - radii[side]))
    spread = branch * np.arccos(abs(link))
    enter, leave = np.angle(link) + spread, np.angle(link) - spread + np.pi
    radius = radii[np.column_stack([side, 1 - side, side, side, side])]
    return radius, np.stack([enter, leave, leave, leave], axis=-1)


def _four(offsets: Array, radii: Array) -> tuple[Array, ...]:
    """CCCC: the middle arcs are equally long, and turn the same way or opposite ways."""
    side, branch, same = np.array(list(product((0, 1), (1, -1), (1, -1)))).T
    link = offsets[:, side, 1 - side] / (1j * (radii[1 - side] - radii[side]))
    arc = branch * np.arccos(np.where(same > 0, (1 + abs(link)) / 2, (5 - abs(link) ** 2) / 4))
    middle = np.angle(link) - np.angle(np.exp(-1j * arc) - 1 + np.exp(1j * same * arc))
    radius = radii[np.column_stack([side, 1 - side, side, 1 - side, 1 - side])]
    leave = middle + same * arc
    return radius, np.stack([middle - arc, middle, leave, leave], axis=-1)
