"""The links and joints of an arm, as its URDF describes them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from planner.checks import Array


class Joint(NamedTuple):
    """The child's frame is the parent's, moved to `origin` and then about or along `axis`.

    The joint's value is `multiplier` times the state entry `state`, plus `offset`. So a joint that
    mimics another has that one's `state`.
    """

    kind: Literal["revolute", "prismatic", "fixed"]
    parent: str
    child: str
    origin: Array  # a 4 by 4 transform
    axis: Array  # of unit length
    state: int = 0
    multiplier: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class KinematicTree:
    """The link `root` stands at the world's origin. A joint comes after the one that carries it."""

    root: str
    joints: tuple[Joint, ...]
    self_collisions: tuple[tuple[str, str], ...] = ()  # the pairs of links that must not touch

    @cached_property
    def links(self) -> tuple[str, ...]:
        return self.root, *(joint.child for joint in self.joints)

    def chain(self, link: str) -> list[Joint]:
        """The joints that carry `link`, from the root outwards."""
        found = []
        for joint in reversed(self.joints):
            if joint.child == link:
                found.append(joint)
                link = joint.parent
        return found[::-1]

    def reach(self, link: str, extents: Array) -> float:
        """A bound on a link's distance from the root, for states no larger than `extents`."""
        chain = self.chain(link)
        slides = (
            abs(joint.multiplier) * extents[joint.state] + abs(joint.offset)
            for joint in chain
            if joint.kind == "prismatic"
        )
        return float(sum(np.linalg.norm(joint.origin[:3, 3]) for joint in chain) + sum(slides))
