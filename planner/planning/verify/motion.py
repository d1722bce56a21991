"""The motion between nodes, as polynomial arcs with bounds on their second derivatives.

Every sweep rests on one fact: over 0 ≤ s ≤ 1, a curve stays within max|z''|/8 (its bulge) of its
chord, and its speed within max|z''|/2 of the chord's length. Points are complex numbers,
measured from the scenario's start so that far-off coordinates lose no digits.
"""

import math
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array

Points: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]


class Spans(NamedTuple):
    """Parts of arcs, each given by its two ends (the last axis) and rescaled to unit length."""

    time: Array
    point: Points
    angles: Array  # (spans, angles, 2)
    accel: Array
    angle_accel: Array


class Motion(NamedTuple):
    """Arcs in no particular order; coefficients run from the constant term upwards.

    `position` is the first two states. `angles` are the further ones that place the body, which
    for a robot that is no planar vehicle include z and the other joints.
    """

    step: Indices | None  # the step that each arc belongs to; None if arcs and steps coincide
    time: Array
    duration: Array
    position: Points  # (arcs, coefficients)
    chord: Points
    accel: Array  # bounds |position''|
    angles: Array  # (arcs, angles that place the body, coefficients)
    angle_accel: Array

    @classmethod
    def straight(
        cls, time: Array, duration: Array, point: Points, chord: Points, angles: Array, turn: Array
    ) -> Self:
        """Arcs along which the pose changes at a constant rate."""
        position, course = np.stack([point, chord], axis=-1), np.stack([angles, turn], axis=-1)
        return cls(
            None, time, duration, position, chord, np.zeros(len(time)), course, np.zeros_like(turn)
        )

    @classmethod
    def resting(cls, time: Array, point: Points, angles: Array) -> Self:
        """Single poses, as arcs of no length."""
        return cls.straight(time, 0 * time, point, 0 * point, angles, 0 * angles)

    def spans(self, arc: Indices, ends: Array) -> Spans:
        """The part of each `arc` between the two fractions in its row of `ends`."""
        powers = ends[:, None, :] ** np.arange(self.position.shape[1])[:, None]
        shrink = (ends[:, 1] - ends[:, 0]) ** 2
        return Spans(
            self.time[arc, None] + self.duration[arc, None] * ends,
            (self.position[arc, :, None] * powers).sum(axis=1),
            self.angles[arc] @ powers,
            self.accel[arc] * shrink,
            self.angle_accel[arc] * shrink[:, None],
        )

    def at(self, arc: int, fraction: float) -> tuple[float, complex, tuple[float, ...]]:
        """The time, the point and the angles."""
        powers = fraction ** np.arange(self.position.shape[1])
        time, angles = self.time[arc] + fraction * self.duration[arc], self.angles[arc] @ powers
        return float(time), complex(self.position[arc] @ powers), tuple(angles.tolist())

    @property
    def steps(self) -> Indices:
        """The step that each arc belongs to."""
        return np.arange(len(self.time)) if self.step is None else self.step

    def take(self, arcs: Indices) -> "Motion":
        return Motion._make(field[arcs] for field in (self.steps, *self[1:]))

    def whole_spans(self) -> Spans:
        count = len(self.time)
        return self.spans(np.arange(count), np.tile([0.0, 1.0], (count, 1)))

    def per_step(self, values: Array, steps: int) -> Array:
        """The least of `values` among the arcs of each step."""
        if self.step is None:
            return values
        least = np.full(steps, np.inf)
        np.minimum.at(least, self.step, values)
        return least


def wrapped(angle: Array) -> Array:
    """The equivalent angle in [-π, π]."""
    return angle - math.tau * np.rint(angle / math.tau)


def as_points(xy: Array) -> Points:
    return xy[..., 0] + 1j * xy[..., 1]


def as_xy(points: Points) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def to_segment(start: Points, chord: Points) -> tuple[Array, Array]:
    """The distance from 0 to each segment, and minus the fraction of it at which that is met."""
    back = (start / (chord + 1e-200)).real  # the nudge only alters a chord of no length
    back = np.minimum(np.maximum(back, -1.0), 0.0)
    return np.abs(start - back * chord), back
