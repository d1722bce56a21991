"""Compiled collision checks for the sampling planners in three dimensions: balls among solids.

A motion is tested at its middle. A link that is further from a piece, or from another link, than it
can travel is cleared of it for the whole motion. What remains is tested on each half, and so on.
So no corner is cut, open space costs two poses, and most others involve a few pairs. A ball round
each link, and a tree of boxes round the pieces, stand for what they hold as long as they can.
"""

import ctypes
import functools
import itertools
import struct
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.compare import compiler
from planner.compare.collisions import fields, refuse_what_is_not_expressed
from planner.compare.runs import Unsupported
from planner.native.buffers import SYMBOLIC
from planner.planning.guesses.sampling.space import configuration_constraints
from planner.planning.scenario import Scenario
from planner.robots.body import Ball
from planner.robots.frames import LinkFrame, link_frames
from planner.robots.kinematics import kinematics_of
from planner.robots.robot import Robot
from planner.world import rotations
from planner.world.boxtree import BoxTree
from planner.world.pieces import Indices
from planner.world.solids import ConvexHull, Cuboid, Cylinder, Mesh, Solid

LEAST_PAD = 1e-7
LEVER_SAMPLES, LEVER_SAFETY = 300, 1.05  # the most that so many poses show falls a little short
SUSPECTS = 1 << 18  # room for them; a check that has more is only slower
CUBOID, CYLINDER, TRIANGLE = range(3)
_INT, _REAL, _ADDRESS = ctypes.c_int64, ctypes.c_double, ctypes.c_void_p


class _Space(ctypes.Structure):
    _fields_ = (
        *fields(_ADDRESS, "balls extents first pairs levers nodes pieces suspects"),
        *fields(_INT, "leaves capacity is_mobile checks motions"),
        *fields(_REAL, "margin pad bending"),
    )


class _Body(NamedTuple):
    library: ctypes.CDLL
    balls: Array
    extents: Array
    first: Indices
    pairs: Indices
    levers: Array


class BallChecker:
    """A position is valid if it leaves `pad` beyond the margin. A clear motion leaves half of that.

    `valid` and `clear` take one position and two, as packed doubles.
    """

    def __init__(self, scenario: Scenario, *, pad: float) -> None:
        refuse_what_is_not_expressed(scenario)
        library, *body = _body(scenario.robot)
        pieces, boxes = _pieces(scenario.obstacles)
        tree = BoxTree.of(boxes, np.arange(len(boxes)))
        links, pairs = len(body[1]), len(body[3])
        suspects = np.empty((links + pairs + SUSPECTS, 2), np.int32)
        suspects[: links + pairs] = [(i, 1) for i in range(links)] + [(i, 0) for i in range(pairs)]
        self._alive: list[Any] = [*body, tree.nodes, pieces[tree.labels], suspects]
        self.world = _Space(
            *(array.ctypes.data for array in self._alive),
            leaves=len(tree.nodes) // 2, capacity=len(suspects), pad=pad,
            bending=_bending(scenario.robot),
            is_mobile=kinematics_of(scenario.robot).is_mobile,
            margin=max(scenario.margin - 5e-7, -body[0][:, 3].min()),  # distances have no sign
        )  # fmt: skip
        self.valid = functools.partial(library.is_valid, ctypes.byref(self.world))
        self.clear = functools.partial(library.is_clear, ctypes.byref(self.world))
        ends = [scenario.start[: scenario.robot.positions]]
        for end in ends + [scenario.goal.position] * (scenario.goal.link is None):
            self._admit(end)

    def is_valid(self, position: Any) -> bool:
        return bool(self.valid(struct.pack(f"{len(position)}d", *position)))

    def _admit(self, end: Array) -> None:
        """A start or a goal may be nearer to an obstacle than the pad."""
        pad = self.world.pad
        while not self.is_valid(end):
            self.world.pad /= 2
            if self.world.pad < LEAST_PAD:
                self.world.pad = pad
                return


def outline(solid: Solid, sides: int = 24) -> Array:
    """Points whose hull is the solid, or nearly so if it is round. Of a mesh, its vertices."""
    if isinstance(solid, ConvexHull | Mesh):
        return np.asarray(solid.vertices)
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.ones(sides)])
    row = _primitive(solid)
    if isinstance(solid, Cuboid):
        local = np.array(list(itertools.product((-1, 1), repeat=3))) * row[12:15]
    elif isinstance(solid, Cylinder):
        local = np.vstack([ring, -ring]) * row[12:15]
    else:
        local = np.vstack([np.roll(ring * [1, 1, 0], i, axis=1) for i in range(3)]) * solid.radius
    return np.asarray(row[:3] + local @ row[3:12].reshape(3, 3))


def _pieces(solids: Sequence[Solid]) -> tuple[Array, Array]:
    """Rows as balls.c reads them, and a box round each. No clear motion enters a hull's surface."""
    faceted = [each for each in solids if isinstance(each, ConvexHull | Mesh)]
    plain = [_primitive(each) for each in solids if not isinstance(each, ConvexHull | Mesh)]
    rows = np.reshape(plain, (-1, 17))
    half = np.einsum("nij,ni->nj", np.abs(rows[:, 3:12].reshape(-1, 3, 3)), rows[:, 12:15])
    half += rows[:, 15:16]
    corners = np.concatenate([np.empty((0, 3, 3)), *(s.vertices[s.faces] for s in faceted)])
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1])
    areas = np.linalg.norm(normals, axis=1)
    areas[areas <= 1e-9 * (edges**2).sum(axis=(1, 2))] = np.inf  # a sliver is its edges alone
    triangles = np.zeros((len(corners), 17))
    triangles[:, :3], triangles[:, 3:12] = normals / areas[:, None], corners.reshape(-1, 9)
    triangles[:, 16] = TRIANGLE
    boxes = [[rows[:, :3] - half, rows[:, :3] + half], [corners.min(axis=1), corners.max(axis=1)]]
    return np.vstack([rows, triangles]), np.block(boxes)


def _primitive(solid: Any) -> Array:
    """Its centre, three axes, half sides, rounding and kind."""
    axes = np.transpose(rotations.matrix(getattr(solid, "quaternion", rotations.IDENTITY)))
    if isinstance(solid, Cuboid):
        shape = *np.divide(solid.size, 2), 0, CUBOID
    elif isinstance(solid, Cylinder):
        shape = solid.radius, solid.radius, solid.height / 2, 0, CYLINDER
    else:
        shape = 0, 0, 0, solid.radius, CUBOID
    return np.array([*solid.center, *axes.ravel(), *shape])


@functools.lru_cache(maxsize=8)
def _body(robot: Robot) -> _Body:
    """A robot that has no tree of links has a link for each ball."""
    runs = [[ball] for ball in robot.body]
    if robot.tree:
        runs = [list(run) for _, run in itertools.groupby(robot.body, lambda ball: ball.link)]
    index = {run[0].link: i for i, run in enumerate(runs)}
    apart = robot.tree.self_collisions if robot.tree else ()
    pairs = np.array([(index[a], index[b]) for a, b in apart if a in index and b in index], int)
    pairs, first = pairs.reshape(-1, 2), np.cumsum([0, *map(len, runs)])
    with SYMBOLIC:
        state = ca.SX.sym("state", len(robot.state_names))
        _refuse_what_is_not_placed(robot, state)
        position = state[: robot.positions]
        links = link_frames(robot.tree, state) if robot.tree else {}
        frames, groups = zip(*(_centred(run, links, state) for run in runs), strict=True)
        placed = ca.horzcat(*(ca.horzcat(frame.origin, frame.rotation) for frame in frames))
        function = ca.Function("frames", [position], [ca.densify(placed)], {"cse": True})
        generator = ca.CodeGenerator("peer.c")
        generator.add(function)
    counts = {
        "AXES": robot.positions, "LINKS": len(runs), "BALLS": first[-1], "PAIRS": len(pairs),
        "FRAMES_WORK": function.sz_w(),
    }  # fmt: skip
    checks = resources.files(__package__).joinpath("balls.c").read_text(encoding="utf-8")
    defines = (f"#define {name} {count}" for name, count in counts.items())
    library = compiler.load("\n".join([generator.dump(), *defines, checks]))
    if library is None:
        raise Unsupported("OMPL's collision checks need a C compiler")
    extents = [(np.linalg.norm(rows[:, :3], axis=1) + rows[:, 3]).max() for rows in groups]
    levers = _levers(robot, first, pairs)
    return _Body(library, np.vstack(groups), np.array(extents), first, pairs, levers)


def _centred(run: list[Ball], links: dict[str, LinkFrame], state: ca.SX) -> tuple[LinkFrame, Array]:
    """A frame at the middle of a link's balls, and in it the centre and radius of each."""
    radii, (ball, *_) = np.array([[ball.radius] for ball in run]), run
    if not links:
        centre = ball.center(state) if ball.is_symbolic else state[:3] + ball.center
        return LinkFrame(ca.SX.eye(3), centre), np.array([[0, 0, 0, ball.radius]])
    centres, link = np.array([ball.center for ball in run]), links[ball.link]
    middle = ((centres - radii).min(axis=0) + (centres + radii).max(axis=0)) / 2
    return LinkFrame(link.rotation, link.place(middle)), np.hstack([centres - middle, radii])


def _levers(robot: Robot, first: Indices, pairs: Indices) -> Array:
    """How fast each axis can move each link, and then change the gap within each pair."""
    centres, nudge = kinematics_of(robot).centres, 1e-6
    states, columns = robot.sample_states(LEVER_SAMPLES), []
    here = centres(states)
    for step in nudge * np.eye(states.shape[1])[: robot.positions]:
        there = centres(states + step)
        speeds = np.nanmax(np.linalg.norm(there - here, axis=2), axis=0) / nudge
        own = np.maximum.reduceat(speeds, first[:-1])
        # A joint that carries both links of a pair leaves the distances between them as they are.
        before, after = (
            np.linalg.norm(c[:8, :, None] - c[:8, None], axis=3) for c in (here, there)
        )
        changes = np.abs(after - before).max(axis=0)
        for axis in (0, 1):
            changes = np.maximum.reduceat(changes, first[:-1], axis=axis)
        parts = changes[pairs[:, 0], pairs[:, 1]] > 1e-6 * nudge
        columns.append(np.append(own, parts * own[pairs].sum(axis=1)))
    return LEVER_SAFETY * np.column_stack(columns)


def _bending(robot: Robot) -> float:
    """A bound on a link's acceleration, over its levers' speed and the 1-norm of the joints'."""
    if robot.tree is None:
        return np.inf
    rates = np.zeros(robot.joints)
    for joint in robot.tree.joints:
        rates[joint.state] += abs(joint.multiplier) * (joint.kind != "fixed")
    return 2 * float(rates.max())


def _refuse_what_is_not_placed(robot: Robot, state: ca.SX) -> None:
    position = robot.state_names[: robot.positions]
    if others := kinematics_of(robot).entries[robot.positions :]:
        names = ", ".join(robot.state_names[i] for i in others)
        raise Unsupported(
            f"OMPL is given the position alone, and this body also turns with {names}"
        )
    coupled = (each for each in robot.limits if each.minus or len(each.names) > 1)
    if configuration_constraints(robot, state).numel() or any(
        limit.names[0] in position for limit in coupled
    ):
        wording = " or ".join(robot.swept_constraints) or "the robot's position"
        raise Unsupported(f"OMPL is not given the constraint on {wording}")
