"""The rules that hold at nodes: limits, bounds, the robot's constraints, start and goal."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca

from planner.planning.scenario import Scenario
from planner.planning.verify.verdict import Tolerances
from planner.robots.robot import Limit, Robot

Groups = tuple[tuple[tuple[int, ...], float], ...]


class Rule(NamedTuple):
    """A quantity that must not be positive. A rule on the state comes twice, once for each end."""

    kind: str
    wording: str  # completed by "by <amount>"
    tolerance: float
    node: int | None = None  # 0 or 1: the end of the step. None: it concerns the step itself.
    # How fast the quantity can change as the goal's tolerance grows; inf if that is not known.
    give: float = math.inf


def wrap(angle: ca.SX) -> ca.SX:
    return ca.remainder(angle, math.tau)


def limit_rules(
    scenario: Scenario,
    tolerances: Tolerances,
    state: ca.SX,
    following: ca.SX,
    control: ca.SX,
    dt: ca.SX,
) -> Iterator[tuple[Rule, ca.SX]]:
    """Each rule for one step, with the amount by which it is exceeded."""
    robot, allowed = scenario.robot, tolerances.limits
    ends = (state, following)
    angles = {robot.state_names[index] for index in robot.angles}
    for limit in robot.limits:
        wording = f"{limit} exceeds its limit ({_range(limit)})"
        if limit.names[0] in robot.control_names:
            excess = _excess(limit, robot.control_names, control, angles)
            yield Rule("limit", wording, allowed), excess
            continue
        give = 2.0 if limit.minus else math.sqrt(len(limit.names))
        if angles & {*limit.names, limit.minus} and not {*limit.names, limit.minus} <= angles:
            give = math.inf  # a goal's angle may be met whole turns away
        for node, end in enumerate(ends):
            excess = _excess(limit, robot.state_names, end, angles)
            yield Rule("limit", wording, allowed, node, give), excess

    if scenario.bounds is not None:
        for axis, (low, high) in enumerate(scenario.bounds.T.tolist()):
            wording = f"{'xy'[axis]} is outside the bounds ({low:.12g} to {high:.12g})"
            for node, end in enumerate(ends):
                excess = ca.fmax(low - end[axis], end[axis] - high)
                yield Rule("bounds", wording, allowed, node, 1.0), excess

    if robot.constraints is not None:
        values = [robot.constraints(end, control) for end in ends]
        for row in range(values[0].numel()):
            wording = f"the robot's constraints[{row}] is exceeded"
            if ca.depends_on(values[0][row], control):
                yield Rule("constraint", wording, allowed), values[0][row]
            else:
                for node in (0, 1):
                    yield Rule("constraint", wording, allowed, node), values[node][row]

    if longest := scenario.horizon.max_dt:
        wording = f"the time step exceeds max_dt ({longest:g})"
        yield Rule("max_dt", wording, 1e-6 * longest), dt - longest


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
    if groups:
        total = sum(weight * math.hypot(*(errors[i] for i in at)) for at, weight in groups)
        return total, "weighted distance"
    worst, respect = math.hypot(errors[0], errors[1]), "position"
    for index in range(2, len(errors)):
        if abs(errors[index]) > worst:
            worst, respect = abs(errors[index]), robot.state_names[index]
    return worst, respect


def _excess(limit: Limit, names: tuple[str, ...], values: ca.SX, angles: set[str]) -> ca.SX:
    value = values[[names.index(name) for name in limit.names]]
    if len(limit.names) > 1:
        return ca.norm_2(value) - limit.upper
    if limit.minus:
        value -= values[names.index(limit.minus)]
        if {limit.names[0], limit.minus} <= angles:
            value = wrap(value)
    return ca.fmax(limit.lower - value, value - limit.upper)


def _range(limit: Limit) -> str:
    if len(limit.names) > 1 or limit.lower == -math.inf:
        return f"at most {limit.upper:g}"
    if limit.upper == math.inf:
        return f"at least {limit.lower:g}"
    return f"{limit.lower:g} to {limit.upper:g}"
