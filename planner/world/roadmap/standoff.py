"""Standing a taut path off the obstacles.

The distance to a convex piece is convex, so its linearisation at a point is a lower bound. Along
the path's normal those bounds give an interval of offsets with enough clearance, which shrinks to
the middle of a gap that has too little. The new path is a string pulled through the intervals.
"""

import math
from dataclasses import dataclass

from planner.world.distance import OUTWARDS, dot, separation, unit
from planner.world.roadmap.options import OPTIONS
from planner.world.roadmap.space import Probe


@dataclass
class _Sample:
    point: complex
    normal: complex
    arc: float  # the length of the path up to here
    is_vertex: bool
    low: float = 0.0  # the interval of offsets
    high: float = 0.0
    offset: float = 0.0

    @property
    def moved(self) -> complex:
        return self.point + self.offset * self.normal


def stand_off(probe: Probe, path: list[complex], comfort: float) -> list[complex]:
    samples = _sample(path, max(comfort, probe.space.radius / 2))
    _limit_offsets(probe, samples, comfort)
    pinned = 0
    for i, sample in enumerate(samples):
        if sample.is_vertex:
            sample.offset = min(max(0.0, sample.low), sample.high)
            _pull(samples, pinned, i)
            pinned = i
    for i in range(1, len(samples)):
        _limit_slope(samples[i], samples[i - 1])
    for i in reversed(range(1, len(samples))):
        _limit_slope(samples[i - 1], samples[i])
    _back_off(probe, samples, comfort)
    return [sample.moved for sample in samples]


def _sample(path: list[complex], spacing: float) -> list[_Sample]:
    length = 0.0
    for i in range(1, len(path)):
        length += abs(path[i] - path[i - 1])
    spacing, arc = max(spacing, length / OPTIONS.most_samples), 0.0
    samples = [_Sample(path[0], 0j, 0, True)]
    for i in range(1, len(path)):
        side = path[i] - path[i - 1]
        normal, cuts = 1j * unit(side), math.ceil(abs(side) / spacing)
        samples[-1].normal = unit(samples[-1].normal + normal)
        for left in reversed(range(cuts)):
            arc += abs(side) / cuts
            samples.append(_Sample(path[i] - side * (left / cuts), normal, arc, left == 0))
    return samples


def _limit_offsets(probe: Probe, samples: list[_Sample], comfort: float) -> None:
    """Find the offsets that give the wanted clearance, or else the most there is."""
    space = probe.space
    at_start = probe.nearest(samples[0].point, comfort).gap
    at_end = probe.nearest(samples[-1].point, comfort).gap
    lines: list[tuple[float, float]] = []  # clearances, and their slopes along the normal
    for sample in samples:
        # The ends stay put, so near them neither the wish nor the offset can be large.
        to_end = samples[-1].arc - sample.arc
        wish = min(comfort, at_start + sample.arc / 2, at_end + to_end / 2)
        most, level = min(comfort, sample.arc, to_end), wish
        lines.clear()
        probe.place(sample.point, sample.point, space.radius + 2 * comfort)
        for piece in probe.found:
            gap, normal = separation(probe.hull, space.pieces, piece)
            lines.append((gap - space.radius, -dot(normal, sample.normal)))
            level = min(level, gap - space.radius)
        floor, ceiling = -most, most
        for side in range(4):
            room = max(space.room(sample.point, side) - space.slack, 0.0)
            floor, ceiling = _cut(floor, ceiling, room, -dot(OUTWARDS[side], sample.normal))
        trial, too_much = wish, wish
        for _ in range(OPTIONS.bisections):
            low, high = floor, ceiling
            for clearance, slope in lines:
                low, high = _cut(low, high, clearance - trial, slope)
            if low <= high:
                sample.low, sample.high, level = low, high, trial
            else:
                too_much = trial
            if level == too_much:
                break
            trial = (level + too_much) / 2


def _cut(low: float, high: float, value: float, slope: float) -> tuple[float, float]:
    """The part of an interval where a linear function is not negative."""
    if slope > 0:
        return max(low, -value / slope), high
    if slope < 0:
        return low, min(high, -value / slope)
    return low, high if value >= 0 else -math.inf


def _pull(samples: list[_Sample], first: int, last: int) -> None:
    """Pull the string straight between two samples, and pin it where it strays most."""
    a, b, worst, stray = samples[first], samples[last], first, 0.0
    for i in range(first + 1, last):
        sample = samples[i]
        straight = a.offset + (b.offset - a.offset) * (sample.arc - a.arc) / (b.arc - a.arc)
        sample.offset = min(max(straight, sample.low), sample.high)
        if abs(sample.offset - straight) > stray:
            worst, stray = i, abs(sample.offset - straight)
    if worst > first:
        _pull(samples, first, worst)
        _pull(samples, worst, last)


def _limit_slope(sample: _Sample, other: _Sample) -> None:
    """Shrink an offset until it exceeds its neighbour's by no more than their distance."""
    apart = abs(sample.arc - other.arc)
    low, high = min(other.offset, 0.0) - apart, max(other.offset, 0.0) + apart
    sample.offset = min(max(sample.offset, low), high)


def _back_off(probe: Probe, samples: list[_Sample], comfort: float) -> None:
    """The limits hold at the samples only. Shrink offsets until no side sweeps over a piece."""
    corners, i = [0j] * 4, 1
    while i < len(samples):
        a, b = samples[i - 1], samples[i]
        i += 1
        if a.offset == 0 and b.offset == 0:
            continue
        probe.place(a.point, b.point, probe.space.radius + max(abs(a.offset), abs(b.offset)))
        corners[0], corners[1], corners[2], corners[3] = a.point, b.point, b.moved, a.moved
        probe.hull.enclose(corners)
        if not probe.hull_clears(probe.space.touching):
            for sample in (a, b):
                sample.offset *= 0.5 if abs(sample.offset) > OPTIONS.least_offset * comfort else 0.0
            i = max(i - 2, 1)
