"""A solution map: plain arrays of nodes and simplices, and their evaluation at a point."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array, InputError
from planner.continuation import expressions
from planner.continuation.status import PointKind, Status

_REACH = 1e-10  # of the box: a point this near to a cell is in it, lest rounding open a crack


class NotCovered(InputError):
    """A point has no answer in a map or a law.

    Attributes:
        reason: "box" if it lies outside the box; "infeasible" if it lies beyond every minimum of a
            solved map; and "gap" if it lies in a gap, or the map is not solved.
    """

    def __init__(self, message: str, reason: str = "infeasible") -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True, eq=False, kw_only=True)
class Region:
    """A connected part of a map, with one active set and one kind of point.

    Attributes:
        active: The names of the active inequalities.
        kind: "minimum", "saddle" or "maximum".
        cells: The numbers of its cells.
        share: Of the box that lies under it.
    """

    active: tuple[str, ...]
    kind: PointKind
    cells: range
    share: float


class MapPoint(NamedTuple):
    """A stationary point, interpolated in a map."""

    x: Array
    cost: float
    region: Region


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SolutionMap:
    """Stationary points at nodes, and the triangles or tetrahedra between them, called cells.

    Call it with a value for each parameter, to get the `x` of the cheapest minimum there.

    Attributes:
        status: `solved` means that every sheet that was found is covered to the tolerance, up to
            its boundaries. Any gaps are then specks, as round a cusp.
        message: What is covered, and what is not.
        names: Of the parameters.
        span: The least and the greatest value of each parameter, one a row.
        parameters: Their values at each node.
        x: The unknowns at each node.
        cost: At each node.
        constraints: The names of the columns of `multipliers`.
        multipliers: The Kuhn-Tucker multipliers at each node.
        singular: Whether each node lies on a fold or a bifurcation.
        cells: The numbers of each cell's nodes.
        regions: The largest first. Each has a run of the cells.
        gaps: The corners of the simplices over which the map may be incomplete.
        errors: For each unknown, the largest error of interpolation, as estimated with a margin.
        tolerance: What was asked of each. It is infinite for one that was not watched.
        resolution: How far a boundary may be misplaced, as a share of the box's width.
        stats: Counts of iterations and searches, and seconds.
    """

    status: Status
    message: str
    names: tuple[str, ...]
    span: Array
    parameters: Array
    x: Array
    cost: Array
    constraints: tuple[str, ...]
    multipliers: Array
    singular: NDArray[np.bool_]
    cells: NDArray[np.intp]
    regions: tuple[Region, ...]
    gaps: Array
    errors: Array
    tolerance: Array
    resolution: float
    stats: dict[str, Any]

    @property
    def error(self) -> float:
        """The largest of `errors`, among the unknowns that were watched."""
        return float(self.errors[np.isfinite(self.tolerance)].max(initial=0))

    def __call__(self, parameters: Any) -> Array:
        return self.minimum(parameters).x

    def minimum(self, parameters: Any) -> MapPoint:
        """The cheapest minimum at a point.

        Raises:
            NotCovered: If the map has none there.
        """
        at = expressions.vector("parameters", parameters, len(self.span))
        for point in self.points(at):
            if point.region.kind == PointKind.MINIMUM:
                return point
        place, unit = f"({', '.join(f'{value:g}' for value in at)})", self._unit(at)
        if np.abs(unit - 0.5).max() > 0.5:
            raise NotCovered(f"{place} lies outside the box that was mapped", "box")
        if len(self._gaps.holding(unit)[0]) or self.status != Status.SOLVED:
            raise NotCovered(f"{place} is infeasible or was not resolved: {self.message}", "gap")
        raise NotCovered(f"{place} lies outside the feasible set, or no minimum was found there")

    def covers(self, parameters: Any) -> bool:
        """Whether the map has a minimum at a point."""
        return any(point.region.kind == PointKind.MINIMUM for point in self.points(parameters))

    def points(self, parameters: Any) -> list[MapPoint]:
        """Every stationary point that the map has at a point, the cheapest first."""
        at = self._unit(expressions.vector("parameters", parameters, len(self.span)))
        found: list[MapPoint] = []
        for cell, weights in zip(*self._cells.holding(at), strict=True):
            nodes, region = self.cells[cell], self.regions[self.cell_regions[cell]]
            x = weights @ self.x[nodes]
            # On a facet, several cells give the same point.
            rivals = (point.x for point in found if point.region.kind == region.kind)
            if not any((np.abs(x - rival) <= self._same).all() for rival in rivals):
                found.append(MapPoint(x, float(weights @ self.cost[nodes]), region))
        return sorted(found, key=lambda point: point.cost)

    @cached_property
    def cell_regions(self) -> NDArray[np.intp]:
        """The number of each cell's region."""
        return np.repeat(np.arange(len(self.regions)), [len(r.cells) for r in self.regions])

    def __repr__(self) -> str:
        lines = [f"{self.status}: {self.message}"]
        for region in self.regions[:20]:
            active = ", ".join(region.active) or "nothing"
            lines.append(f"  {region.share:7.2%}  {region.kind}, with {active} active")
        return "\n".join(lines + ["  ..."] * (len(self.regions) > 20))

    @cached_property
    def _same(self) -> Array:
        return 1e-6 * (np.abs(self.x).max(axis=0, initial=0) + 1e-6)

    @cached_property
    def _cells(self) -> "_Simplices":
        return _Simplices(self._unit(self.parameters)[self.cells])

    @cached_property
    def _gaps(self) -> "_Simplices":
        return _Simplices(self._unit(self.gaps))

    def _unit(self, at: Array) -> Array:
        return (at - self.span[:, 0]) / (self.span[:, 1] - self.span[:, 0])


def volumes(corners: Array) -> Array:
    """Of simplices, each given by the rows of its corners."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])


class _Simplices:
    def __init__(self, corners: Array) -> None:
        self.first = corners[:, 0]
        inverses = np.linalg.pinv(corners[:, 1:] - corners[:, :1])
        self.slopes = np.concatenate([-inverses.sum(axis=2, keepdims=True), inverses], axis=2)
        self.heights = 1 / np.linalg.norm(self.slopes, axis=1).clip(1e-300)
        self.lows = np.ascontiguousarray(corners.min(axis=1).T) - _REACH
        self.highs = np.ascontiguousarray(corners.max(axis=1).T) + _REACH

    def holding(self, at: Array) -> tuple[NDArray[np.intp], Array]:
        """Those that hold a point, the most deeply first, and its barycentric coordinates."""
        near = np.flatnonzero(
            ((self.lows <= at[:, None]) & (at[:, None] <= self.highs)).all(axis=0)
        )
        weights = ((at - self.first[near])[:, None] @ self.slopes[near])[:, 0]
        weights[:, 0] += 1
        depths = (weights * self.heights[near]).min(axis=1)
        order = np.argsort(-depths)[: np.count_nonzero(depths >= -_REACH)]
        return near[order], weights[order]
