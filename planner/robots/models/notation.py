"""What the built-in models are written with."""

from typing import Any

import casadi as ca

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.expressions import reciprocal
from planner.robots.robot import Limit


class Numbers(list[tuple[ca.SX, Any]]):
    """Symbols for the numbers in a model's equations, each with its value."""

    def positive(self, name: str, value: Any) -> ca.SX:
        self.append((ca.SX.sym(name), checks.number(name, value, positive=True)))
        return self[-1][0]

    def positives(self, name: str, values: Any, count: int) -> list[ca.SX]:
        return [self.positive(name, value) for value in checks.array(name, values, count)]

    def inverse(self, name: str, value: Any) -> ca.SX:
        return reciprocal(self.positive(name, value))

    def matrix(self, name: str, values: Array) -> ca.SX:
        """Its zeros stay zeros."""
        sparse = ca.sparsify(ca.DM(values))
        self.append((ca.SX.sym(name, sparse.nnz()), sparse.nonzeros()))
        return ca.SX(sparse.sparsity(), self[-1][0])


def symbols(names: str) -> ca.SX:
    return ca.vertcat(*(ca.SX.sym(name) for name in names.split()))


def between(name: str, upper: float, lower: float | None = None) -> Limit:
    upper = checks.number(f"max_{name}", upper, positive=True)
    lower = -upper if lower is None else checks.number(f"min_{name}", lower)
    if lower > upper:
        raise InputError(f"min_{name}: {lower:g} exceeds max_{name}, {upper:g}")
    return Limit((name,), lower, upper)


def vector_limits(names: tuple[str, ...], key: str, bound: float, per_axis: bool) -> list[Limit]:
    bound = checks.number(key, bound, positive=True)
    if not isinstance(per_axis, bool):
        raise InputError(f"per_axis: expected true or false, got {per_axis!r:.60}")
    if per_axis:
        return [Limit((name,), -bound, bound) for name in names]
    return [Limit(names, upper=bound)]
