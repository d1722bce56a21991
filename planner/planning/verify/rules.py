"""The rules that hold at nodes: limits, bounds, the robot's constraints, start and goal."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca

from planner.planning.goals import Goal, Waypoint
from planner.planning.scenario import Scenario
from planner.planning.verify.verdict import Tolerances
from planner.robots.robot import Limit, Robot
from planner.world import rotations

Groups = tuple[tuple[tuple[int, ...], float], ...]

_UNIT = 1e-5  # by which a quaternion's norm may differ from 1, as in Dynobench


class Quantity(NamedTuple):
    """A number that can be read off one step."""

    source: str  # state, control, constraint or dt
    entries: tuple[int, ...] = ()  # several stand for their norm
    node: int | None = None  # 0 or 1: the end of the step. None: it concerns the step itself.
    minus: int | None = None
    is_angle: bool = False

    def of(
        self, robot: Robot, ends: tuple[ca.SX, ca.SX], control: ca.SX, dt: ca.SX, numbers: ca.SX
    ) -> ca.SX:
        if self.source == "dt":
            return dt
        values = control if self.source == "control" else ends[self.node or 0]
        if self.source == "constraint" and robot.general_constraints is not None:
            values = robot.general_constraints(values, control, numbers)
        value = values[list(self.entries)]
        if len(self.entries) > 1:
            return ca.norm_2(value)
        if self.minus is not None:
            value -= values[self.minus]
        return wrap(value) if self.is_angle else value


class Rule(NamedTuple):
    """A quantity that must lie in a range. A rule on the state comes twice, once for each end."""

    kind: str
    wording: str  # completed by "by <amount>"
    tolerance: float
    quantity: Quantity
    lower: float
    upper: float
    # How fast the quantity can change as the goal's tolerance grows; inf if that is not known.
    give: float = math.inf

    @property
    def node(self) -> int | None:
        return self.quantity.node

    @property
    def is_convex(self) -> bool:
        return len(self.quantity.entries) == 1 or self.lower <= 0


def wrap(angle: ca.SX) -> ca.SX:
    return ca.remainder(angle, math.tau)


def limit_rules(scenario: Scenario, tolerances: Tolerances) -> Iterator[Rule]:
    """Each rule for one step."""
    robot, allowed = scenario.robot, tolerances.limits
    for limit in robot.limits:
        yield from _limit_rules(robot, limit, allowed)

    if scenario.bounds is not None:
        for axis, (low, high) in enumerate(scenario.bounds.T.tolist()):
            wording = f"{'xyz'[axis]} is outside the bounds ({low:.12g} to {high:.12g})"
            for node in (0, 1):
                quantity = Quantity("state", (axis,), node)
                yield Rule("bounds", wording, allowed, quantity, low, high, 1.0)

    if robot.quaternion is not None:
        entries = tuple(range(len(robot.state_names))[robot.attitude])
        for node in (0, 1):
            quantity = Quantity("state", entries, node)
            yield Rule("limit", "the quaternion's norm is off 1", _UNIT, quantity, 1.0, 1.0)

    if robot.constraints is not None:
        on_control = robot.constraints.jac_sparsity(0, 1).row()
        for row in range(robot.constraints.numel_out(0)):
            wording = constraint_wording(robot, row)
            for end in [None] if row in on_control else [0, 1]:
                quantity = Quantity("constraint", (row,), end)
                yield Rule("constraint", wording, allowed, quantity, -math.inf, 0.0)

    if longest := scenario.horizon.max_dt:
        wording = f"the time step exceeds max_dt ({longest:g})"
        yield Rule("max_dt", wording, 1e-6 * longest, Quantity("dt"), -math.inf, longest)


def constraint_wording(robot: Robot, row: int) -> str:
    if row < len(robot.swept_constraints):
        return f"the ratio of {robot.swept_constraints[row]} to its limit exceeds 1"
    return f"the robot's constraints[{row}] is exceeded"


def distance_groups(robot: Robot, tolerances: Tolerances) -> Groups:
    """The terms of the weighted distance between states; none if entries count one by one."""
    if tolerances.weights is None:
        return ()
    return tolerances.weights.get(robot.name, ((tuple(range(len(robot.state_names))), 1.0),))


def separation(
    robot: Robot, groups: Groups, state: list[float], target: list[float]
) -> tuple[float, str]:
    """How far `state` is from `target`, and in what respect. NaN entries do not count."""
    errors = [a - b if a == a and b == b else 0.0 for a, b in zip(state, target, strict=True)]
    for index in robot.angles:
        errors[index] = math.remainder(errors[index], math.tau)
    turn = 0.0
    if robot.quaternion is not None:
        turn = _attitude_miss(state[robot.attitude], target[robot.attitude])
        errors[robot.attitude] = [turn / 2 if groups else 0.0, 0.0, 0.0, 0.0]
    if groups:
        total = sum(weight * math.hypot(*(errors[i] for i in at)) for at, weight in groups)
        return total, "weighted distance"
    worst, respect = math.hypot(*errors[: robot.positions]), "position"
    if turn > worst:
        worst, respect = turn, "attitude"
    for index in range(robot.positions, len(errors)):
        if abs(errors[index]) > worst:
            worst, respect = abs(errors[index]), robot.state_names[index]
    return worst, respect


def entry_tolerances(robot: Robot, place: Goal | Waypoint) -> list[float]:
    """That of each state entry at `place`. Those of the position stand for the distance."""
    entries = range(len(robot.state_names))
    turning = {*robot.angles, *entries[robot.attitude]}.difference(range(robot.positions))
    return [place.angle_tolerance if i in turning else place.tolerance for i in entries]


def goal_miss(
    robot: Robot, state: list[float], target: list[float], goal: Goal
) -> tuple[float, str, float]:
    """The miss that most exceeds its tolerance, in what respect, and that tolerance."""
    if goal.heading_tolerance is None:
        return *separation(robot, (), state, target), goal.tolerance
    turning = {*robot.angles, *range(len(target))[robot.attitude]}
    angles = [value if i in turning else math.nan for i, value in enumerate(target)]
    others = [math.nan if i in turning else value for i, value in enumerate(target)]
    return max(
        (*separation(robot, (), state, others), goal.tolerance),
        (*separation(robot, (), state, angles), goal.heading_tolerance),
        key=lambda miss: miss[0] - miss[2],
    )


def _attitude_miss(given: list[float], target: list[float]) -> float:
    """The angle between two quaternions, or that from level if `target` has no heading."""
    if math.isnan(given[0] + target[0]):
        return 0.0
    if math.isnan(target[3]):
        return 2 * math.atan2(math.hypot(*given[:2]), math.hypot(*given[2:]))
    *axis, cosine = rotations.between(target, given)
    return 2 * math.atan2(math.hypot(*axis), abs(cosine))


def _limit_rules(robot: Robot, limit: Limit, allowed: float) -> Iterator[Rule]:
    wording = f"{limit} exceeds its limit ({_range(limit)})"
    on_control = limit.names[0] in robot.control_names
    names = robot.control_names if on_control else robot.state_names
    angles = {robot.state_names[index] for index in robot.angles}
    involved = {*limit.names, limit.minus}
    quantity = Quantity(
        "control" if on_control else "state",
        tuple(names.index(name) for name in limit.names),
        minus=names.index(limit.minus) if limit.minus else None,
        is_angle=involved <= angles,
    )
    give = 2.0 if limit.minus else math.sqrt(len(limit.names))
    if on_control or (angles & involved and not involved <= angles):
        give = math.inf  # a goal's angle may be met whole turns away
    for node in [None] if on_control else [0, 1]:
        at_node = quantity._replace(node=node)
        yield Rule("limit", wording, allowed, at_node, limit.lower, limit.upper, give)


def _range(limit: Limit) -> str:
    if len(limit.names) > 1 or limit.lower == -math.inf:
        return f"at most {limit.upper:g}"
    if limit.upper == math.inf:
        return f"at least {limit.lower:g}"
    return f"{limit.lower:g} to {limit.upper:g}"
