"""A trajectory between its nodes: the flow from each node, under the control that is held there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from planner import checks
from planner.checks import MAX_STEPS, Array, InputError, Tuning
from planner.native.buffers import SYMBOLIC, Bound
from planner.robots.robot import Robot


@dataclass(frozen=True)
class SamplingOptions(Tuning):
    agreement: float = 1e-7  # of two integrations, of which the finer is over 15 times better still
    most_parts: int = 1023  # of one step; dynamics that jump would never agree
    rounding: float = 1e-12  # of the last time; a time this near to a node means that node


_OPTIONS = SamplingOptions()


class Samples(NamedTuple):
    """A row of each for every time that was asked for."""

    states: Array
    controls: Array


def sample(
    robot: Robot, integrator: str, nodes: Array, states: Array, controls: Array, times: ArrayLike
) -> Samples:
    """See `Plan.sample`. `nodes` are the times of `states`."""
    at, slack = checks.flat("times", times), _OPTIONS.rounding * np.abs(nodes).max()
    if len(outside := at[(at < nodes[0] - slack) | (at > nodes[-1] + slack)]):
        raise InputError(
            f"times: {outside[0]:.12g} s is outside the plan, which runs from {nodes[0]:g} to "
            f"{nodes[-1]:.12g} s"
        )
    node = np.maximum(np.searchsorted(nodes, at + slack, side="right") - 1, 0)
    if len(controls):
        found = _unwrapped(robot, nodes, states, controls)[node]
        held = controls[np.minimum(node, len(controls) - 1)]
        elapsed = (at - nodes[node])[:, None]
        if len(later := np.flatnonzero(elapsed > slack)):
            advance = _euler if integrator == "euler" else _flow
            found[later] += advance(robot, found[later], held[later], elapsed[later])
    else:
        found, held = states[node], np.full((len(at), len(robot.control_names)), np.nan)
    return Samples(*(rows.reshape(*np.shape(times), rows.shape[1]) for rows in (found, held)))


def ticks(first: float, last: float, period: float) -> Array:
    """Times `period` apart, and then the last instant."""
    count = np.ceil((last - first) / period * (1 - _OPTIONS.rounding))
    if count > MAX_STEPS:
        raise InputError(
            f"{period:g} s would cut the plan's {last - first:.4g} s into more than {MAX_STEPS:,} "
            "steps, which is the limit"
        )
    return np.append(first + np.arange(count) / (1 / period), last)  # 3 / 10 prints as 0.3


class Rates:
    """The dynamics at rows of states, each under its row of `controls`."""

    def __init__(self, robot: Robot, controls: Array) -> None:
        self._controls = controls.ravel()
        with SYMBOLIC:
            self._bound = Bound(robot.equations.dynamics.map(len(controls)))

    def __call__(self, states: Array) -> Array:
        (rates,) = self._bound(states.ravel(), self._controls)
        return rates.reshape(states.shape)


def _unwrapped(robot: Robot, nodes: Array, states: Array, controls: Array) -> Array:
    """Other planners wrap their angles. The rates tell that from a step that does turn far."""
    states, angles = np.array(states, dtype=float), list(robot.angles)
    if angles:
        rates = Rates(robot, controls)
        expected = np.diff(nodes)[:, None] * (rates(states[:-1]) + rates(states[1:])) / 2
        jumps = np.rint((np.diff(states, axis=0) - expected)[:, angles] / (2 * np.pi))
        states[1:, angles] -= 2 * np.pi * np.cumsum(jumps, axis=0)
    return states


def _euler(robot: Robot, states: Array, controls: Array, spans: Array) -> Array:
    change = spans * Rates(robot, controls)(states)
    if robot.quaternion is not None:  # the body turns at a steady rate
        attitude, turn = states[:, robot.attitude], change[:, robot.attitude]
        angle = np.linalg.norm(turn, axis=1, keepdims=True)
        turn[:] = (np.cos(angle) - 1) * attitude + np.sinc(angle / np.pi) * turn
    return change


def _flow(robot: Robot, states: Array, controls: Array, spans: Array) -> Array:
    """The change of each state over its span, in ever more parts until two results agree."""
    change, rough, parts = np.full(states.shape, np.nan), np.arange(len(states)), 1
    while len(rough) and parts <= _OPTIONS.most_parts:
        with np.errstate(all="ignore"):  # stiff dynamics overflow until the parts are short
            finer = _runge_kutta(Rates(robot, controls[rough]), states[rough], spans[rough], parts)
            agree = np.abs(finer - change[rough]) <= _OPTIONS.agreement * (1 + np.abs(finer))
        change[rough] = finer
        rough, parts = rough[~agree.all(axis=1)], 2 * parts + 1
    return change


def _runge_kutta(rates: Rates, states: Array, spans: Array, parts: int) -> Array:
    """Only increments are summed, so far-off positions cost no accuracy."""
    change, h = np.zeros_like(states), spans / parts
    for _ in range(parts):
        here = states + change
        k1 = rates(here)
        k2 = rates(here + h / 2 * k1)
        k3 = rates(here + h / 2 * k2)
        change += h / 6 * (k1 + 2 * (k2 + k3) + rates(here + h * k3))
    return change
