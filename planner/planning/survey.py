"""Measure the pieces near each step of a path, and choose which of them deserve a slot."""

from typing import NamedTuple

import numpy as np
import shapely

from planner.checks import Array
from planner.planning.clearance import Bank
from planner.planning.site import Site
from planner.world.pieces import Indices

SHORTLIST = 10  # pieces that are measured exactly, for each step
BRUTE_FORCE = 64  # pieces that are quicker to compare with every step than to look up
_ANGLES = np.linspace(-np.pi, np.pi, 32, endpoint=False)
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class Survey(NamedTuple):
    """Arrays of shape (steps, candidates). A candidate that is missing has piece -1."""

    pieces: Indices
    gaps: Array  # between the piece and the part's motion, margin taken off; negative if they meet
    normals: Array  # (steps, candidates, 2), towards the piece


def hulls(bank: Bank, states: Array, swept: bool) -> Array:
    """The points whose hull the part's core covers on each step: (steps, points, 2)."""
    placed = bank.part.placed(states)
    return np.concatenate([placed[:-1] if swept else placed[1:], placed[1:]], axis=1)


def survey(
    site: Site, bank: Bank, points: Array, times: Array, held: Indices, horizon: float
) -> Survey:
    """The `held` pieces first, then the nearest others within `horizon`."""
    step, piece = _pairs(site, bank, points, horizon + bank.part.radius)
    measure = _sampled if bank.vertices else _to_discs
    gaps, _ = measure(site, relative(site, points, times, step, piece), piece)
    near = np.flatnonzero(gaps < horizon + bank.part.radius)
    near = near[(held.T[:, step[near]] != piece[near]).all(axis=0)]
    near = near[np.lexsort((gaps[near], step[near]))]
    step, piece = step[near], piece[near]
    rank = np.arange(len(step)) - np.searchsorted(step, step)
    listed = np.full((len(points), min(SHORTLIST, rank.max(initial=-1) + 1)), -1)
    short = rank < SHORTLIST
    listed[step[short], rank[short]] = piece[short]
    return measured(site, bank, points, times, np.hstack([held, listed]))


def measured(site: Site, bank: Bank, points: Array, times: Array, pieces: Indices) -> Survey:
    """Gaps and normals for given pieces."""
    gaps, normals = np.full(pieces.shape, np.inf), np.zeros((*pieces.shape, 2))
    step, column = np.nonzero(pieces >= 0)
    piece = pieces[step, column]
    if bank.vertices:
        found = _exact(site, points, times, step, piece)
    else:
        found = _to_discs(site, relative(site, points, times, step, piece), piece)
    gaps[step, column], normals[step, column] = found
    return Survey(pieces, gaps - bank.part.radius, normals)


def choose(site: Site, found: Survey, count: int, bonus: Array, penalty: float) -> Indices:
    """The columns of the `count` most pressing candidates on each step.

    The nearest come first, but one that lies behind the tangent of a piece already chosen counts
    as `penalty` further off. A wall of many pieces then leaves slots for the wall opposite.
    """
    pieces, steps = site.pieces, np.arange(len(found.pieces))
    # Vertices come first, because NumPy reduces quickly along the leading axis only.
    corners = int(pieces.counts[found.pieces].max())
    vertices = np.moveaxis(pieces.vertices.view(complex)[found.pieces, :corners, 0], 2, 0).copy()
    radius, apart = pieces.radius[found.pieces], found.gaps > 0
    normals = found.normals[..., 0] - 1j * found.normals[..., 1]
    scores = np.minimum(found.gaps, 1e300) - bonus
    hidden, chosen = np.zeros(scores.shape, dtype=bool), np.empty((len(steps), count), dtype=int)
    for slot in range(count):
        chosen[:, slot] = best = np.argmin(scores + penalty * hidden, axis=1)
        scores[steps, best] = np.inf
        levels = (vertices * normals[steps, best, None]).real.min(axis=0) - radius
        hidden |= (levels >= levels[steps, best, None] - 1e-9 * penalty) & apart
    return chosen


def relative(site: Site, points: Array, times: Array, step: Indices, piece: Indices) -> Array:
    """Each pair's points, moved back along the piece's own motion."""
    if not len(site.moving):
        return points[step]
    clock = np.repeat(times, points.shape[1] // 2, axis=1)
    return points[step] - clock[step, :, None] * site.pieces.velocity[piece, None]


def _pairs(site: Site, bank: Bank, points: Array, distance: float) -> tuple[Indices, Indices]:
    steps, everywhere = len(points), site.moving
    step = piece = np.empty(0, dtype=np.intp)
    if len(site.pieces) <= BRUTE_FORCE:
        everywhere = np.arange(len(site.pieces))
    else:
        boxes = np.hstack([points.min(axis=1) - distance, points.max(axis=1) + distance])
        step, piece = site.pieces.in_boxes(boxes)
    step = np.append(step, np.repeat(np.arange(steps), len(everywhere)))
    piece = np.append(piece, np.tile(everywhere, steps))
    suitable = site.suits(bank, piece)
    return step[suitable], piece[suitable]


def _to_discs(site: Site, points: Array, piece: Indices) -> tuple[Array, Array]:
    """From chords to discs."""
    ends = np.ascontiguousarray(points).view(complex)[..., 0]
    chord = ends[:, 1] - ends[:, 0]
    away = site.pieces.vertices[piece, 0].view(complex)[:, 0] - ends[:, 0]
    away -= chord * np.clip((away * chord.conj()).real / (np.abs(chord) ** 2 + 1e-300), 0, 1)
    distance = np.abs(away)
    normals = (away / (distance + 1e-300)).view(float).reshape(-1, 2)
    return distance - site.pieces.radius[piece], normals


def _sampled(site: Site, points: Array, piece: Indices) -> tuple[Array, Array]:
    """The best separation among fixed directions: a lower bound, which also covers overlap."""
    pieces, (nx, ny) = site.pieces, _DIRECTIONS
    unique, inverse = np.unique(piece, return_inverse=True)
    spread = np.sqrt(pieces.form[unique] @ [nx * nx, 2 * nx * ny, ny * ny])
    near_side = (pieces.vertices[unique].transpose(1, 0, 2) @ _DIRECTIONS).min(axis=0)
    near_side -= pieces.radius[unique, None] * spread
    far_side = (points.transpose(1, 0, 2) @ _DIRECTIONS).max(axis=0)
    gaps = near_side[inverse] - far_side
    return gaps.max(axis=1), _DIRECTIONS.T[gaps.argmax(axis=1)]


def _exact(
    site: Site, points: Array, times: Array, step: Indices, piece: Indices
) -> tuple[Array, Array]:
    pieces, moved = site.pieces, relative(site, points, times, step, piece)
    bodies = shapely.convex_hull(shapely.linestrings(points))[step]
    if (moves := pieces.moves[piece]).any():
        bodies[moves] = shapely.convex_hull(shapely.linestrings(moved[moves]))
    links = shapely.get_coordinates(shapely.shortest_line(bodies, pieces.cores[piece]))
    away = links[1::2] - links[::2]
    distance = np.hypot(*away.T)
    gaps, normals = distance - pieces.radius[piece], away / (distance[:, None] + 1e-300)
    # Cores that meet have no shortest link, and an ellipse's does not point the best way.
    rough = (distance <= 1e-12 * np.abs(links).max(initial=0)) | pieces.oval[piece]
    gaps[rough], normals[rough] = _sampled(site, moved[rough], piece[rough])
    return gaps, normals
