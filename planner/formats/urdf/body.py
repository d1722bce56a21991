"""From a URDF's collision elements to balls."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from planner.checks import Array, InputError
from planner.formats.files import PathLike, read_bytes, within
from planner.formats.urdf.description import Collision
from planner.formats.urdf.packages import locate
from planner.formats.urdf.shapes import triangles_of
from planner.native import cache
from planner.robots.arms import Actuator
from planner.robots.body import Ball
from planner.robots.self_collision import LinkPairs, pairs_to_check
from planner.robots.tree import KinematicTree

OVERHANG = 0.015  # of the arm's length; a six-joint arm then takes about a hundred balls
FINER = 0.4  # of that: a wrist may swing past its forearm with 1% of the length to spare


def mesh_files(
    collisions: list[Collision], urdf: Path, packages: Mapping[str, PathLike]
) -> tuple[dict[str, Path], str]:
    """Where each mesh is, and a digest of them all."""
    files, digests = {}, []
    for each in collisions:
        if each.filename and each.filename not in files:
            with within(_place(each)):
                files[each.filename] = locate(each.filename, urdf, packages)
                digests.append(cache.digest(read_bytes(files[each.filename])))
    return files, cache.digest(digests)


class CoveredBody(NamedTuple):
    balls: list[Ball]
    apart: tuple[tuple[str, str], ...]  # the pairs of links that must not touch
    notes: list[str]  # to warn of


def covered(
    tree: KinematicTree,
    actuators: Sequence[Actuator],
    collisions: list[Collision],
    files: dict[str, Path],
    overhang: float | None,
    disabled: Collection[frozenset[str]] | None,
) -> CoveredBody:
    """The spheres that are given, and balls round all else.

    With no `overhang`, links that pass close to each other are covered again, more finely.
    """
    given = [Ball(c.origin[:3, 3], c.size[0], c.link) for c in collisions if c.shape == "sphere"]
    surfaces = _surfaces(collisions, files)
    if not given and not surfaces:
        raise InputError("no link has a <collision> shape, so nothing could be kept clear")
    known = {link: surfaces[link] for link in surfaces.keys() - {ball.link for ball in given}}
    usual = overhang or OVERHANG * _length(tree, surfaces)
    covers, overhangs = dict[str, list[Ball]](), dict[str, float]()

    def cover(links: Iterable[str], wanted: float) -> tuple[list[Ball], LinkPairs]:
        for link in links:
            from planner.robots import covering  # SciPy is slow to import

            overhangs[link] = own = max(wanted, covering.least_overhang(surfaces[link]))
            covers[link] = [
                Ball(*ball, link) for ball in zip(*covering.cover(surfaces[link], own), strict=True)
            ]
        balls = [*given, *itertools.chain(*covers.values())]
        return balls, pairs_to_check(tree, actuators, balls, known, overhangs, disabled)

    balls, pairs = cover(surfaces, usual)
    if pairs.crowded and overhang is None:
        balls, pairs = cover(pairs.crowded, FINER * usual)
    notes = [
        f"link {link:.60} is too large for an overhang of {usual:.2g} m, and has one of "
        f"{own:.2g} m; furniture is better given as obstacles"
        for link, own in overhangs.items()
        if own > usual
    ]
    return CoveredBody(balls, pairs.apart, notes + pairs.notes)


def _surfaces(collisions: list[Collision], files: dict[str, Path]) -> dict[str, Array]:
    """Each link's triangles, of all its shapes but spheres."""
    parts = defaultdict(list)
    for each in collisions:
        if each.shape != "sphere":
            with within(_place(each)):
                triangles = triangles_of(each, files)
            if np.ptp(triangles, axis=(0, 1)).any():
                parts[each.link].append(triangles)
    return {link: np.concatenate(triangles) for link, triangles in parts.items()}


def _length(tree: KinematicTree, surfaces: dict[str, Array]) -> float:
    """From the first movable joint to the furthest point, leaving out the travel of slides."""
    lengths = [0.0]
    for link in tree.links:
        chain = tree.chain(link)
        first = next((i for i, joint in enumerate(chain) if joint.kind != "fixed"), None)
        if first is not None:
            own = np.linalg.norm(surfaces[link], axis=2).max() if link in surfaces else 0.0
            lengths.append(own + sum(np.linalg.norm(j.origin[:3, 3]) for j in chain[first + 1 :]))
    return float(max(lengths))


def _place(collision: Collision) -> str:
    mesh = f": mesh {collision.filename:.200}" if collision.filename else ""
    return f"link {collision.link:.60}{mesh}"
