"""Forward kinematics of a tree of joints, in CasADi's symbols."""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.robots.tree import Joint, KinematicTree

_DIGITS = 10  # a URDF gives π/2 to about so many, and exact zeros make far shorter expressions


class LinkFrame(NamedTuple):
    rotation: Any
    origin: Any

    def place(self, point: Any) -> Any:
        return self.origin + self.rotation @ ca.DM(point)


def link_frames(tree: KinematicTree, joints: ca.SX) -> dict[str, LinkFrame]:
    """Where the values of `joints` put each link."""
    frames = {tree.root: LinkFrame(ca.SX.eye(3), ca.SX.zeros(3))}
    for joint in tree.joints:
        parent, value = frames[joint.parent], _value(joint, joints)
        rotation = parent.rotation @ _tidy(joint.origin[:3, :3])
        origin = parent.place(_tidy(joint.origin[:3, 3]))
        if joint.kind == "prismatic":
            origin += value * (rotation @ _tidy(joint.axis))
        elif joint.kind == "revolute":
            rotation @= _turned(ca.SX.eye(3), joint.axis, ca.sin(value), 1 - ca.cos(value))
        frames[joint.child] = LinkFrame(rotation, origin)
    return frames


class Screws:
    """The product of exponentials: one expression that places a point of any link.

    The point is given where it is with all states at zero. A flag for each movable joint says
    whether that joint carries it. So the link is a matter of numbers, and one kernel serves all.
    """

    def __init__(self, tree: KinematicTree, states: int) -> None:
        self._tree, self._movable = tree, [joint for joint in tree.joints if joint.kind != "fixed"]
        self._home = {
            link: LinkFrame(*(ca.evalf(part) for part in frame))
            for link, frame in link_frames(tree, ca.SX.zeros(states)).items()
        }
        self.size = 3 + len(self._movable)

    def numbers(self, link: str, point: Any) -> Array:
        """Those that stand for `point`, which is given in the frame of `link`."""
        carriers = {joint.child for joint in self._tree.chain(link)}
        flags = [joint.child in carriers for joint in self._movable]
        return np.append(self._home[link].place(point).full(), flags)

    def sines(self, joints: ca.SX) -> ca.SX:
        """For each movable joint a column of its value, the sine and the cosine."""
        values = ca.horzcat(*(joint.multiplier * joints[joint.state] for joint in self._movable))
        return ca.vertcat(values, ca.sin(values), ca.cos(values))

    def place(self, joints: ca.SX, sines: ca.SX, numbers: ca.SX) -> ca.SX:
        """`sines` are those at `joints`, worked out once for many points.

        They count as constants, so their series to second order gives the derivatives.
        """
        point = numbers[:3]
        for index, joint in reversed(list(enumerate(self._movable))):
            home, value = self._home[joint.child], joint.multiplier * joints[joint.state]
            flag, (known, sine, cosine) = numbers[3 + index], ca.vertsplit(sines[:, index])
            axis, origin = _tidy(home.rotation @ ca.DM(joint.axis)), _tidy(home.origin)
            if joint.kind == "prismatic":
                point = point + flag * value * axis
            else:
                change = value - known
                rise, fall = cosine - sine * change / 2, sine + cosine * change / 2
                sine, versine = sine + change * rise, 1 - cosine + change * fall
                point = origin + _turned(point - origin, axis, flag * sine, flag * versine)
        return point


def _turned(columns: ca.SX, axis: Any, sine: ca.SX, versine: ca.SX) -> ca.SX:
    """Rodrigues' formula."""
    cross = ca.skew(_tidy(axis))
    return columns + sine * (cross @ columns) + versine * ((cross @ cross) @ columns)


def _value(joint: Joint, joints: ca.SX) -> ca.SX:
    return joint.multiplier * joints[joint.state] + joint.offset


def _tidy(numbers: Any) -> ca.DM:
    return ca.DM(np.round(ca.DM(numbers).full(), _DIGITS))
