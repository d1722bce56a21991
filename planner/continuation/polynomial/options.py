"""The tuning of polynomial homotopy. "Noise" is the estimated effect of rounding errors."""

from dataclasses import dataclass

from planner.checks import Tuning


@dataclass(frozen=True, kw_only=True)
class SizeOptions(Tuning):
    """How much work is taken on."""

    unknowns: int = 200  # the linear algebra is dense
    degree: int = 500  # higher powers underflow
    products: int = 1_000_000  # of terms, in expanding one product: about two seconds
    paths: int = 200_000  # some minutes of tracking, and some hundred megabytes
    active_sets: int = 5000  # each is a system to build and solve
    # The effort of counting Bézout numbers, in units of some half a microsecond.
    count: int = 1_000_000  # for one; a partition that needs more is passed over
    search_per_path: int = 20  # times the squared unknowns, so that it costs less than tracking
    least_search: int = 10_000  # enough for a small system
    most_search: int = 3_000_000
    batch: int = 20_000  # instructions times paths in a native call: the clock is read between


@dataclass(frozen=True, kw_only=True)
class ComplexPathOptions(Tuning):
    """How one path is followed. Steps are in log t."""

    first_step: float = 0.01
    shortest_step: float = 1e-12
    most_steps: int = 20_000  # a hundred times what a path usually takes
    tolerances: tuple[float, ...] = (
        0.2,
        0.02,
        0.002,
    )  # of a step's error: at first, and to retrack
    aim: float = 0.3  # of the tolerance, so that few steps are rejected
    still: float = 1e-10  # relative: a shorter tangent may be all noise
    late: float = 1e-6  # at a smaller t, rounding or underflow is what shortens steps to nothing
    steady: float = 0.1  # a coordinate whose rate changes less in a step follows a power of t
    margin: float = 8.0  # a move within this multiple of the noise means nothing
    resolved: float = 1e3  # a coordinate is measured relative to itself from this much noise
    heading: float = 0.1  # of the tangent: how far it may miss the root that it points to
    refinements: int = 8  # each at least doubles the digits of a regular root
    contraction: float = 0.25  # of Newton's method at a regular root; at a multiple one it is ≥ ½
    probes: int = 3  # samples of a root's noise, and pushes that test it
    vague: float = 1e-3  # with this much noise, in coordinates near 1, a point says nothing
    samples: int = 8  # on each turn round t = 0; the error of their mean is of order t⁸
    most_turns: int = 128


@dataclass(frozen=True, kw_only=True)
class EndOptions(Tuning):
    """What a path's end is taken for."""

    # The checkpoints are t = 10⁻ᵏ. Few paths go deep, and those are plain powers of t there.
    decades: tuple[int, ...] = (*range(1, 16), *range(16, 32, 2), *range(32, 200, 4))
    compared: tuple[int, ...] = (0, 2, 5)  # the checkpoints at which paths must be distinct
    collision: float = 1e-8  # relative: above the error of a checkpoint
    infinity: float = 1e12  # times the squared spread of the scaled coefficients
    slowest_growth: float = 0.02  # a path that grows as a lower power of 1/t goes to the endgame
    sustained: float = 0.9  # of its growth over two checkpoints; towards a finite end it decays
    accurate: float = 1e-14  # relative: the endgame can do no better
    inaccurate: float = 1e-4  # relative: an estimate that is no better has failed
    rank: float = 1e-7  # smaller singular values are zero, as the endgame gives some 12 digits
    rank_per_error: float = 1e3  # or this times the root's relative error, if it gave fewer
    vague_rank: float = 1e-2  # with a larger threshold, any root could pass for part of a curve


@dataclass(frozen=True, kw_only=True)
class ProofOptions(Tuning):
    """When a point counts as feasible, and how far below a minimum nothing may be."""

    accurate: float = 1e-8  # relative: whether a vaguer point is feasible is not known
    near: float = 1e-2  # relative: where constraints touch, rounding can blur them this far
    displacement: float = 1e-6  # relative: the cost's noise is taken here, as it may vanish at x
    above_noise: float = 1e4  # the narrowest gap, so that rounding cannot close it
    # A narrow gap makes the proof nearly singular. These are relative to the cost's largest term.
    wider: tuple[float, ...] = (1e-10, 1e-8, 1e-6)


SIZES = SizeOptions()
TRACKING = ComplexPathOptions()
ENDS = EndOptions()
PROOFS = ProofOptions()
