"""The types of native routines, read from Python's annotations, and their layout in LLVM."""

import dataclasses
import functools
import typing
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias


class NotCompilable(Exception):
    """A routine is written outside the language that can be compiled."""


@dataclass(frozen=True)
class Scalar:
    name: str
    ir: str


BOOL, INT = Scalar("bool", "i1"), Scalar("int", "i64")
FLOAT, COMPLEX = Scalar("float", "double"), Scalar("complex", "{double, double}")
NONE, POINTER = Scalar("None", "{}"), Scalar("pointer", "ptr")
NUMBERS = (BOOL, INT, FLOAT, COMPLEX)  # each converts to those after it
SCALARS: dict[Any, Scalar] = {bool: BOOL, int: INT, float: FLOAT, complex: COMPLEX}


@dataclass(frozen=True)
class Tuple:
    """A value. `named` is its class, if it is a NamedTuple."""

    items: tuple["Type", ...]
    named: Any = None

    @property
    def ir(self) -> str:
        return "{" + ", ".join(item.ir for item in self.items) + "}"


@dataclass(frozen=True)
class Array:
    """A view of NumPy's memory: the address, then a length and a stride in bytes for each axis."""

    item: Scalar
    rank: int

    @property
    def ir(self) -> str:
        return "{ptr" + ", i64, i64" * self.rank + "}"


@dataclass(frozen=True)
class List:
    """A reference to the items' address, their count and the room for them."""

    item: "Type"
    ir = "ptr"
    layout = "{ptr, i64, i64}"


@dataclass(frozen=True)
class Record:
    """A reference to a dataclass."""

    kind: Any
    ir = "ptr"

    @property
    def fields(self) -> dict[str, "Type"]:
        return _fields(self.kind)

    @property
    def layout(self) -> str:
        return Tuple(tuple(self.fields.values())).ir

    @property
    def frozen(self) -> bool:
        return bool(self.kind.__dataclass_params__.frozen)


Type: TypeAlias = Scalar | Tuple | Array | List | Record


class Value(NamedTuple):
    type: Type
    ir: str  # a register or a constant

    def __str__(self) -> str:
        return f"{self.type.ir} {self.ir}"


def of_annotation(annotation: Any) -> Type | None:
    """`None` if the annotation leaves the type open, as a type variable does."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return Array(SCALARS[arguments[1]], arguments[2])
    if origin in (list, tuple):
        items = [item for argument in arguments if (item := of_annotation(argument))]
        if len(items) < len(arguments):
            return None
        return List(items[0]) if origin is list else Tuple(tuple(items))
    if annotation in (None, type(None)):
        return NONE
    if not isinstance(annotation, type):
        return None
    if dataclasses.is_dataclass(annotation):
        return Record(annotation)
    if issubclass(annotation, tuple) and hasattr(annotation, "_fields"):
        return Tuple(tuple(_fields(annotation).values()), annotation)
    return SCALARS.get(annotation)


def annotations(function: Any) -> dict[str, Type | None]:
    hints = typing.get_type_hints(function, include_extras=True)
    return {name: of_annotation(hint) for name, hint in hints.items()}


@functools.cache
def _fields(kind: Any) -> dict[str, Type]:
    names = getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)]
    known, fields = annotations(kind), {}
    for name in names:
        if (found := known[name]) is None:
            raise NotCompilable(f"{kind.__name__}.{name} has no native type")
        fields[name] = found
    return fields
