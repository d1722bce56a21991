"""The tuning of solution maps. The box is the unit cube, and all else is scaled to about 1."""

from dataclasses import dataclass

from planner.checks import Tuning


@dataclass(frozen=True, kw_only=True)
class MapOptions(Tuning):
    """How a solution map is covered. Tuples are for one, two and three parameters."""

    corrections: int = 8  # quadratic convergence needs fewer, so more means too long a step
    converged: float = 1e-7  # the last Newton step's length; the error left is about its square
    wander: float = 0.05  # shorter Newton steps need not shrink, as x and μ settle in turns
    noise: float = 1e-9  # a smaller margin is zero
    blur: float = 1e-11  # and so is one that vanishes within this distance
    singular: float = 1e-12  # a curvature below this share of the Hessian is rounding error
    tie_break: float = 3e-8  # rows are loosened by up to this, so one active set wins each tie
    crossings: tuple[float, ...] = (3e2, 3e4, 3e6)  # steps over a boundary, in units of its noise
    pivots: int = 40  # a short step needs one or two, or a few for each row that ties
    bend: float = 0.5  # of a step: a larger miss of either tangent may be a jump between sheets
    shortest_step: float = 1e-7  # of an edge; it locates a singular point that is not a fold
    approach: float = 0.7  # of the way to a singular point: a square root bends too much in more
    advances: int = 120  # steps along one edge: enough to halve them down to the shortest
    softening: float = 1e-2  # a curvature that shrinks so much along an edge is about to vanish
    difference: float = 1e-6  # for the one third derivative that locates a fold
    recuts: int = 3  # a corner that is still misplaced after these needs a smaller tile
    coincident: float = 1e-8  # nodes this near are one
    lattice: int = 6  # parts of an edge, so that the middles of edges and faces are sampled
    safety: float = 1.25  # on the error of a cubic model, for its higher terms and the sampling
    tolerances: tuple[float, ...] = (1e-3, 1e-2, 5e-2)  # cells grow as tolerance^(-d/2)
    steps: tuple[float, ...] = (1 / 32, 1 / 8, 1 / 4)  # a few hundred tiles to begin with
    loosest: float = 0.05  # a larger relative tolerance does not coarsen the boundaries further
    map_resolution: float = 0.5  # of the relative tolerance; folds cost dearly in a finer one
    law_resolution: float = 0.1  # finer, since a controller often works at its limits
    smallest: float = 0.05  # of the resolution: the tile left round a cusp or the like
    small_splits: int = 500  # of tiles below the relative tolerance: for points, not whole curves
    skew: float = 0.47  # of the first splits, lest the grid lie along a problem's symmetries
    starts: int = 8  # searches for a minimum, spread over the box
    rescues: int = 6  # fruitless searches beyond the places where a minimum vanishes
    attempts: int = 2  # curves in each search but the first, since many are infeasible


MAPS = MapOptions()
