"""An arm from its URDF and SRDF."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from planner import checks
from planner.checks import InputError
from planner.formats.files import PathLike, as_path, read_text, within
from planner.formats.urdf.body import covered, mesh_files
from planner.formats.urdf.description import describe
from planner.formats.urdf.joints import linked, with_speeds
from planner.formats.urdf.srdf import disabled_pairs
from planner.native import cache
from planner.robots.arms import arm
from planner.robots.robot import Robot


def load_urdf(
    path: PathLike,
    srdf: PathLike | None = None,
    *,
    max_accel: Any = None,
    max_speed: Any = None,
    upright: Any = None,
    packages: Mapping[str, PathLike] | None = None,
    overhang: float | None = None,
) -> Robot:
    """Read an arm with a fixed base. This needs the `arms` extra.

    Args:
        path: The URDF. Its collision spheres are used as given, and other shapes are covered by
            balls that contain them.
        srdf: An SRDF, whose disabled pairs of links may touch each other.
        max_accel: In rad/s² or m/s², as one number or one for each joint. With it the controls are
            accelerations, and without it speeds.
        max_speed: In rad/s or m/s, likewise. It replaces the URDF's limits.
        upright: A link whose z axis is to point up all the way, or a mapping of `link`, `axis` and
            `tolerance` in radians.
        packages: The folder of each package that `package://` names, if it is not found otherwise.
        overhang: About how far a ball may stick out of its link, in metres. By default 1.5% of the
            arm's length, and less for links that pass close to each other.

    Returns:
        A robot whose first states are the joints' values in the URDF's order, without fixed and
        mimic joints.

    Raises:
        InputError: If a file is missing or wrong, or describes what cannot be planned for.
    """
    path = as_path(path)
    if overhang is not None:
        overhang = checks.number("overhang", overhang, positive=True)
    if not isinstance(packages, Mapping | None):
        raise InputError(f"packages: expected a mapping of names to folders, got {packages!r:.60}")
    with within(path):
        text = read_text(path)
        key = cache.digest(_source(), text)
        description = cache.remembered(key, lambda: describe(text))
        tree, actuators = linked(description)
        actuators = with_speeds(actuators, max_speed)
        files, meshes = mesh_files(description.collisions, path, packages or {})
    disabled = None if srdf is None else disabled_pairs(as_path(srdf), tree.links)

    exempt = disabled and sorted(map(sorted, disabled))
    with within(path):
        key = cache.digest(key, overhang, exempt, meshes)
        balls, pairs, notes = cache.remembered(
            key, lambda: covered(tree, actuators, description.collisions, files, overhang, disabled)
        )
    for note in notes:
        checks.warn(f"{path}: {note}")
    tree = replace(tree, self_collisions=pairs)
    return arm(description.name, tree, actuators, balls, max_accel=max_accel, upright=upright)


@functools.cache
def _source() -> str:
    """The cache's own version leaves out the readers."""
    return cache.digest(*map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))
