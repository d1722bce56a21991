"""Translate the expressions of one Python function."""

import ast
import builtins
import dataclasses
import heapq
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from planner.native.routines import Routine, arithmetic, containers, sequences, types
from planner.native.routines.arithmetic import convert
from planner.native.routines.builder import FALSE, NOTHING, TRUE, Builder, integer, real
from planner.native.routines.types import (
    BOOL,
    COMPLEX,
    INT,
    Array,
    List,
    NotCompilable,
    Record,
    Tuple,
    Type,
    Value,
)

_STAND_INS = {heapq.heappush: containers.heappush, heapq.heappop: containers.heappop}
_INLINE_METHODS: dict[str, Callable[..., Value]] = {
    "append": sequences.append,
    "pop": sequences.pop,
    "clear": sequences.clear,
}
_CALLED_METHODS = {"sort": containers.sort, "reverse": containers.reverse}
_OPERATORS = {
    ast.Add: "__add__",
    ast.Sub: "__sub__",
    ast.Mult: "__mul__",
    ast.MatMult: "__matmul__",
}
_LOCAL = object()  # stands for what is known only at run time


class Expressions(ABC):
    """A local variable has one type, and a slot on the stack. Global names are constants."""

    def __init__(self, builder: Builder, function: Callable[..., Any]) -> None:
        self.b, self.function = builder, function
        self.variables: dict[str, tuple[Type, Value]] = {}

    @abstractmethod
    def assign(self, target: ast.expr, value: Value) -> None: ...

    @abstractmethod
    def specialised(self, function: Callable[..., Any], kinds: tuple[Type, ...]) -> Builder:
        """`function`, compiled for arguments of these types."""

    def value(self, node: ast.expr, wanted: Type | None = None) -> Value:
        """Evaluate `node`. An empty list takes its type from `wanted`."""
        if (known := self.static(node)) is not _LOCAL:
            value = self.constant(known)
        elif isinstance(node, ast.List):
            value = self._list(node, wanted)
        elif isinstance(node, ast.Tuple):
            kinds = wanted.items if isinstance(wanted, Tuple) else [None] * len(node.elts)
            value = self._tuple([self.value(*pair) for pair in zip(node.elts, kinds, strict=True)])
        elif method := getattr(self, f"_on_{type(node).__name__.lower()}", None):
            value = method(node)
        else:
            raise NotCompilable(f"the expression {ast.unparse(node)}")
        return value if wanted is None else convert(self.b, value, wanted)

    def truth(self, node: ast.expr) -> Value:
        value = self.value(node)
        if isinstance(value.type, List):
            value = sequences.length(self.b, value)
        return arithmetic.compare(self.b, ast.NotEq, value, integer(0))

    def static(self, node: ast.expr) -> Any:
        """The Python object that `node` names, if that is known while compiling."""
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name not in self.variables:
                for scope in (self.function.__globals__, vars(builtins)):
                    if name in scope:
                        return scope[name]
                raise NotCompilable(f"{name} is not defined")
            case ast.Attribute(owner, name) if (known := self.static(owner)) is not _LOCAL:
                return getattr(known, name)
        return _LOCAL

    def constant(self, known: Any) -> Value:
        match known:
            case None:
                return NOTHING
            case bool():
                return TRUE if known else FALSE
            case int():
                return integer(int(known))
            case float():
                return real(known)
            case complex():
                return self.b.pack(COMPLEX, real(known.real), real(known.imag))
            case tuple():
                value = self._tuple([self.constant(item) for item in known])
                return convert(self.b, value, types.of_annotation(type(known)) or value.type)
        raise NotCompilable(f"{known!r:.40} is not a number or a tuple")

    def where(self, node: ast.expr | ast.stmt) -> str:
        return f"in {self.function.__qualname__}, line {node.lineno}"

    def element(self, node: ast.Subscript) -> tuple[Value, Value]:
        """The innermost sequence of `a[i]` or `a[i, j]`, and the checked index into it."""
        sequence = self.value(node.value)
        *outer, last = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        for entry in outer:
            index = sequences.checked(self.b, sequence, self.value(entry), self.where(node))
            sequence = sequences.get(self.b, sequence, index)
        return sequence, sequences.checked(self.b, sequence, self.value(last), self.where(node))

    def field(self, owner: Value, name: str) -> tuple[Type, Value]:
        """The type and the address of a record's field."""
        kind = owner.type
        if not isinstance(kind, Record) or name not in kind.fields:
            raise NotCompilable(f"{kind} has no field {name}")
        return kind.fields[name], self.b.field(kind.layout, owner, list(kind.fields).index(name))

    @contextmanager
    def each(self, target: ast.expr, source: ast.expr) -> Iterator[tuple[str, str]]:
        """A loop over `source`, with the labels to go on and to break out."""
        length, item = self._iterable(source)
        with self.b.counting(length) as (index, head, after):
            self.assign(target, item(index))
            yield head, after

    def _iterable(self, node: ast.expr) -> tuple[Callable[[], Value], Callable[[Value], Value]]:
        """The length of what a loop runs over, and its item at an index."""
        b = self.b
        maker = self.static(node.func) if isinstance(node, ast.Call) else None
        arguments = node.args if isinstance(node, ast.Call) else []
        if maker is range:
            return self._range([self.value(argument, INT) for argument in arguments])
        if maker is enumerate:
            length, item = self._iterable(*arguments)
            return length, lambda index: self._tuple([index, item(index)])
        if maker is reversed:
            length, item = self._iterable(*arguments)
            count = length()
            last = b.binary("sub", count, integer(1))
            return lambda: count, lambda index: item(b.binary("sub", last, index))
        sequence = self.value(node)
        return lambda: sequences.length(b, sequence), lambda i: sequences.get(b, sequence, i)

    def _range(self, given: list[Value]) -> tuple[Callable[[], Value], Callable[[Value], Value]]:
        b, bounds = self.b, given if len(given) > 1 else [integer(0), *given]
        start, stop, step = [*bounds, integer(1)][:3]
        short = arithmetic.operate(b, ast.FloorDiv, b.binary("sub", start, stop), step)
        count = arithmetic.negate(b, short)
        return lambda: count, lambda index: b.binary("add", start, b.binary("mul", index, step))

    def _tuple(self, entries: list[Value]) -> Value:
        return self.b.pack(Tuple(tuple(entry.type for entry in entries)), *entries)

    def _list(self, node: ast.List, wanted: Type | None) -> Value:
        item = wanted.item if isinstance(wanted, List) else None
        entries = [self.value(entry, item) for entry in node.elts]
        if item is None and not entries:
            raise NotCompilable("an empty list needs an annotation")
        made = sequences.new_list(self.b, item or arithmetic.common(*(e.type for e in entries)))
        for entry in entries:
            sequences.append(self.b, made, entry)
        return made

    def _on_listcomp(self, node: ast.ListComp) -> Value:
        (loop,), outer = node.generators, dict(self.variables)
        made = sequences.new_list(self.b, INT)  # an empty list is the same for any item
        with self.each(loop.target, loop.iter) as (head, _):
            for condition in loop.ifs:
                self.b.jump_unless(self.truth(condition), head)
            entry = self.value(node.elt)
            made = Value(List(entry.type), made.ir)
            sequences.append(self.b, made, entry)
        self.variables = outer
        return made

    def _on_name(self, node: ast.Name) -> Value:
        return self.b.load(*self.variables[node.id])

    def _on_namedexpr(self, node: ast.NamedExpr) -> Value:
        self.assign(node.target, value := self.value(node.value))
        return value

    def _on_attribute(self, node: ast.Attribute) -> Value:
        owner, name = self.value(node.value), node.attr
        if isinstance(member := getattr(_class_of(owner), name, None), property):
            return self._invoke(member.fget, [owner], [])
        match owner.type:
            case Tuple(kinds, named) if name in getattr(named, "_fields", ()):
                return self.b.member(kinds[at := named._fields.index(name)], owner, at)
            case Array(_, rank) if name == "shape":
                return self._tuple([self.b.member(INT, owner, 1 + 2 * i) for i in range(rank)])
            case types.Scalar() if name in ("real", "imag"):
                return arithmetic.parts(self.b, owner)[name == "imag"]
        return self.b.load(*self.field(owner, name))

    def _on_subscript(self, node: ast.Subscript) -> Value:
        if isinstance(node.slice, ast.Constant) and isinstance(at := node.slice.value, int):
            sequence = self.value(node.value)
            if isinstance(sequence.type, Tuple):  # its entries may differ in type
                return arithmetic.items(self.b, sequence)[at]
            index = sequences.checked(self.b, sequence, integer(at), self.where(node))
            return sequences.get(self.b, sequence, index)
        return sequences.get(self.b, *self.element(node))

    def _on_unaryop(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            return self.b.binary("xor", self.truth(node.operand), TRUE)
        if not isinstance(node.op, ast.USub):
            raise NotCompilable(f"the expression {ast.unparse(node)}")
        return arithmetic.negate(self.b, self.value(node.operand))

    def _on_binop(self, node: ast.BinOp) -> Value:
        match node:
            case ast.BinOp(ast.List([entry]), ast.Mult(), times):
                item, count = self.value(entry), self.value(times, INT)
                made = sequences.new_list(self.b, item.type)
                with self.b.counting(lambda: count):
                    sequences.append(self.b, made, item)
                return made
        left, right = self.value(node.left), self.value(node.right)
        method = getattr(_class_of(left), _OPERATORS.get(type(node.op), ""), None)
        if inspect.isfunction(method):
            return self._invoke(method, [left, right], [])
        return arithmetic.operate(self.b, type(node.op), left, right)

    def _on_boolop(self, node: ast.BoolOp) -> Value:
        return self._short_circuit(map(self.truth, node.values), isinstance(node.op, ast.Or))

    def _on_compare(self, node: ast.Compare) -> Value:
        def tests() -> Iterator[Value]:
            left = self.value(node.left)
            for operator, operand in zip(node.ops, node.comparators, strict=True):
                right = self.value(operand)
                yield arithmetic.compare(self.b, type(operator), left, right)
                left = right

        return self._short_circuit(tests(), False)

    def _short_circuit(self, tests: Iterator[Value], stop_at: bool) -> Value:
        b = self.b
        result, after = b.slot(BOOL.ir), b.label()
        for test in tests:
            b.store(test, result)
            (b.jump_if if stop_at else b.jump_unless)(test, after)
        b.place(after)
        return b.load(BOOL, result)

    def _on_ifexp(self, node: ast.IfExp) -> Value:
        b, condition, branches = self.b, self.truth(node.test), []
        for test, branch in (
            (condition, node.body),
            (b.binary("xor", condition, TRUE), node.orelse),
        ):
            with b.when(test):
                value = self.value(branch)
                b.store(value, slot := b.slot(value.type.ir))
            branches.append(b.load(value.type, slot))
        kind = arithmetic.common(*(branch.type for branch in branches))
        return b.select(condition, *(convert(b, branch, kind) for branch in branches))

    def _on_call(self, node: ast.Call) -> Value:
        callee = self.static(node.func)
        if callee is _LOCAL and isinstance(node.func, ast.Attribute):
            return self._method(self.value(node.func.value), node.func.attr, node)
        if callee is bool:
            return self.truth(*node.args)
        if callee is len:
            return sequences.length(self.b, self.value(node.args[0]))
        if callee in arithmetic.FUNCTIONS and not node.keywords:
            return arithmetic.FUNCTIONS[callee](self.b, *map(self.value, node.args))
        if isinstance(callee, type):
            return self._construct(callee, node)
        return self._invoke(_STAND_INS.get(callee, callee), node.args, node.keywords)

    def _method(self, owner: Value, name: str, node: ast.Call) -> Value:
        if owner.type == COMPLEX and name == "conjugate":
            return arithmetic.conjugate(self.b, owner)
        if isinstance(owner.type, List) and name in _INLINE_METHODS:
            arguments = [self.value(argument, owner.type.item) for argument in node.args]
            return _INLINE_METHODS[name](self.b, owner, *arguments)
        method = getattr(_class_of(owner), name, None)
        if isinstance(owner.type, List):
            method = _CALLED_METHODS.get(name)
        if method is None:
            raise NotCompilable(f"{owner.type} has no method {name}")
        return self._invoke(method, [owner, *node.args], node.keywords)

    def _construct(self, kind: type, node: ast.Call) -> Value:
        made = types.of_annotation(kind)
        if not isinstance(made, Tuple | Record) or hasattr(kind, "__post_init__"):
            raise NotCompilable(f"{kind.__name__} is not a NamedTuple or a plain dataclass")
        entries = self._arguments(kind, node.args, node.keywords)
        if isinstance(made, Tuple):
            return self.b.pack(made, *entries)
        record = Value(made, self.b.allocate(made.layout, integer(1)).ir)
        for field, entry in zip(dataclasses.fields(kind), entries, strict=True):
            self.b.store(entry, self.field(record, field.name)[1])
        return record

    def _invoke(self, function: Any, given: list[Any], keywords: list[ast.keyword]) -> Value:
        function = function.python if isinstance(function, Routine) else function
        if not inspect.isfunction(function):
            raise NotCompilable(f"a call of {function!r}")
        arguments = self._arguments(function, given, keywords)
        compiled = self.specialised(function, tuple(argument.type for argument in arguments))
        return self.b.call(compiled, arguments)

    def _arguments(self, callee: Any, given: list[Any], keywords: list[ast.keyword]) -> list[Value]:
        """In the order of the parameters, as the types that those are annotated with."""
        bound = inspect.signature(callee).bind(*given, **{str(k.arg): k.value for k in keywords})
        bound.apply_defaults()
        hints, values = types.annotations(callee), []
        for name, argument in bound.arguments.items():
            if isinstance(argument, ast.expr):
                values.append(self.value(argument, hints.get(name)))
            else:
                value = argument if isinstance(argument, Value) else self.constant(argument)
                values.append(convert(self.b, value, hints.get(name) or value.type))
        return values


def _class_of(value: Value) -> Any:
    return getattr(value.type, "kind", None) or getattr(value.type, "named", None)
