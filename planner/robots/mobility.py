"""What a vehicle can do, read off its dynamics by sampling within its limits.

The figures only shape guesses and scales, so a user's own model needs to declare none of them.
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.native.buffers import SYMBOLIC, Bound
from planner.robots.kinematics import kinematics_of
from planner.robots.robot import Robot

SAMPLES = 256
_SLOWEST = 0.1  # of the top turn rate
_COMPASS = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


@dataclass(frozen=True, eq=False, kw_only=True)
class Mobility:
    along_heading: bool  # it cannot slide sideways
    forward: float  # top speed
    reverse: float
    speed_bound: float  # that it cannot exceed in any direction; infinite if the limits set none
    stops: bool  # whether it can stand still
    accel: float  # infinite if speed is a control
    turn_rates: tuple[float, float]  # the fastest to the right and to the left, both positive
    curvature: tuple[float, float]  # infinite if it turns on the spot
    steering_time: float  # to go from full left to full right
    state_ranges: tuple[Array, Array]
    control_ranges: tuple[Array, Array]
    # The rest are known only of a robot that is no planar vehicle.
    top_rates: Array | None = None  # of each state
    is_underactuated: bool = False  # whether it has fewer controls than its pose has freedoms
    period: float = 0.0  # of its slowest swing about the state zero, if it is that and has one

    @classmethod
    @functools.lru_cache(maxsize=16)
    def of(cls, robot: Robot) -> Self:
        return cls._of_vehicle(robot) if robot.is_planar_vehicle else cls._of_any(robot)

    @classmethod
    def _of_any(cls, robot: Robot) -> Self:
        """Its speed and its acceleration are those that every entry of its position can reach."""
        ranges, k = (
            (robot.ranges(robot.state_names), robot.ranges(robot.control_names)),
            robot.positions,
        )
        rng, spread = np.random.default_rng(0), robot.sample_states(SAMPLES)
        states = _corners(robot, robot.state_names, rng)
        turning = [*robot.angles, *range(len(robot.state_names))[robot.attitude]]
        states[:, turning] = spread[:, turning]
        controls = _corners(robot, robot.control_names, rng)
        with SYMBOLIC:
            x, u = robot.dynamics.sx_in()
            rate = robot.dynamics(x, u)
            both = ca.Function("rates", [x, u], [rate, ca.jtimes(rate[:k], x, rate)])
            rates, accels = (
                np.nan_to_num(v.full(), posinf=0, neginf=0) for v in both(states.T, controls.T)
            )
            drivers = np.flatnonzero(ca.which_depends(rate[:k], ca.vertcat(x, u), 1, False))
            second_order = not ca.depends_on(rate[:k], u)
        tops, speeds = np.abs(rates).max(axis=1), np.linalg.norm(rates[:k], axis=0)
        norms = [limit.upper for limit in robot.limits if len(limit.names) > 1]
        is_round = any(math.isclose(upper, speeds.max()) for upper in norms)
        lower, upper = np.concatenate(ranges, axis=1)
        is_direct = np.isfinite(upper - lower)[drivers].all() and not set(drivers) & set(turning)
        tops[robot.attitude] = tops[robot.attitude].max(initial=0)
        turn_rate = max([*tops[list(robot.angles)], *(2 * tops[robot.attitude]), 0.0])
        accel = min(accels.max(axis=1).min(), -accels.min(axis=1).max())
        fastest = speeds.max() if is_round else np.linalg.norm(tops[:k])
        freedoms = len(kinematics_of(robot).pose) - (robot.quaternion is not None)
        is_underactuated = len(robot.control_names) < freedoms
        return cls(
            along_heading=False,
            forward=float(np.median(tops[:k])),
            reverse=0.0,
            speed_bound=float(fastest) if is_direct else math.inf,
            stops=robot.can_rest,
            accel=float(accel) if second_order and accel > 0 else math.inf,
            turn_rates=(turn_rate, turn_rate),
            curvature=(-math.inf, math.inf),
            steering_time=0.0,
            state_ranges=ranges[0],
            control_ranges=ranges[1],
            top_rates=np.where(tops > 0, tops, 1.0),
            is_underactuated=is_underactuated,
            period=_period(robot, controls.mean(axis=0), turn_rate) if is_underactuated else 0.0,
        )

    @classmethod
    def _of_vehicle(cls, robot: Robot) -> Self:
        function, numbers, key, _ = robot.equations
        key = key and cache.digest("mobility", key, robot.heading)
        sampled, second_order, drivers = cache.remembered(
            key, lambda: _probe(function, robot.heading)
        )
        with SYMBOLIC:
            bound = Bound(sampled)

        def probe(states: Array, controls: Array) -> Array:
            (values,) = bound(states.ravel(), controls.ravel(), np.tile(numbers, SAMPLES))
            return np.nan_to_num(values.reshape(SAMPLES, -1).T, posinf=0, neginf=0)

        ranges = robot.ranges(robot.state_names), robot.ranges(robot.control_names)
        rng = np.random.default_rng(0)
        states = _corners(robot, robot.state_names, rng)
        states[:, robot.angles] = 0
        controls = _corners(robot, robot.control_names, rng)
        ahead, aside, turning, *change, swerve = probe(states, controls)

        top = float(np.hypot(ahead, aside).max()) or 1.0
        lower, upper = np.concatenate(ranges, axis=1)
        is_bounded = all(i in robot.angles or np.isfinite(upper[i] - lower[i]) for i in drivers)
        # A speed is seldom largest between the limits, but a sine and the like are.
        spare = np.random.default_rng(1)
        inner = [rows * spare.uniform(0, 1, rows.shape) for rows in (states, controls)]
        inner[0][:, robot.angles] = spare.uniform(-np.pi, np.pi, (SAMPLES, len(robot.angles)))
        fastest = max(top, float(np.hypot(*probe(*inner)[:2]).max())) if is_bounded else math.inf
        along = robot.heading is not None and np.abs(aside).max() < 1e-9 * top
        accel = float(np.abs(change[0]).max())
        if not along:  # the least over all directions, as a guess may need any of them
            states[:, robot.angles] = rng.integers(8, size=(SAMPLES, len(robot.angles))) * np.pi / 4
            accel = float((_COMPASS @ probe(states, controls)[3:5]).max(axis=1).min())
        moving = np.abs(ahead) > 1e-9 * top
        curvature = (-math.inf, math.inf)
        if along and moving.any() and not turning[~moving].any():
            bends = turning[moving] / ahead[moving]
            curvature = (float(bends.min()), float(bends.max()))
        turn_rate = float(np.abs(turning).max())
        swerving = float(np.abs(swerve[np.abs(turning) < 1e-9]).max(initial=0))
        return cls(
            along_heading=bool(along and curvature[0] < curvature[1]),
            forward=float(max(ahead.max(), 0)) if along else _least_top(robot, top),
            reverse=float(max(-ahead.min(), 0)) if along else 0.0,
            speed_bound=fastest,
            stops=bool(np.hypot(ahead, aside).min() < 1e-9 * top),
            accel=accel if second_order and accel > 1e-9 * top else math.inf,
            turn_rates=(
                max(float(-turning.min()), 1e-3 * turn_rate),
                max(float(turning.max()), 1e-3 * turn_rate),
            ),
            curvature=curvature,
            steering_time=2 * turn_rate / swerving if swerving else 0.0,
            state_ranges=ranges[0],
            control_ranges=ranges[1],
        )

    @property
    def top_speed(self) -> float:
        return max(self.forward, self.reverse) or 1.0

    @property
    def turn_rate(self) -> float:
        return max(self.turn_rates)

    @property
    def has_gears(self) -> bool:
        return self.along_heading and bool(self.forward and self.reverse)

    @property
    def pivots(self) -> bool:
        return math.isinf(self.curvature[1])

    @property
    def turning_radius(self) -> float:
        return 1 / max(-self.curvature[0], self.curvature[1])


def half_widths(lower: Array, upper: Array) -> Array:
    """Typical sizes of variables with these limits; 1 where the limits say nothing."""
    finite = [np.where(np.isfinite(side), np.abs(side), 0) for side in (lower, upper)]
    width = upper - lower
    sizes = np.where(np.isfinite(width) & (width > 0), width / 2, np.maximum(*finite))
    return np.where(sizes > 0, sizes, 1.0)


def velocity_of(robot: Robot, state: Array) -> Array:
    """That of the reference point, as far as the state fixes it."""
    mobility, position = Mobility.of(robot), kinematics_of(robot).position
    if math.isinf(mobility.accel) or not state[list(robot.speeds)].any():
        return 0 * state[position]
    with SYMBOLIC:
        return np.nan_to_num(robot.dynamics(state, 0).full()[position, 0])


def _probe(dynamics: ca.Function, heading: int | None) -> tuple[ca.Function, bool, list[int]]:
    """The rates of the position and the heading, then their own rates; whether speed is a state;
    and which of the states and controls it depends on.
    """
    x, u, numbers = dynamics.sx_in()
    rate = dynamics(x, u, numbers)
    velocity = rate[:2]
    motion = ca.vertcat(velocity, 0 if heading is None else rate[heading])
    both = ca.densify(ca.vertcat(motion, ca.jtimes(motion, x, rate)))
    drivers = np.flatnonzero(ca.which_depends(velocity, ca.vertcat(x, u), 1, False)).tolist()
    probe = ca.Function("probe", [x, u, numbers], [both]).map(SAMPLES)
    return probe, not ca.depends_on(velocity, u), drivers


def _period(robot: Robot, control: Array, turn_rate: float) -> float:
    """A mode that falls over counts like one that swings. One that is very slow does not count."""
    with SYMBOLIC:
        x, u = robot.dynamics.sx_in()
        slopes = ca.Function("slopes", [x, u], [ca.jacobian(robot.dynamics(x, u), x)])
        rest = robot.full_state("rest", np.zeros(robot.positions))
        modes = np.linalg.eigvals(np.nan_to_num(slopes(rest, control).full(), posinf=0, neginf=0))
    rates = np.maximum(np.abs(modes.imag), modes.real)
    return float(math.tau / rates[rates > _SLOWEST * (turn_rate or 1.0)].min(initial=math.inf))


def _corners(robot: Robot, names: tuple[str, ...], rng: np.random.Generator) -> Array:
    """Rows whose entries are each at a limit, or as near to zero as the limits allow."""
    lower, upper = robot.ranges(names)
    rest = np.clip(0.0, lower, upper)
    levels = [rest, *(np.where(np.isinf(s), rest + np.sign(s), s) for s in (lower, upper))]
    rows = np.choose(rng.integers(3, size=(SAMPLES, len(names))), levels)
    for limit in robot.limits:
        if len(limit.names) > 1 and limit.names[0] in names:
            at = [names.index(name) for name in limit.names]
            norms = np.linalg.norm(rows[:, at], axis=1, keepdims=True)
            rows[:, at] /= np.maximum(norms / limit.upper, 1)
    return rows


def _least_top(robot: Robot, top: float) -> float:
    """Limits on each axis allow a diagonal dash, but a guess must suit every direction."""
    return top if any(len(limit.names) > 1 for limit in robot.limits) else top / math.sqrt(2)
