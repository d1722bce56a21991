"""The whole state between nodes, and what is read from it, as polynomials on each arc.

A function of the state is interpolated at Chebyshev points. An arc is short enough for one
Runge-Kutta step to be accurate, so the series falls off quickly. Its last two terms estimate the
error, and are added to it.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Motion

_DEGREE = 8
_PHASES = np.linspace(math.pi, 0, _DEGREE + 1)
SAMPLES = (1 + np.cos(_PHASES)) / 2  # fractions of an arc
TO_SERIES = np.linalg.inv(np.cos(np.outer(np.arange(_DEGREE + 1), _PHASES)))
# Row n holds the coefficients of T_n(2s - 1).
TO_POWERS = np.array([
    [(-1) ** (n - k) * 4**k * math.comb(n + k, 2 * k) * (n / (n + k) if k else 1)
     for k in range(_DEGREE + 1)]
    for n in range(_DEGREE + 1)
]).round()  # fmt: skip
_HUGE = 1e30  # stands for a reading that is not finite


class StateSeries(NamedTuple):
    """Arcs in order of time. The last axis of each array holds a polynomial's coefficients."""

    motion: Motion
    states: Array  # (arcs, entries, coefficients)
    squared_speed: Array  # of the reference point
    constraints: Array  # (arcs, those that hold between nodes, coefficients)


def carrying(motion: Motion, values: Array) -> Motion:
    """`motion` with other polynomials in place of its angles, so that spans bound them."""
    position, terms = motion.position, values.shape[2]
    padded = np.zeros((len(position), terms), complex)
    padded[:, : position.shape[1]] = position
    accel = np.abs(values @ bends(terms)).max(axis=2, initial=0.0)
    return motion._replace(position=padded, angles=values, angle_accel=accel)


def interpolants(readings: Array) -> Array:
    """Polynomials that lie just above the functions whose values at `SAMPLES` are given."""
    series = np.where(np.abs(readings) < _HUGE, readings, _HUGE) @ TO_SERIES
    series[..., 0] += np.abs(series[..., -2:]).sum(axis=-1)
    return series @ TO_POWERS


@cache
def bends(terms: int) -> Array:
    """Takes a polynomial's coefficients to the Bernstein coefficients of its second derivative."""
    matrix = np.zeros((terms, terms - 2))
    for k in range(terms - 2):
        for j in range(k, terms - 2):
            matrix[k + 2, j] = (k + 2) * (k + 1) * math.comb(j, k) / math.comb(terms - 3, k)
    return matrix


@cache
def bernstein(terms: int) -> Array:
    """Takes a polynomial's coefficients to its Bernstein coefficients."""
    powers = range(terms)
    return np.array([[math.comb(j, k) / math.comb(terms - 1, k) for j in powers] for k in powers])
