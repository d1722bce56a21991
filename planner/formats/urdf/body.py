"""From a URDF's collision elements to balls."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.formats.files import PathLike, read_bytes, within
from planner.formats.urdf.description import Collision
from planner.formats.urdf.packages import locate
from planner.formats.urdf.shapes import triangles_of
from planner.native import cache
from planner.robots.body import Ball
from planner.robots.tree import KinematicTree

OVERHANG = 0.015  # of the arm's length; a six-joint arm then takes about a hundred balls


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
    surfaces: dict[str, Array]  # the triangles of the links that have no sphere of their own
    overhang: float
    notes: list[str]  # to warn of


def covered(
    tree: KinematicTree,
    collisions: list[Collision],
    files: dict[str, Path],
    overhang: float | None,
) -> CoveredBody:
    """The spheres that are given, and balls round all else."""
    balls = [Ball(c.origin[:3, 3], c.size[0], c.link) for c in collisions if c.shape == "sphere"]
    with_spheres, parts = {ball.link for ball in balls}, defaultdict(list)
    for each in collisions:
        if each.shape != "sphere":
            with within(_place(each)):
                triangles = triangles_of(each, files)
            if np.ptp(triangles, axis=(0, 1)).any():
                parts[each.link].append(triangles)
    if not parts:
        return CoveredBody(balls, {}, 0.0, [])
    from planner.robots import covering  # SciPy is slow to import

    surfaces = {link: np.concatenate(triangles) for link, triangles in parts.items()}
    overhang, notes = overhang or OVERHANG * _length(tree, surfaces), []
    for link, triangles in surfaces.items():
        if (own := max(overhang, covering.least_overhang(triangles))) > overhang:
            notes.append(
                f"link {link:.60} is too large for an overhang of {overhang:.2g} m, and has one of "
                f"{own:.2g} m; furniture is better given as obstacles"
            )
        balls += [Ball(c, r, link) for c, r in zip(*covering.cover(triangles, own), strict=True)]
    known = {link: surfaces[link] for link in surfaces if link not in with_spheres}
    return CoveredBody(balls, known, overhang, notes)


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
