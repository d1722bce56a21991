"""The tuning of `Solver`. Sizes are shares of the variables' typical sizes."""

from dataclasses import dataclass

from planner.checks import Tuning


@dataclass(frozen=True, kw_only=True)
class ScalingOptions(Tuning):
    """How typical sizes are estimated, and when they are estimated again."""

    windows: int = 10  # a push acts on one at a time: over more, unstable dynamics would swell it
    push: float = 0.1  # of a control; enough to show products, and too little to run away
    lever: float = 0.2  # on the push that does a job in one window, as there are several for it
    carry: float = 1.5  # windows' worth of response at least, as too small a size costs more
    searches: int = 6  # for that push; two suffice where the response is linear
    loose: float = 30.0  # a bound this many times the push that is needed says nothing of size
    spread: float = 1e3  # below its hardest job's size, the least to which an easier one takes it
    plausible: float = 1e11  # a size beyond it, or its reciprocal, comes from rounding, as sin(π)
    wave: float = 3.0  # radians, or e-foldings, beyond which a linear model is of no use
    cost: float = 0.5  # the scaled cost's variation on each step, beside a pull of 1
    relaxation: float = 0.25  # b; a larger one lets the curve stray from the guess's basin
    smoothing: float = 0.1  # c; a smaller one makes sharp bends where rows begin to bind
    compliance: float = 0.01  # c of an equality; a larger one lets a free duration collapse first
    penalties: float = 30.0  # the most by which those on soft rows multiply the cost's scale
    outgrown: float = 20.0  # a path this large takes many steps, so it is scaled anew
    regrowths: int = 4  # on one curve, after which it is left to diverge


@dataclass(frozen=True, kw_only=True)
class AcceptanceOptions(Tuning):
    """When the end of a curve is a solution. All are relative, so none depends on units."""

    feasibility: float = 1e-7  # of a row's variation, or of a state's range
    optimality: float = 1e-6  # of the cost's variation; what is left to gain is about its square
    slackness: float = 10.0  # its weight, since it is an error in the cost and not just a bound
    least_size: float = 1e-2  # of a variable that hardly moves
    curvature: float = 1e-6  # its share in the cost's variation, for a cost whose slope vanishes
    vanished: float = 1e-30  # of the variation at the guess: a cost with less is at its floor
    at_rest: float = 1e-11  # of the sizes at the guess: a path that moves less does not move
    shrinkage: float = 1e-4  # of all sizes in a refinement, at most, lest rounding take over
    faint: float = 1e-3  # a scaled cost that varies less may hide a saddle under the damping
    refinements: int = 6  # each gains a factor of 100 in the sizes, or more
    near_end: float = 1e-3  # of 1-λ: a curve that stalls this late is still worth refining
    # A refinement resumes here, where a row about to bind has a slack and a multiplier of 1e-3.
    resume: float = 0.99
    relaxation: float = 0.1
    smoothing: float = 1e-4
    # A controller keeps its scales as it nears its set point, where the cost's slope vanishes.
    receding_curvature: float = 1e-3
    # A solution is polished this near to λ = 1, with no more damping than rounding needs.
    last_gap: float = 1e-12
    last_damping: float = 1e-10
    polishes: int = 15  # steps, which must contract: in a flat valley there is nothing to settle
    contraction: float = 0.7  # of each step, unless it is shorter than
    resolution: float = 1e-3  # this, as a row that changes sides spoils a few
    settled: float = 1e-6  # a shorter Newton step is the last
    conflict: float = 100.0  # sizes by which the path would have to move to mend its violation
    blame: float = 1e-3  # the least share in a conflict for which a row is named


@dataclass(frozen=True, kw_only=True)
class GuessOptions(Tuning):
    """How each attempt departs from the first."""

    jitter: float = 1e-3  # on the controls: it breaks symmetries, and keeps the guess's basin
    second_jitter: float = 1e-2  # more, in case the first curve ended on a ridge
    noise: float = 0.5  # enough to reach another basin, and mostly within the bounds
    roughness: float = 0.3  # of the noise from step to step; what is held moves a path further
    samples: int = 60  # roll-outs, which cost about as much as one curve
    stretch: float = 2.0  # of a sample's log duration, either way
    margin: float = 0.1  # of a range: a control is not guessed nearer than this to its end
    fit: float = 0.5  # the most by which fitting moves a control, as its model is only linear
    wild: float = 1e4  # a roll-out that grows by more after its first quarter is of no use
    most_windows: float = 1e3  # of work at full control; beyond that a duration is far too short
    open_range: float = 10.0  # a duration with one bound is guessed this factor from it
    wave: float = 3.0  # radians; the parabola of a periodic cost says nothing further off


GUESSES = GuessOptions()
SCALING = ScalingOptions()
ACCEPTANCE = AcceptanceOptions()
