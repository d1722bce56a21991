"""Everything that can be said about one step, computed by a single CasADi function.

The true flow is followed by two classical Runge-Kutta steps, and their disagreement with a
single one estimates the error (step doubling). The two are unequal, in the golden ratio, so that
no turn rate can alias with the samples. A step whose estimate is too large is cut into parts.
Values and slopes at the three points give a quintic, whose second derivative is bounded by its
Bernstein coefficients. Only increments are summed, so far-off positions cost no accuracy.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.native import cache
from planner.planning.scenario import Scenario
from planner.planning.verify.batch import Batch
from planner.planning.verify.motion import Indices, Motion, as_points
from planner.planning.verify.rules import Groups, Quantity, distance_groups, limit_rules, wrap
from planner.planning.verify.trace import SAMPLES, StateSeries, interpolants
from planner.planning.verify.verdict import Tolerances
from planner.robots.robot import Robot

FLOW_ERROR = 3e-7  # allowed estimate per step; the result kept is about nine times better
_WORST_ERROR = 3e-6  # accepted where more parts cannot be afforded, as at a jump in the dynamics
SEAM = 1e-7  # an arc that ends this near the next node is bent to meet it
LARGEST = 1e30  # beyond this, numbers count as not finite
_MOST_PARTS = 8192  # of one step
_MOST_ARCS = 150_000  # of all steps together
SPLIT = (3 - math.sqrt(5)) / 2

# Values and slopes at 0, SPLIT and 1 -> the quintic's coefficients.
_HERMITE = np.linalg.inv(
    [[s**k for k in range(6)] for s in (0, SPLIT, 1)]
    + [[k * s ** max(k - 1, 0) for k in range(6)] for s in (0, SPLIT, 1)]
)
# Its four highest coefficients -> the Bernstein coefficients of its second derivative.
_BENDS = ca.sparsify(ca.DM([[2, 0, 0, 0], [2, 2, 0, 0], [2, 4, 4, 0], [2, 6, 12, 20]]))


class _Flow(NamedTuple):
    change: ca.SX
    course: ca.SX  # the change over the step as a polynomial: one row for each state
    length: ca.SX
    error: ca.SX
    samples: list[tuple[ca.SX, ca.SX]]  # the state and its rate at 0, SPLIT and 1


class _Structure(NamedTuple):
    """All that the function of a step depends on. Every number is among its inputs."""

    robot_angles: tuple[int, ...]
    placing_angles: list[int]
    curved: bool
    bounded: bool
    groups: Groups
    quantities: list[Quantity]
    heading: int | None
    traced: bool
    courses: bool
    swept_constraints: int
    positions: int
    attitude: tuple[int, ...]
    is_vehicle: bool


class _Columns(NamedTuple):
    """The function of a step, and where each result stands in its row."""

    batch: Batch
    block: dict[str, slice]
    width: int
    terms: int  # of an arc's polynomial


class Arcs(NamedTuple):
    """Rows of a table that together make up a motion."""

    rows: Array
    step: Indices | None = None  # as in `Motion`


class Stepper:
    """Turns a trajectory into a table with one row for each step, and that into a motion.

    Only if it is `traced` do the rows hold what `trace` needs. `courses` asks for less.
    """

    def __init__(
        self,
        scenario: Scenario,
        tolerances: Tolerances,
        angles: list[int],
        *,
        traced: bool = False,
        courses: bool = False,
    ) -> None:
        robot, bounds, origin = scenario.robot, scenario.bounds, scenario.start[:2]
        self.curved = scenario.integrator == "rk4"
        self._n, self._angles = len(robot.state_names), angles
        swept = self.curved and not tolerances.nodes_only and robot.constraints is not None
        swept &= robot.tree is None  # an arm's constraints are swept with its kinematics
        self.swept_constraints = len(robot.swept_constraints) if swept else 0
        bounds = bounds if robot.is_planar_vehicle else None  # for others they are swept limits
        self.traced = traced or bool(self.swept_constraints)
        self.rules = rules = list(limit_rules(scenario, tolerances))
        self._constants = np.concatenate([
            robot.equations.numbers,
            [*origin, robot.reach],
            np.zeros(4) if bounds is None else (bounds - origin).ravel(),
            [rule.lower for rule in rules],
            [rule.upper for rule in rules],
        ])  # fmt: skip
        structure = _Structure(
            robot.angles, angles, self.curved, bounds is not None,
            distance_groups(robot, tolerances), [rule.quantity for rule in rules],
            robot.heading, self.traced, self.traced or courses, self.swept_constraints,
            robot.positions, tuple(range(self._n)[robot.attitude]), robot.is_planar_vehicle,
        )  # fmt: skip
        key = robot.key and cache.digest("verifier", robot.key, structure)
        columns = cache.remembered(key, lambda: _columns(robot, structure))
        self._batch, self.block, self._terms = columns.batch, columns.block, columns.terms
        self.at = {name: block.start for name, block in self.block.items()}

        # A table that stays within these needs no second look.
        self.ceilings = np.full(columns.width, np.inf)
        self.ceilings[self.block["excess"]] = [rule.tolerance for rule in rules]
        for name, ceiling in {
            "input_size": LARGEST,
            "flow_size": LARGEST,
            "backwards": 0,
            "error": FLOW_ERROR,
            "gap": SEAM,
            "overhang": tolerances.limits,
            "mismatch": tolerances.dynamics,
        }.items():
            self.ceilings[self.at[name]] = ceiling

    def table(
        self,
        begin: Array | float,
        end: Array | float,
        states: Array,
        following: Array,
        controls: Array | float,
        offset: Array | float = 0.0,
    ) -> Array:
        n = self._n
        space = self._batch.workspace(len(states))
        rows = space.rows
        rows[:, 0] = begin
        rows[:, 1] = end
        rows[:, 2 : 2 + n] = states
        rows[:, 2 + n : 2 + 2 * n] = following
        rows[:, 2 + 2 * n : 2 + 3 * n] = offset
        rows[:, 2 + 3 * n : -len(self._constants)] = controls
        rows[:, -len(self._constants) :] = self._constants
        return space.evaluate()

    def motion(self, table: Array, step: Indices | None = None) -> Motion:
        """The arcs that the rows of `table` describe."""
        at, terms, points = self.at, self._terms, table.view(np.complex128)
        return Motion(
            step,
            table[:, at["time"]],
            table[:, at["duration"]],
            points[:, :terms],
            points[:, terms],
            table[:, at["accel"]],
            table[:, self.block["angles"]].reshape(len(table), len(self._angles), terms),
            table[:, self.block["angle_accel"]],
        )

    def courses(self, rows: Array) -> Array:
        """The polynomial of each state entry, on the arcs that `rows` describe."""
        return rows[:, self.block["states"]].reshape(len(rows), self._n, self._terms)

    def trace(self, rows: Array, step: Indices | None = None) -> StateSeries:
        """The whole state along the arcs that `rows` describe."""
        states = self.courses(rows)
        readings = interpolants(
            rows[:, self.block["readings"]].reshape(len(rows), -1, len(SAMPLES))
        )
        return StateSeries(self.motion(rows, step), states, readings[:, 0], readings[:, 1:])

    def in_order(self, arcs: Arcs) -> Arcs:
        """The arcs of the flow in order of time, without the bridges between them."""
        if arcs.step is None:
            return arcs
        lasting = np.flatnonzero(arcs.rows[:, self.at["duration"]] > 0)
        order = lasting[arcs.rows[lasting, self.at["time"]].argsort()]
        return Arcs(arcs.rows[order], arcs.step[order])

    def follow(self, table: Array, times: Array, states: Array, controls: Array) -> Arcs | None:
        """The whole motion, or None if it cannot be followed. Corrects rough rows of `table`."""
        at = self.at
        rough = ~(table[:, at["error"]] <= FLOW_ERROR) | ~(table[:, at["flow_size"]] <= LARGEST)
        arcs, steps = [table[~rough]], [np.flatnonzero(~rough)]
        for step, parts in self._refine(table, np.flatnonzero(rough), times, states, controls):
            arcs.append(parts.reshape(-1, table.shape[1]))
            steps.append(np.tile(step, len(parts)))
        if not self.followed(table).all():
            return None
        apart = np.flatnonzero(table[:, at["gap"]] > SEAM)
        if len(apart):
            arcs.append(self._bridges(table[apart], times[apart + 1]))
            steps.append(apart)
        if len(arcs) == 1:
            return Arcs(table)
        return Arcs(np.concatenate(arcs), np.concatenate(steps))

    def followed(self, table: Array) -> NDArray[np.bool_]:
        """Which steps have a finite flow, known well enough to judge."""
        size, error = table[:, self.at["flow_size"]], table[:, self.at["error"]]
        return (size <= LARGEST) & (error <= _WORST_ERROR)

    def _refine(
        self, table: Array, rough: Indices, times: Array, states: Array, controls: Array
    ) -> Iterator[tuple[Indices, Array]]:
        """Cut `rough` steps into ever more parts, yielding each step's parts once they suffice."""
        at, count = self.at, 1
        summed = [at["error"], at["length"], at["effort"], at["flow_size"]]
        while len(rough):
            excess = np.fmin(table[rough, at["error"]], 1.0).max() / FLOW_ERROR
            most = max(min(_MOST_PARTS, _MOST_ARCS // len(rough)), 4)
            count = min(math.ceil(count * min(max(2, 1.2 * excess**0.25), 8)), most)
            cuts = np.linspace(times[rough], times[rough + 1], count + 1)
            given = states[rough], states[rough + 1], controls[rough]
            offset = np.zeros_like(given[0])
            parts = np.empty((count, len(rough), table.shape[1]))
            with np.errstate(all="ignore"):
                for k in range(count):
                    parts[k] = self.table(cuts[k], cuts[k + 1], *given, offset)
                    offset += parts[k][:, self.block["change"]]
                whole = parts[-1].copy()
                whole[:, summed] = parts[:, :, summed].sum(axis=0)
            whole[:, at["overhang"]] = parts[:, :, at["overhang"]].max(axis=0)
            whole[:, self.block["excess"]] = table[rough, self.block["excess"]]
            table[rough] = whole
            done = (whole[:, at["error"]] <= FLOW_ERROR) | (count == most)
            yield rough[done], parts[:, done]
            rough = rough[~done]

    def _bridges(self, rows: Array, times: Array) -> Array:
        """Instant, straight arcs from the end of the flow to the next node.

        The dynamics tolerance leaves room for a thin wall there.
        """
        flow, defect = self.motion(rows), rows[:, self.block["defect"]]
        bridges = np.zeros_like(rows)
        arcs = self.motion(bridges)  # views, which fill in `bridges`
        arcs.time[:] = times
        arcs.position[:, 0] = flow.position[:, 0] + flow.chord
        arcs.position[:, 1] = arcs.chord[:] = as_points(defect[:, :2])
        if self._angles:
            course = np.zeros_like(flow.angles)
            course[..., 0], course[..., 1] = flow.angles.sum(axis=2), defect[:, self._angles]
            bridges[:, self.block["angles"]] = course.reshape(len(rows), -1)
        return bridges


def _columns(robot: Robot, structure: _Structure) -> _Columns:
    n, m, curved = len(robot.state_names), len(robot.control_names), structure.curved
    count, pose = len(structure.quantities), [0, 1, *structure.placing_angles]
    # A row of input. `offset` is how far the flow has come from `state` in earlier parts.
    sizes = [1, 1, n, n, n, m], [len(robot.equations.numbers), 2, 1, 2, 2, count, count]
    given, constants = ([ca.SX.sym("row", size) for size in part] for part in sizes)
    begin, end, state, following, offset, control = given
    numbers, origin, reach, low, high, lower, upper = constants
    dt = end - begin

    def dynamics(at: ca.SX) -> ca.SX:
        return robot.equations.function(at, control, numbers)

    k, attitude = structure.positions, list(structure.attitude)
    if not curved:
        flow = _euler(dynamics, state + offset, dt, attitude)
    elif structure.is_vehicle or ca.depends_on(dynamics(state), state):
        flow = _runge_kutta(dynamics, state + offset, dt, k)
    else:  # the flow is a straight line, as an arm's is under constant speeds
        flow = _euler(dynamics, state + offset, dt, [])
        flow = flow._replace(length=ca.norm_2(flow.change[:k]))
    defect = following - state - offset - flow.change
    if attitude:  # q and -q are the same
        reached, node = (state + offset + flow.change)[attitude], following[attitude]
        defect[attitude] = ca.if_else(ca.dot(reached, node) < 0, -node, node) - reached
    for index in structure.robot_angles:
        defect[index] = wrap(defect[index])
    gap = ca.norm_2(defect[:2]) + reach * ca.norm_1(defect[pose][2:, :])
    if not structure.is_vehicle:
        gap = (1 + 2 * reach) * ca.norm_1(defect[pose])
    course = flow.course[pose, :]
    course[:, 0] = state[pose] - ca.vertcat(origin, ca.SX(len(pose) - 2, 1)) + offset[pose]
    course[:, 1] += defect[pose] * (gap <= SEAM if curved else 1)
    chord = ca.sum2(course[:2, 1:])
    bends = course[:, 2:] @ _BENDS.T if course.shape[1] > 2 else ca.SX.zeros(len(pose), 1)
    accel = ca.sqrt(ca.mmax(ca.sum1(bends[:2, :] ** 2)))

    mismatch = ca.norm_inf(defect)
    if structure.groups:
        mismatch = sum(weight * ca.norm_2(defect[list(at)]) for at, weight in structure.groups)
    overhang = ca.SX(-1)  # bounds from above how far the arc leaves the bounds
    if structure.bounded and curved:
        ends = course[:2, 0], course[:2, 0] + chord
        overhang = ca.mmax(ca.vertcat(*(ca.fmax(low - at, at - high) for at in ends))) + accel / 8
    values = [q.of(robot, (state, following), control, dt, numbers) for q in structure.quantities]
    value = ca.vertcat(ca.SX(0, 1), *values)

    # Complex columns come first, so that the table can be viewed as complex.
    columns = {
        "position": ca.vec(course[:2, :]),
        "chord": chord,
        "angles": ca.vec(course[2:, :].T),
        "angle_accel": ca.vertcat(*(ca.norm_inf(bends[i, :]) for i in range(2, len(pose)))),
        "change": flow.change,
        "defect": defect,
        "accel": accel,
        "time": begin,
        "duration": dt,
        "length": flow.length if curved else ca.norm_2(ca.sum2(course[:k, 1:])),
        "effort": ca.sumsqr(control) * dt,
        # CasADi's maxima drop NaN, so these two sums are what reveals it.
        "input_size": ca.norm_1(ca.vertcat(*given)),
        "flow_size": ca.norm_1(flow.change) + ca.norm_1(chord) + accel + flow.error,
        "backwards": dt <= 0,
        "error": flow.error,
        "gap": gap if curved else 0,
        "overhang": overhang,
        "mismatch": mismatch,
        "excess": ca.fmax(lower - value, value - upper),
    }
    if (heading := structure.heading) is not None:
        columns["forward"] = ca.vertcat(
            *(v[0] * ca.cos(x[heading]) + v[1] * ca.sin(x[heading]) for x, v in flow.samples)
        )
    whole = ca.horzcat(state + offset, flow.course[:, 1:])
    if not curved and not structure.is_vehicle:  # an Euler step ends on the next node
        whole[:, 1] += defect
    if structure.courses:
        columns["states"] = ca.vec(whole.T)
    if structure.traced:
        # An Euler step keeps the velocity of its first node.
        along = [whole @ ca.DM((s * curved) ** np.arange(whole.shape[1])) for s in SAMPLES]
        readings = [ca.sumsqr(dynamics(at)[:2]) for at in along]
        for row in range(structure.swept_constraints):
            constraint = Quantity("constraint", (row,))
            readings += [constraint.of(robot, (at, at), control, dt, numbers) for at in along]
        columns["readings"] = ca.vertcat(*readings)
    block, width = {}, 0
    for name, column in columns.items():
        block[name] = slice(width, width := width + ca.SX(column).numel())
    output = ca.densify(ca.vertcat(*columns.values(), ca.SX.zeros(width % 2)))
    function = ca.Function("verify_step", [ca.vertcat(*given, *constants)], [ca.cse(output)])
    return _Columns(Batch(function), block, output.numel(), course.shape[1])


def _euler(
    dynamics: Callable[[ca.SX], ca.SX], state: ca.SX, dt: ca.SX, attitude: list[int]
) -> _Flow:
    """A quaternion goes along a great circle, so the body turns exactly at its first rate."""
    rate = dynamics(state)
    change = dt * rate
    if attitude:
        norm = ca.norm_2(state[attitude])
        angle = ca.norm_2(change[attitude]) / norm + 1e-150
        turned = ca.cos(angle) * state[attitude] + ca.sin(angle) / angle * change[attitude]
        change[attitude] = turned / norm - state[attitude]
    return _Flow(change, ca.horzcat(0 * change, change), ca.SX(0), ca.SX(0), [(state, rate)] * 3)


def _runge_kutta(
    dynamics: Callable[[ca.SX], ca.SX], state: ca.SX, dt: ca.SX, positions: int
) -> _Flow:
    n = state.numel()

    def slope(change: ca.SX) -> ca.SX:
        rate = dynamics(state + change[:n])
        return ca.vertcat(rate, ca.norm_2(rate[:positions]))  # path length rides along

    def advance(change: ca.SX, k1: ca.SX, h: ca.SX) -> ca.SX:
        k2 = slope(change + h / 2 * k1)
        k3 = slope(change + h / 2 * k2)
        return change + h / 6 * (k1 + 2 * (k2 + k3) + slope(change + h * k3))

    zero = ca.SX.zeros(n + 1)
    first = slope(zero)
    middle = advance(zero, first, SPLIT * dt)
    second = slope(middle)
    last = advance(middle, second, (1 - SPLIT) * dt)
    doubt = ca.fabs(advance(zero, first, dt) - last)
    # Length has a kink at each reversal and no tolerance rests on it, so it counts for less.
    error = ca.sum1(doubt[:n]) + 0.01 * doubt[n] / (1 + last[n])
    third = slope(last)
    slopes = dt * ca.horzcat(first, second, third)
    higher = ca.horzcat(zero, middle, last, slopes) @ _HERMITE[2:].T
    course = ca.horzcat(zero, slopes[:, 0], higher)
    samples = [(state, first), (state + middle[:n], second), (state + last[:n], third)]
    return _Flow(last[:n], course[:n, :], last[n], error, samples)
