"""The tuning of the general solvers. Lengths are relative to the unknowns' typical sizes.

Each tracker holds its own numbers, as the arguments of its constructor.
"""

from dataclasses import dataclass

from planner.checks import Tuning


@dataclass(frozen=True, kw_only=True)
class RestartOptions(Tuning):
    """How a curve's random start is drawn, and redrawn after a failure."""

    relaxation: float = 0.5  # b, for rows scaled to about 1; a smaller one holds the guess firmly
    smoothing: float = 0.05  # c; a larger one pushes the curve away from the constraints
    spread: float = 0.2  # of b and c, either way: convergence with probability one needs some
    noise: float = 1e-3  # on the first start: it breaks symmetries, and keeps the guess's basin
    most_noise: float = 2.0  # enough to change the sign of any unknown
    halvings: int = 10  # of the noise, to find a start in the function's domain
    minimum_growth: float = 4.0  # of the noise at a restart, so near starts are tried before far
    zero_growth: float = 300.0  # more, since it grows only once every map has been tried
    interior_growth: float = 10.0  # so that the interior-point method's few starts go far
    tightenings: tuple[float, ...] = (1.0, 0.1, 1e-3)  # on b and c in turn, lest the curve stray
    saddle_noise: float = 0.1  # enough that the next curve does not return to the saddle
    resumptions: int = 2  # curves in a row from the end of the last, before the guess is retried


@dataclass(frozen=True, kw_only=True)
class ZeroOptions(Tuning):
    """When a curve is given up, and when its end counts as a zero."""

    infinity: float = 1e12  # steps grow with the point, so a diverging curve soon gets here
    deepest_dip: float = 10.0  # a curve may dip below λ = 0, but does not come back from this far
    near_end: float = 2e-9  # of 1-λ: twice the trackers' tolerance, so such a point is the end
    refinements: int = 60  # convergence to a multiple zero is only linear
    displacement: float = 1e-5  # the change of x that may explain a residual
    interior: float = 0.1  # complementarity starts this far from x = 0, where its cubic is flat
    sparse_rows: int = 200  # on a smaller Jacobian, sparse LU's overhead outweighs its gain
    sparse_share: float = 0.05  # of nonzeros; with more, the factors fill in


@dataclass(frozen=True, kw_only=True)
class OptimalityOptions(Tuning):
    """When the end of a curve counts as a Kuhn-Tucker point, and as a minimum."""

    near_end: float = 1e-3  # of 1-λ: a curve that stalls this late is still worth refining
    refinements: int = 200  # convergence to a flat minimum is only linear
    settled: float = 1e-8  # after a shorter step, a point that passes needs no other
    contraction: float = 0.95  # of steps; that of x²⁰, the flattest minimum worth following
    setbacks: int = 6  # steps that contract less, or change the active set; lowering μ is cheaper
    longest_step: float = 0.5  # a longer one would be a search, and that is the homotopy's job
    cancellation: float = 1e-8  # what may remain of the terms of the Lagrangian's gradient
    displacement: float = 1e-11  # the change of x that may explain a residual
    softness: float = 1e-4  # a smaller curvature may be an artefact, so the cost is probed
    probes: tuple[float, ...] = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # until one is above the noise
    most_weak: int = 8  # constraints with zero multipliers, since 2ⁿ faces are searched
    most_rays: int = 24  # probed on each face, since each costs dozens of Hessians


@dataclass(frozen=True, kw_only=True)
class PathOptions(Tuning):
    """How a solution path is followed. Its functions are scaled to about 1."""

    active: float = 1e-6  # the first minimum's error: a row this near to zero may be active
    corrections: int = 8  # quadratic convergence needs fewer, so more means too long a step
    converged: float = 1e-9  # the last Newton step's length; the error left is about its square
    signless: float = 1e-9  # a watched quantity no larger than that step has no sign
    crossed: float = 1e-10  # how far below zero a margin must fall, lest rounding switch a row
    coincident: float = 1e-6  # events this near are one, as Newton's method is inexact at them
    ideal_angle: float = 0.1  # radians between tangents, so that the path plots smoothly
    largest_angle: float = 0.3  # a sharper turn may be a jump to another branch
    overshoot: float = 1.2  # past the nearest predicted event, so a brief one is not stepped over
    shortest_step: float = 1e-10  # below `converged`, so the corrector cannot resolve it


RESTARTS = RestartOptions()
ZEROS = ZeroOptions()
OPTIMALITY = OptimalityOptions()
PATHS = PathOptions()
