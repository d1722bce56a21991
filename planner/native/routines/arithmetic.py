"""Python's operators and mathematical functions on native numbers and tuples."""

import ast
import cmath
import functools
import math
from collections.abc import Callable
from typing import Any

from planner.native.routines.builder import FALSE, TRUE, Builder, integer, real
from planner.native.routines.types import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    NUMBERS,
    NotCompilable,
    Tuple,
    Type,
    Value,
)

_BITWISE = {
    ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor", ast.LShift: "shl", ast.RShift: "ashr",
}  # fmt: skip
_PLAIN = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_ORDERS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}


def convert(b: Builder, value: Value, kind: Type) -> Value:
    """`value` as a `kind`, where Python's type checkers would allow that."""
    if value.type == kind:
        return value
    if isinstance(kind, Tuple) and isinstance(value.type, Tuple):
        pairs = zip(items(b, value), kind.items, strict=True)
        return b.pack(kind, *(convert(b, *pair) for pair in pairs))
    if common(value.type, kind) != kind:
        raise NotCompilable(f"expected {kind}, got {value.type}")
    if kind == INT:
        return b.op(INT, f"zext {value} to i64")
    if kind == FLOAT:
        return b.op(FLOAT, f"sitofp {convert(b, value, INT)} to double")
    return b.pack(COMPLEX, convert(b, value, FLOAT), real(0.0))


def common(*kinds: Type) -> Type:
    """The type that can hold each of `kinds`."""
    if len(set(kinds)) == 1:
        return kinds[0]
    if not set(kinds) <= set(NUMBERS):
        raise NotCompilable(f"cannot mix {' and '.join(map(str, kinds))}")
    return NUMBERS[max(NUMBERS.index(kind) for kind in kinds)]


def items(b: Builder, value: Value) -> list[Value]:
    """The entries of a tuple."""
    if not isinstance(value.type, Tuple):
        raise NotCompilable(f"expected a tuple, got {value.type}")
    return [b.member(kind, value, index) for index, kind in enumerate(value.type.items)]


def parts(b: Builder, value: Value) -> tuple[Value, Value]:
    """Real and imaginary."""
    value = convert(b, value, COMPLEX)
    return b.member(FLOAT, value, 0), b.member(FLOAT, value, 1)


def operate(b: Builder, operator: type, left: Value, right: Value) -> Value:
    kind = common(left.type, right.type)
    if operator in _BITWISE and kind in (BOOL, INT):
        return b.binary(_BITWISE[operator], convert(b, left, kind), convert(b, right, kind))
    if operator is ast.Pow and right == integer(2):
        return operate(b, ast.Mult, left, left)
    kind = common(kind, FLOAT if operator in (ast.Div, ast.Pow) else INT)
    if kind == COMPLEX:
        return _complex(b, operator, left, right)
    left, right = convert(b, left, kind), convert(b, right, kind)
    if operator in _PLAIN:
        return b.binary("f" * (kind == FLOAT) + _PLAIN[operator], left, right)
    if operator is ast.Pow:
        return b.external("llvm.pow.f64", FLOAT, left, right)
    if operator is ast.FloorDiv:
        return _floor_divide(b, left, right)
    if operator is ast.Mod:
        return operate(b, ast.Sub, left, operate(b, ast.Mult, right, _floor_divide(b, left, right)))
    raise NotCompilable(f"{operator.__name__} on {kind}")


def negate(b: Builder, value: Value) -> Value:
    if value.type == COMPLEX:
        return b.pack(COMPLEX, *(negate(b, part) for part in parts(b, value)))
    if value.type == FLOAT:
        return b.op(FLOAT, f"fneg {value}")
    return operate(b, ast.Sub, integer(0), value)


def conjugate(b: Builder, value: Value) -> Value:
    x, y = parts(b, value)
    return b.pack(COMPLEX, x, negate(b, y))


def compare(b: Builder, operator: type, left: Value, right: Value) -> Value:
    if operator is ast.NotEq:
        return b.binary("xor", compare(b, ast.Eq, left, right), TRUE)
    if isinstance(left.type, Tuple):
        return _lexically(b, operator, items(b, left), items(b, right))
    kind = common(left.type, right.type, INT)
    if operator is ast.Eq and kind == COMPLEX:
        return _lexically(b, operator, list(parts(b, left)), list(parts(b, right)))
    if kind == COMPLEX or operator not in (ast.Eq, *_ORDERS):
        raise NotCompilable(f"{operator.__name__} on {kind}")
    test = _ORDERS.get(operator, "eq")
    name = f"fcmp o{test}" if kind == FLOAT else f"icmp {'s' * (test != 'eq')}{test}"
    return b.binary(name, convert(b, left, kind), convert(b, right, kind))


def _lexically(b: Builder, operator: type, left: list[Value], right: list[Value]) -> Value:
    """The first pair of entries that differ decides."""
    result = TRUE if operator in (ast.Eq, ast.LtE, ast.GtE) else FALSE
    for pair in reversed(list(zip(left, right, strict=True))):
        result = b.select(compare(b, ast.Eq, *pair), result, compare(b, operator, *pair))
    return result


def _floor_divide(b: Builder, left: Value, right: Value) -> Value:
    if left.type == FLOAT:
        return b.external("llvm.floor.f64", FLOAT, b.binary("fdiv", left, right))
    b.require(b.binary("icmp ne", right, integer(0)), ZeroDivisionError, "in a native routine")
    inexact = b.binary("icmp ne", b.binary("srem", left, right), integer(0))
    negative = b.binary("icmp slt", b.binary("xor", left, right), integer(0))
    return operate(b, ast.Sub, b.binary("sdiv", left, right), b.binary("and", inexact, negative))


def _complex(b: Builder, operator: type, left: Value, right: Value) -> Value:
    times = functools.partial(operate, b, ast.Mult)
    if operator is ast.Mult and left.type != COMPLEX:
        left, right = right, left
    x, y = parts(b, left)
    if operator in (ast.Mult, ast.Div) and right.type != COMPLEX:
        return b.pack(COMPLEX, operate(b, operator, x, right), operate(b, operator, y, right))
    u, v = parts(b, right)
    if operator in (ast.Add, ast.Sub):
        return b.pack(COMPLEX, operate(b, operator, x, u), operate(b, operator, y, v))
    if operator is ast.Mult:
        along = b.binary("fsub", times(x, u), times(y, v))
        return b.pack(COMPLEX, along, b.binary("fadd", times(x, v), times(y, u)))
    if operator is ast.Div:
        square = b.binary("fadd", times(u, u), times(v, v))
        return _complex(b, ast.Div, times(left, conjugate(b, right)), square)
    raise NotCompilable(f"{operator.__name__} on complex numbers")


def _on_floats(name: str) -> Callable[..., Value]:
    def call(b: Builder, *arguments: Value) -> Value:
        return b.external(name, FLOAT, *(convert(b, argument, FLOAT) for argument in arguments))

    return call


def _int(b: Builder, value: Value) -> Value:
    """It saturates, where Python would raise an error or leave 64 bits."""
    if value.type == FLOAT:
        return b.external("llvm.fptosi.sat.i64.f64", INT, value)
    return convert(b, value, INT)


def _rounding(name: str) -> Callable[[Builder, Value], Value]:
    return lambda b, value: _int(b, _on_floats(f"llvm.{name}.f64")(b, value))


def _hypot(b: Builder, *sides: Value) -> Value:
    squares = (operate(b, ast.Mult, side, side) for side in sides)
    return FUNCTIONS[math.sqrt](
        b, functools.reduce(functools.partial(operate, b, ast.Add), squares)
    )


def _abs(b: Builder, value: Value) -> Value:
    if value.type == COMPLEX:
        return _hypot(b, *parts(b, value))
    if value.type == FLOAT:
        return b.external("llvm.fabs.f64", FLOAT, value)
    return _extreme(ast.Gt)(b, value, negate(b, value))


def _extreme(beats: type) -> Callable[..., Value]:
    def choose(b: Builder, *values: Value) -> Value:
        if len(values) < 2:
            raise NotCompilable("min and max take two or more values")
        kind = common(*(value.type for value in values))
        best, *others = (convert(b, value, kind) for value in values)
        for other in others:
            best = b.select(compare(b, beats, other, best), other, best)
        return best

    return choose


def _rect(b: Builder, radius: Value, angle: Value) -> Value:
    unit = b.pack(COMPLEX, FUNCTIONS[math.cos](b, angle), FUNCTIONS[math.sin](b, angle))
    return operate(b, ast.Mult, unit, radius)


FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{
        getattr(math, name): _on_floats(f"llvm.{name}.f64")
        for name in ("sqrt", "sin", "cos", "exp", "log", "copysign")
    },
    **{
        getattr(math, name): _on_floats(name)
        for name in ("tan", "tanh", "asin", "acos", "atan", "atan2")
    },
    math.floor: _rounding("floor"),
    math.ceil: _rounding("ceil"),
    round: _rounding("rint"),
    math.hypot: _hypot,
    math.isnan: lambda b, x: compare(b, ast.NotEq, x, x),
    math.isinf: lambda b, x: compare(b, ast.Eq, _abs(b, x), real(math.inf)),
    math.isfinite: lambda b, x: compare(b, ast.Lt, _abs(b, x), real(math.inf)),
    cmath.phase: lambda b, z: FUNCTIONS[math.atan2](b, *parts(b, z)[::-1]),
    cmath.rect: _rect,
    abs: _abs,
    min: _extreme(ast.Lt),
    max: _extreme(ast.Gt),
    int: _int,
    float: lambda b, x: convert(b, x, FLOAT),
    complex: lambda b, x, y: b.pack(COMPLEX, convert(b, x, FLOAT), convert(b, y, FLOAT)),
}
