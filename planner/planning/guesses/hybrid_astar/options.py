"""The tuning of hybrid A*."""

from dataclasses import dataclass

from planner.checks import Tuning


@dataclass(frozen=True, kw_only=True)
class HybridAStarOptions(Tuning):
    """Effort is counted in nodes, so that answers do not depend on the machine.

    An analytic expansion counts as a node, since it takes about as long.
    """

    max_nodes: int = 40_000  # some seconds, spent only where there may be no way at all
    extra_nodes: int = 200  # after the first path, to look for better and different ones
    extra_share: float = 0.5  # and this share of what the first took, as hard scenes need more
    detour_nodes: int = 250  # and these for each step of its detour, which is what could be gained
    eager_joins: int = 200  # analytic expansions that are made whenever the trees are near
    join_share: float = 0.2  # of the nodes, for further ones: where so many fail, most will
    far_joins: int = 4  # one node in so many aims at the far root, as such paths are seldom free
    least_share: float = 0.2  # of the other tree's nodes, for the tree that is less confined
    max_cells: int = 200_000  # of the heuristic, before the trees start without its full help
    cells_per_node: int = 32  # that a node may add to it, so that dead ends cannot flood a map
    cells_along: int = 200  # at most, between the ends: long trips get a coarser heuristic
    heuristic_weight: float = 1.8  # greedy, since shortcuts repair most of the loss
    step_turn: float = 0.4  # radians in one step at full lock
    stride: float = 3.0  # steps in a long straight move, which crosses open ground
    short_of_contact: float = 0.95  # share of a blocked move that is kept, to leave room to steer
    comfort: float = 0.15  # clearance beyond which more is worth nothing, in body widths
    crowding_cost: float = 0.3  # extra cost of driving with no clearance, as a share of the time
    steering_cost: float = 0.4  # steps that a swing to full lock costs, to keep paths smooth
    graze: float = 1e-3  # overlap that is only touching, in widths: an end may lie on its margin
    hitch_gap: float = 0.1  # radians by which a join may miss the trailer; the optimiser closes it
    hitch_gap_cost: float = 4.0  # hitch lengths of driving that a radian of such a miss costs
    anchors: int = 8  # poses between which shortcuts are tried: the optimiser does the rest
    clearly_cheaper: float = 0.95  # a path like a known one is looked at only below this ratio
    confined: float = 1.0  # in lengths or turning radii: a tree that gets no further is boxed in
    worth_trying: float = 1.3  # cost against the best, up to which the optimiser may reverse ranks
    poses_per_step: int = 8  # of a manoeuvre, so that straight lines between them follow its arcs


OPTIONS = HybridAStarOptions()
