"""The numbers that tune the roadmap. Routines read them when they are compiled."""

from typing import NamedTuple


class RoadmapOptions(NamedTuple):
    # A gap that fits the disc to within a few slacks counts as neither open nor sealed.
    slack: float = 1e-6  # of the radius
    trip_slack: float = 1e-8  # of the trip, so that a point has some slack too
    rounding_slack: float = 1e-12  # of the coordinates, to stay well above their rounding
    angle_slack: float = 1e-9  # radians: lets a tangent graze corners that are in line
    seam: float = 1e-3  # of the slack: sides this close are one, cut apart and rounded

    stretch: float = 1.5  # a route this many times the best is no real alternative,
    detour: float = 4.0  # unless the excess is within this many radii
    first_horizon: float = 2.5  # of the trip: holds the useful routes of most queries
    horizon_growth: float = 4.0  # large, since a search starts afresh in each horizon
    same_signature: float = 1e-6  # of the length: what grazing within the slack can add

    widest_turn: float = 0.4  # radians at a vertex: a polyline is within 1.4% of its arc
    least_turn: float = 1e-4  # radians: such an arc is straight to well within the slack
    ellipse_steps: int = 30  # of iterations that need under ten but for extreme shapes
    ellipse_starts: int = 12  # headings tried for the several tangents of crossing ellipses

    slice_work: int = 20_000  # steps between looks at the clock: a few milliseconds
    slices_before_proof: int = 8  # a search that has found nothing by then may be in vain

    pushes: int = 8  # out of one obstacle after another, which frees an end from a corner
    rim_steps: int = 5_000  # round a circle; only one that hugs an obstacle needs over 100
    most_samples: int = 200  # of a route that is stood off: finer than any guess needs
    bisections: int = 10  # centre a route in a corridor to a thousandth of the comfort
    least_offset: float = 1 / 16  # of the comfort: a smaller one is not worth halving


OPTIONS = RoadmapOptions()
