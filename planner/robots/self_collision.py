"""Which pairs of an arm's links are to be kept apart.

A cover of balls is fatter than its link, so two covers may overlap where the links do not. Leaving
such a pair in is safe, but shuts out poses. So it is left out only if the links themselves are
never seen to meet, or if it would shut out nearly all.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array, Count, Fraction, Positive, Tuning
from planner.native.buffers import SYMBOLIC
from planner.robots.arms import Actuator
from planner.robots.body import Ball
from planner.robots.frames import link_frames
from planner.robots.tree import KinematicTree


@dataclass(frozen=True)
class PairOptions(Tuning):
    poses: Count = 500
    always: Fraction = 0.95  # of the poses; a pair that overlaps in more leaves too little room
    often: Fraction = 0.15  # of the poses; a cover may shut out this many without remark
    seldom: Fraction = 0.05  # the same beside a link that gets a finer cover in any case
    joints: Count = 2  # the poses are dense in no more dimensions than this
    spacing: Positive = 0.25  # of the points on a link's surface, in overhangs


OPTIONS = PairOptions()


class LinkPairs(NamedTuple):
    apart: tuple[tuple[str, str], ...]
    crowded: set[str]  # links whose covers overlap where the links themselves may well be clear
    notes: list[str]  # to warn of


def pairs_to_check(
    tree: KinematicTree,
    actuators: Sequence[Actuator],
    balls: Sequence[Ball],
    surfaces: Mapping[str, Array],
    overhangs: Mapping[str, float],
    disabled: Collection[frozenset[str]] | None,
) -> LinkPairs:
    """`surfaces` has the triangles of those links whose balls are only a cover, by the `overhangs`.

    `disabled` is `None` if there is no SRDF.
    """
    frames, pairs, notes = _sampled_frames(tree, actuators), [], []
    shallow: dict[tuple[str, str], float] = {}  # how often the overhangs could be all that overlaps
    bodies = {link: own for link in tree.links if (own := [b for b in balls if b.link == link])}
    for a, b in itertools.combinations(bodies, 2):
        joints, passed = _between(tree, a, b)
        adjacent = joints == 1 and passed.isdisjoint(bodies)
        if not joints or adjacent or frozenset((a, b)) in (disabled or ()):
            continue
        relative = np.linalg.inv(frames[a]) @ frames[b]
        depths = _depths(bodies[a], bodies[b], relative)
        share, excess = np.mean(depths > 0), [overhangs[x] for x in (a, b) if x in surfaces]
        said = f"the balls of {a:.60} and {b:.60} overlap in {share:.0%} of poses"
        deepest = relative[np.argsort(-depths)[: np.count_nonzero(depths > 0)]]
        testable = share > OPTIONS.often and len(excess) == 2 and joints <= OPTIONS.joints
        if testable and not _may_meet(surfaces[a], surfaces[b], deepest, min(excess)):
            if disabled is not None:
                notes.append(f"{said} and the links in none, so the pair is not checked")
            continue
        shallow[a, b] = float(np.mean((depths > 0) & (depths < sum(excess))))
        if share >= OPTIONS.always:
            notes.append(f"{said}, so the pair is not checked, though the links may collide")
        else:
            pairs.append((a, b))
            if shallow[a, b] > OPTIONS.often:
                notes.append(f"{said}, which plans must avoid even where the links are clear")
    worst = {link for pair, share in shallow.items() if share > OPTIONS.often for link in pair}
    beside = (pair for pair in shallow if shallow[pair] > OPTIONS.seldom and worst & set(pair))
    crowded = set(itertools.chain(*beside)) & surfaces.keys()
    remedy = "; a smaller `overhang` may help, or disable the pair in an SRDF"
    return LinkPairs(tuple(pairs), crowded, [note + remedy for note in notes])


def _between(tree: KinematicTree, a: str, b: str) -> tuple[int, set[str]]:
    """The number of movable joints on the way from one link to another, and the links passed."""
    one, other = ({joint.child: joint for joint in tree.chain(link)} for link in (a, b))
    way = [(one | other)[child] for child in one.keys() ^ other.keys()]
    passed = {link for joint in way for link in (joint.parent, joint.child)} - {a, b}
    return sum(joint.kind != "fixed" for joint in way), passed


def _sampled_frames(tree: KinematicTree, actuators: Sequence[Actuator]) -> dict[str, Array]:
    """Each link's 4 by 4 transforms, always at the same poses."""
    ranges = [(-math.pi, math.pi) if a.is_continuous else (a.lower, a.upper) for a in actuators]
    lower, upper = np.transpose(ranges)
    poses = np.random.default_rng(0).uniform(lower, upper, (OPTIONS.poses, len(ranges)))
    with SYMBOLIC:
        joints, last = ca.SX.sym("joints", len(ranges)), ca.DM([[0, 0, 0, 1]])
        frames = link_frames(tree, joints)
        columns = [ca.vec(ca.vertcat(ca.horzcat(*frame), last).T) for frame in frames.values()]
        values = ca.Function("frames", [joints], [ca.vertcat(*columns)])(poses.T).full()
    return dict(
        zip(frames, values.reshape(-1, 4, 4, len(poses)).transpose(0, 3, 1, 2), strict=True)
    )


def _depths(near: list[Ball], far: list[Ball], relative: Array) -> Array:
    """The deepest overlap of two balls, for each transform from the frame of `far`."""
    centres, radii = _moved(np.array([b.center for b in far]), relative), [b.radius for b in far]
    gaps = [np.linalg.norm(centres - ball.center, axis=2) - radii - ball.radius for ball in near]
    return -np.min(gaps, axis=(0, 2))


def _may_meet(near: Array, far: Array, relative: Array, overhang: float) -> bool:
    """False only if two surfaces are apart under each of the transforms."""
    from scipy import spatial

    from planner.robots.covering import surface_points

    spacing = OPTIONS.spacing * overhang
    (fixed, one), (moving, other) = surface_points(near, spacing), surface_points(far, spacing)
    tree, gap = spatial.KDTree(fixed), one + other
    distances = (tree.query(_moved(moving, each), distance_upper_bound=gap)[0] for each in relative)
    return any(np.isfinite(each).any() for each in distances)


def _moved(points: Array, transforms: Array) -> Array:
    return points @ transforms[..., :3, :3].swapaxes(-1, -2) + transforms[..., None, :3, 3]
