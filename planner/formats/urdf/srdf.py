"""The pairs of links that an SRDF exempts from self-collision. Nothing else in it is read."""

from collections.abc import Collection
from pathlib import Path

from planner import checks
from planner.formats.files import read_text, within
from planner.formats.urdf import markup


def disabled_pairs(path: Path, links: Collection[str]) -> set[frozenset[str]]:
    with within(path):
        top = markup.parse(read_text(path), "robot")

        def named(tag: str, *keys: str) -> set[frozenset[str]]:
            return {frozenset(markup.attribute(e, key) for key in keys) for e in top.findall(tag)}

        disabled = named("disable_collisions", "link1", "link2")
        enabled = named("enable_collisions", "link1", "link2")
        exempt = named("disable_default_collisions", "link")
    if unknown := sorted(set().union(*disabled, *enabled, *exempt).difference(links)):
        checks.warn(f"{path}: names links that the URDF lacks: {', '.join(unknown):.200}")
    return disabled | ({one | {other} for one in exempt for other in links} - enabled)
