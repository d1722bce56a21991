"""Lines and marks in space, and the few figures that are made of them."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from planner.checks import Array
from planner.plotting import style
from planner.plotting.surfaces import corners_of
from planner.plotting.world import meet


class Stroke(NamedTuple):
    """A line through `points`. A row of NaN lifts the pen."""

    points: Array
    colour: str
    width: float = 1.3
    label: str = ""
    dashed: bool = False

    def placed(self, pose: Array) -> "Stroke":
        """By a 3 by 4 matrix."""
        return self._replace(points=self.points @ pose[:, :3].T + pose[:, 3])


class Mark(NamedTuple):
    kind: str  # start, goal, waypoint, stop, trouble, doubt or axis
    label: str
    point: Array
    text: str = ""
    radius: float = 0.0  # its tolerance in metres, if that is large enough to see


def lifted(points: ArrayLike) -> Array:
    """With z = 0, if they have none."""
    given = np.asarray(points, dtype=float)
    return np.concatenate([given, np.zeros((*given.shape[:-1], 3 - given.shape[-1]))], axis=-1)


def with_gaps(lines: Any) -> Array:
    """Several lines as the points of one `Stroke`."""
    return np.vstack([np.empty((0, 3)), *(np.vstack([line, [np.nan] * 3]) for line in lines)])


def box_edges(box: Array, within: Array) -> Array:
    """As much of them as lies `within` another box."""
    pairs = [(corner, corner | bit) for corner in range(8) for bit in (1, 2, 4) if not corner & bit]
    edges = corners_of(box)[pairs]
    return with_gaps(np.clip(edges[meet(edges, within)], *within))


def triad(length: float) -> list[Stroke]:
    """A frame's x, y and z, in red, green and blue."""
    tips = zip(length * np.eye(3), (style.RED, style.GREEN, style.BLUE), strict=True)
    return [Stroke(np.array([0 * tip, tip]), colour, 1.8) for tip, colour in tips]


def rotors(radius: float) -> list[Stroke]:
    """A quadrotor that fits in a ball of `radius`. The rotors on the side of its x axis are red."""
    hubs, height = 0.6 * radius * np.exp(1j * np.pi * np.array([1, -1, 5, 3]) / 4), 0.14 * radius
    rings = hubs[:, None] + 0.37 * radius * np.exp(1j * np.linspace(0, 2 * np.pi, 25))
    discs = np.dstack([rings.real, rings.imag, np.full(rings.shape, height)])
    arms = [[(0, 0, 0), (hub.real, hub.imag, 0), (hub.real, hub.imag, height)] for hub in hubs]
    return [
        Stroke(with_gaps([*arms, *discs[2:]]), style.INK, 0.9),
        Stroke(with_gaps(discs[:2]), style.RED, 0.9),
    ]


def floor(box: Array, z: float, path: Array, eye: Array) -> tuple[list[Stroke], list[Mark]]:
    """A grid across `box` at `z`, the path's shadow, and the axes on the sides towards `eye`."""
    (x0, y0, _), (x1, y1, _), size = *box, np.ptp(box, axis=0).max()
    step = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(0, size)[1]
    xs, ys = (step * np.arange(np.ceil(low / step), high / step) for low, high in box.T[:2])
    grid = [[(x, y0, z), (x, y1, z)] for x in xs] + [[(x0, y, z), (x1, y, z)] for y in ys]
    lines, names = [path * (1, 1, 0) + (0, 0, z)], []
    for axis, name in enumerate("xy"):
        along, across = units = np.eye(3)[[axis, 1 - axis]] * size / 100
        middle = np.array([(x0 + x1) / 2, (y0 + y1) / 2, z])
        middle[1 - axis] = box[int(eye[1 - axis] > 0), 1 - axis]
        middle += 4 * np.sign(eye[1 - axis]) * across
        lines.append(middle + [(-5, 0), (3, 0), (1, 1), (3, 0), (1, -1)] @ units)
        names.append(Mark("axis", "", middle + 7 * along, name))
    strokes = Stroke(with_gaps(grid), style.RULE, 0.4), Stroke(with_gaps(lines), style.OBSTACLE, 1)
    return list(strokes), names
