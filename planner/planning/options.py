"""The planner's tuning. Lengths are in units: about the body's reach, or two steps if longer."""

from dataclasses import dataclass, field
from typing import NamedTuple

from planner.checks import Tuning


@dataclass(frozen=True, kw_only=True)
class Style(Tuning):
    """How firmly a curve holds to its guess. Rows are scaled to about 1.

    A larger b relaxes the constraints for longer, and a larger c pushes away from them harder.
    Both shorten the curve, and both let it stray.
    """

    b: float = 0.3  # for limits and the goal
    c: float = 0.05
    obstacle_b: float = 0.005  # small, so that a path round the obstacles stays round them
    obstacle_c: float = 0.004  # small, lest the two walls of a tight lane fold the curve
    state_pull: float = 1.0  # towards the guessed states; the pull on the controls is 1
    cost: float = 0.5  # of a typical step, after weighting
    span: float = 3.0  # the typical size of a position


# Random controls say nothing of the states, and a line nothing of the obstacles.
RANDOM = Style(b=1, c=0.02, obstacle_b=0.5, state_pull=0, cost=0.1)
LINE = Style(b=0.5, c=0.04, obstacle_b=0.2, obstacle_c=0.01, state_pull=2, cost=0.3)
SWING = Style(b=0.5, c=0.04, obstacle_b=0.2, obstacle_c=0.01, state_pull=0.3, cost=0.15)
ROUTE = Style()
# A sampled route is rough and grazes obstacles, so it is left more room to straighten in.
SAMPLED = Style(c=0.01, obstacle_b=0.05, obstacle_c=0.001)
# A manoeuvre is feasible already, and a tight one is lost if its limits are relaxed.
MANOEUVRE = Style(b=0.003, obstacle_b=5e-5, span=1)
# Among traffic the timing must be held too. A whole plan is near a minimum already.
TIMED = Style(b=0.1, obstacle_b=0.002, span=2)
DELAYED = Style(b=0.1, obstacle_b=0.002, obstacle_c=0.001, span=2)  # a sampled route grazes too
WHOLE = Style(b=0.03, c=0.01, obstacle_b=0.001, obstacle_c=0.005, span=1)
REFINED = Style(b=0.03, c=0.01, obstacle_b=0.001, obstacle_c=0.002, cost=1, span=1)


class Variation(NamedTuple):
    """Factors on a guess's duration, its number of steps and its relaxations b."""

    slowness: float
    fineness: float
    laxity: float
    coarse: bool = False  # whether it is solved on a coarse grid first
    binds: bool = True  # whether it is held to its gears, if it asks for that


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Tuning):
    """Which guesses are followed, and when to stop."""

    attempts: int = 16  # by default: every source's guesses, and then some of the later passes
    time_limit: float = 60.0  # by default, in seconds
    breadth: int = 3  # guesses from one source that are worth following to the end
    good_enough: float = 1.1  # against a lower bound: no other guess can gain much on such a plan
    least_gain: float = 0.005  # of the cost; a route that cannot gain this much is skipped
    spare_effort: float = 0.1  # of the iteration limit, for a new guess once there is a plan
    sampled_effort: float = 0.4  # the same where guesses are random: a new one is likelier to end
    coarse_error: float = 0.02  # of the cost, at least: refining may still reverse such a lead
    telling_gap: float = 0.1  # the 1-λ from which the cost changes by less than that share
    cusp_share: float = 0.6  # of a full stop, that a cusp costs: few shunts reach top speed
    bow: float = 0.02  # of a straight guess's length, on average, so that it misses every pivot
    comfort: float = 0.3  # of the body's size: how far routes stand off obstacles where they can
    turning_back: float = 0.2  # of a guess's duration, for setting off against its present motion
    shuffle: float = 0.03  # of the body's size: a shorter run in one gear gains nothing
    slower_gears: float = 1.25  # the duration of another gear sequence that is still worth a try
    # The first leaves a guess some slack. The rest are for failures, and hold it ever more firmly.
    passes: tuple[Variation, ...] = (
        Variation(1.2, 1.0, 1.0, coarse=True),
        Variation(2.0, 1.0, 0.005, binds=False),
        Variation(1.0, 2.0, 0.05),
        Variation(3.0, 3.0, 0.005, binds=False),
    )


@dataclass(frozen=True, kw_only=True)
class GridOptions(Tuning):
    """The time grid, where the scenario leaves it open."""

    stride: float = 0.8  # of the body's size: a longer step sweeps much more than the body
    fewest_strides: int = 30  # however short the path, its controls need room to switch
    fewest_for_arms: int = 20  # whose speeds are controls: a shortest path has nothing to switch
    most_strides: int = 400  # however small the body
    turn: float = 0.6  # radians in a step, at the top turn rate, which Runge-Kutta still follows
    steering_steps: int = 10  # from lock to lock
    most_for_turning: int = 200
    steps_per_cusp: int = 8  # to stop, steer and start again
    at_edges: float = 4.0  # more steps where a robot's own constraint jumps: it binds only nodes
    steps_per_phase: int = 6  # however brief
    steps_at_ends: int = 24
    coarseness: float = 3.0  # how much longer the steps of a first solve are; it ranks the guesses
    euler_coarseness: float = 2.0  # less, since Euler's error is of the first order in the step
    duration_range: float = 1e3  # by this factor a free duration may differ from the guess's
    longest: float = 10.0  # a duration that costs nothing, against the straight line at top speed
    most_substeps: int = 16  # of Runge-Kutta, where the steps are given


@dataclass(frozen=True, kw_only=True)
class ObstacleOptions(Tuning):
    """The active obstacle set: how many pieces a step holds, and when they are chosen anew."""

    most_discs: int = 12  # that every step holds; among more, each step holds its nearest
    disc_slots: int = 6  # as many as can touch a disc of their own size
    line_slots: int = 4  # a corridor's two walls, each at a joint between pieces
    plane_slots: int = 4  # for one ball in space: the sides of a window
    mesh_slots: int = 8  # where each of those is two triangles
    pair_slots: int = 12  # for a body of many balls, each with a piece: a hand inside a shelf
    inner_slots: int = 3  # for two of its own, which meet at few places at once
    pair_horizon: float = 0.25  # in place of `horizon`, within which a whole hand would be
    inner_horizon: float = 0.03  # and for its own, some of which are always that near
    shortlist: int = 10  # pieces that compete for a step's slots
    horizon: float = 1.0  # how far a step looks: further than the path moves between looks
    hidden: float = 0.5  # the penalty on a piece that lies behind another
    loyalty: float = 0.05  # how much nearer a piece must be to take over a slot
    bearing: float = 0.01  # of the largest force: a piece that presses this hard keeps its slot
    stray: float = 0.4  # how far the body may move before the pieces are measured again
    near: float = 0.15  # a piece without a slot that is further off can wait for the next look
    pair_near: float = 0.02  # the same for a pair, of which there are always more than slots
    deep: float = 0.25  # so far into a piece without a slot, the way out is no longer clear
    retreat: float = 0.02  # the 1-λ at which a newly violated row is taken on, at least
    chord_error: float = 2e-5  # of a slot against its piece's path: well within the pad
    blameless: float = 0.01  # of the goal's largest force: obstacles that press less are no cause
    most_refills: int = 200  # on one curve; more means that two pieces keep changing places
    most_setbacks: int = 12
    # Relaxing the members of a cluster would open the gaps that their shared pivot keeps shut.
    cluster_b: float = 0.02
    cluster_c: float = 0.3


@dataclass(frozen=True, kw_only=True)
class CostOptions(Tuning):
    """What the solver adds to the objective, as shares of the weight on time."""

    tie_break: float = 1e-3  # singles out one of many equal plans, and costs about its square
    arm_tie_break: float = 0.02  # more, since it is settled late on the curve and costs iterations
    underactuated_tie_break: float = 0.1  # or else it would dawdle, in any attitude at all
    evenness: float = 0.2  # of an arm's cost, on its squared steps; the duration hardly feels it
    # On a separating plane's squared tilt, beside a step's cost. A ball may gain next to nothing by
    # rolling round an edge, and would do it at the curve's end, where steps are very short.
    tilt: float = 0.03
    calm: float = 2e-3  # for full controls, with manners or in flight: it stills idle ones
    waiting: float = 0.02  # for driving at top speed among traffic, with manners
    urgency: float = 30.0  # on the time spent recovering: more than delaying that could ever gain
    leeway: float = 0.05  # of the cost, that manners may add
    rounding: float = 0.02  # of a step's length: how far the kink of the speed at rest is rounded
    typical_effort: float = 0.1  # of that of full controls


@dataclass(frozen=True, kw_only=True)
class LatticeOptions(Tuning):
    """The searches beside a path: for lanes and waits in traffic, and for headings at a pinch."""

    stride: float = 0.5  # between stations, in sizes of the body, which then cannot hop an obstacle
    most_stations: int = 250
    lane: float = 0.6  # of a stride: a change of lane on the move is then hardly quicker than it
    lanes: int = 16  # on either side: room to pass something four times the body's size
    most_ticks: int = 3000  # a longer wait is not looked for
    comfort: float = 0.3  # of the body's size: the clearance worth a little time
    crowding: float = 0.5  # ticks lost in one with no clearance
    swerving: float = 0.3  # and in changing lane or backing up, which keeps the path calm
    haste: float = 0.9  # of a guess's duration: the quickest motion cuts corners that it does not
    headings: int = 12  # in a half turn: the optimiser finds the last few degrees
    scraping: float = 300.0  # ticks lost for each size of depth, where no heading quite fits


@dataclass(frozen=True, kw_only=True)
class TreeOptions(Tuning):
    """The sampling search. A resolution is a move of the body by its own thickness."""

    batch: int = 6  # extensions in the first round, and one more in each: easy searches are brief
    largest_batch: int = 48
    rounds: tuple[int, ...] = (250, 600)  # for each thickness in turn, and then for each again
    stride: float = 12.0  # resolutions in one extension
    crowded: float = 1.0  # resolutions from a node, within which a tree need not grow
    room: float = 0.2  # round the ends at first, over their distance: detours are seldom wider
    berth: float = 1.0  # and besides, in sizes of the body
    widening: float = 0.05  # of that room in each round, at most
    thinnest: float = 0.4  # of the body's size, which for a point is a twentieth of the way
    levels: int = 4  # of thickness
    thinning: float = 0.6  # from one to the next
    shortcuts: int = 8  # rounds of them. They choose the class, and the homotopy does the rest
    worthwhile: float = 0.9  # of the length: a round that leaves more is the last
    waypoints: int = 12  # that a round adds to a path's corners
    most_shortcuts: int = 100
    glance: float = 5.0  # resolutions between the poses of a first test, which rules out most
    searches: int = 8  # for a route: the classes among many obstacles differ little in length
    direct: float = 1.6  # of the straight line: an arm's route that is shorter needs no rival
    arm_searches: int = 3  # at most, since each costs as much as a solve
    slack: float = 0.85  # of a route's length, that the plan along it may come to
    waits: int = 48  # that are tried at the start, among moving obstacles
    longest_wait: float = 4.0  # of the route's duration, unless an obstacle's path lasts longer
    # Inverse kinematics.
    seeds: int = 96  # at once; about a third converge, and few of those are free in a shelf
    seedings: int = 12
    ik_steps: int = 40
    ik_error: float = 1e-3  # in radians, or in levers: the homotopy removes the rest
    apart: float = 0.8  # in radians: nearer solutions lead to the same plan


@dataclass(frozen=True, kw_only=True)
class SwingOptions(Tuning):
    """Random guesses for an underactuated robot."""

    waves: int = 4  # the first so many sines: two swings to and fro
    amplitude: float = 0.5  # of each, in radians or in half bodies
    slowest: float = 2.5  # the most by which a guess is slowed down; one too quick is lost
    floor: float = 0.9  # of a guess's duration, at first
    random_every: int = 3  # one in so many has random controls, which converge but seldom win


@dataclass(frozen=True, kw_only=True)
class RepairOptions(Tuning):
    """The gap between what the solver's rows promise and what the verifier asks."""

    safety: float = 1e-7  # metres beyond the margin, so that the solver's tolerance stays out of it
    goal_share: float = 0.999  # of the goal's tolerance, for the same reason
    pad: float = 1e-4  # for the motion that a parabola between two nodes leaves out
    linkage_pad: float = 1e-3  # more for other robots, whose parts swing further in a step
    limit_pad: float = 1e-3  # the same for their states, of half a limit's range
    most_pad: float = 0.05  # a deeper collision calls for a finer grid instead
    pad_factor: float = 5.0  # on a shortfall, as contacts slide when the plan changes
    # The same for a speed or a constraint that is broken between nodes. That pad is on every step.
    most_rule_pad: float = 0.005
    rule_pad_factor: float = 2.0
    # Where a plan resumes on a new grid, which it does not quite fit. In a tight place that may
    # leave it too much freedom, so it gets a second chance nearer the end.
    regridded_lams: tuple[float, ...] = (0.6, 0.95)
    padded_lam: float = 0.995  # and where with more clearance, which moves it very little
    most_repairs: int = 8
    least_relief: float = 0.2  # faults that a finer grid shrinks by less are not the grid's
    nearly_there: float = 1e-5  # 1-λ at which a curve that failed may still have a valid plan


@dataclass(frozen=True, kw_only=True)
class Options:
    search: SearchOptions = field(default_factory=SearchOptions)
    grid: GridOptions = field(default_factory=GridOptions)
    obstacles: ObstacleOptions = field(default_factory=ObstacleOptions)
    cost: CostOptions = field(default_factory=CostOptions)
    lattice: LatticeOptions = field(default_factory=LatticeOptions)
    trees: TreeOptions = field(default_factory=TreeOptions)
    swings: SwingOptions = field(default_factory=SwingOptions)
    repair: RepairOptions = field(default_factory=RepairOptions)


DEFAULT = Options()
