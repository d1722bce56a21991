"""Translate one Python function, statement by statement."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from planner.native.routines import arithmetic, sequences, types
from planner.native.routines.arithmetic import convert
from planner.native.routines.builder import FALSE, NOTHING, Builder, Module
from planner.native.routines.expressions import Expressions
from planner.native.routines.types import NONE, NotCompilable, Record, Type, Value


def specialised(module: Module, function: Callable[..., Any], kinds: tuple[Type, ...]) -> Builder:
    """`function`, compiled for arguments of these types."""
    return module.function((function, kinds), lambda b: _Function(b, function).translate(kinds))


class _Function(Expressions):
    def __init__(self, builder: Builder, function: Callable[..., Any]) -> None:
        super().__init__(builder, function)
        self._loops: list[tuple[str, str]] = []
        self._result = types.annotations(function).get("return")  # if open, the first return's
        builder.result = self._result or NONE

    def specialised(self, function: Callable[..., Any], kinds: tuple[Type, ...]) -> Builder:
        return specialised(self.b.module, function, kinds)

    def translate(self, kinds: tuple[Type, ...]) -> None:
        lines, first = inspect.getsourcelines(self.function)
        (definition,) = ast.increment_lineno(
            ast.parse(textwrap.dedent("".join(lines))), first - 1
        ).body
        assert isinstance(definition, ast.FunctionDef)
        for name, kind in zip(inspect.signature(self.function).parameters, kinds, strict=True):
            self.assign(ast.Name(name), self.b.parameter(kind))
        self._block(definition.body)
        if self.b.result == NONE:
            self.b.give(NOTHING)
        else:
            self.b.require(FALSE, TypeError, f"{definition.name} returned nothing")

    def assign(self, target: ast.expr, value: Value) -> None:
        b = self.b
        match target:
            case ast.Name("_"):
                pass
            case ast.Name(name):
                if name not in self.variables:
                    self.variables[name] = value.type, b.slot(value.type.ir)
                kind, slot = self.variables[name]
                b.store(convert(b, value, kind), slot)
            case ast.Tuple(targets):
                for pair in zip(targets, arithmetic.items(b, value), strict=True):
                    self.assign(*pair)
            case ast.Subscript():
                sequences.put(b, *self.element(target), value)
            case ast.Attribute(owner, name):
                record = self.value(owner)
                if isinstance(record.type, Record) and record.type.frozen:
                    raise NotCompilable(f"{ast.unparse(owner)} is frozen")
                kind, address = self.field(record, name)
                b.store(convert(b, value, kind), address)
            case _:
                raise NotCompilable(f"assignment to {ast.unparse(target)}")

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            try:
                self._statement(statement)
            except NotCompilable as error:
                if not hasattr(error, "__notes__"):
                    error.add_note(self.where(statement))
                raise

    def _statement(self, node: ast.stmt) -> None:
        b = self.b
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                self.value(value)
            case ast.Assign(targets, value):
                result = self.value(value)
                for target in targets:
                    self.assign(target, result)
            case ast.AnnAssign(target, annotation, value) if value:
                hint = eval(ast.unparse(annotation), self.function.__globals__)
                self.assign(target, self.value(value, types.of_annotation(hint)))
            case ast.AugAssign(target, operator, value):
                operands = self.value(target), self.value(value)
                self.assign(target, arithmetic.operate(b, type(operator), *operands))
            case ast.Return(value):
                result = NOTHING if value is None else self.value(value, self._result)
                b.result = self._result = result.type
                b.give(result)
            case ast.If():
                self._if(node)
            case ast.While(orelse=[]):
                self._while(node)
            case ast.For(target, source, body, []):
                with self.each(target, source) as labels:
                    self._loop_body(body, labels)
            case ast.Continue() | ast.Break():
                b.leave(f"br label %{self._loops[-1][isinstance(node, ast.Break)]}")
            case ast.Assert(test):
                b.require(self.truth(test), AssertionError, self.where(node))
            case _:
                raise NotCompilable(f"the statement {ast.unparse(node):.60}")

    def _if(self, node: ast.If) -> None:
        otherwise, after = self.b.label(), self.b.label()
        self.b.jump_unless(self.truth(node.test), otherwise)
        self._block(node.body)
        self.b.leave(f"br label %{after}")
        self.b.place(otherwise)
        self._block(node.orelse)
        self.b.place(after)

    def _while(self, node: ast.While) -> None:
        head, after = self.b.label(), self.b.label()
        self.b.place(head)
        self.b.jump_unless(self.truth(node.test), after)
        self._loop_body(node.body, (head, after))
        self.b.leave(f"br label %{head}")
        self.b.place(after)

    def _loop_body(self, body: list[ast.stmt], labels: tuple[str, str]) -> None:
        self._loops.append(labels)
        self._block(body)
        self._loops.pop()
