"""Native lists, arrays and tuples: their lengths, their items, and growing a list."""

from planner.native.routines.arithmetic import convert, items
from planner.native.routines.builder import FALSE, NOTHING, NULL, Builder, integer
from planner.native.routines.types import (
    INT,
    NONE,
    POINTER,
    Array,
    List,
    NotCompilable,
    Tuple,
    Type,
    Value,
)

_COUNT, _ROOM = 1, 2  # places in a list's header


def length(b: Builder, sequence: Value) -> Value:
    match sequence.type:
        case List():
            return b.load(INT, b.field(List.layout, sequence, _COUNT))
        case Array():
            return b.member(INT, sequence, 1)
        case Tuple(kinds):
            return integer(len(kinds))
    raise NotCompilable(f"{sequence.type} has no length")


def checked(b: Builder, sequence: Value, index: Value, where: str) -> Value:
    """`index` counted from the front, or an IndexError that says `where`."""
    size, index = length(b, sequence), convert(b, index, INT)
    negative = b.binary("icmp slt", index, integer(0))
    index = b.select(negative, b.binary("add", index, size), index)
    b.require(b.binary("icmp ult", index, size), IndexError, where)
    return index


def get(b: Builder, sequence: Value, index: Value) -> Value:
    """The item at an index that is known to be in range. Of a matrix, that is a row."""
    kind = sequence.type
    if isinstance(kind, Array) and kind.rank > 1:
        axes = (b.member(INT, sequence, at) for at in range(3, 1 + 2 * kind.rank))
        return b.pack(Array(kind.item, kind.rank - 1), _address(b, sequence, index)[1], *axes)
    return b.load(*_address(b, sequence, index))


def put(b: Builder, sequence: Value, index: Value, value: Value) -> None:
    kind = sequence.type
    if not (isinstance(kind, List) or (isinstance(kind, Array) and kind.rank == 1)):
        raise NotCompilable("only single items of lists and arrays can be assigned")
    item, address = _address(b, sequence, index)
    b.store(convert(b, value, item), address)


def new_list(b: Builder, item: Type) -> Value:
    header = b.allocate(List.layout, integer(1))
    b.emit(f"store {List.layout} {{{NULL}, i64 0, i64 0}}, {header}")
    return Value(List(item), header.ir)


def append(b: Builder, sequence: Value, value: Value) -> Value:
    assert isinstance(sequence.type, List)
    count, item = length(b, sequence), sequence.type.item
    with b.when(b.binary("icmp eq", count, b.load(INT, b.field(List.layout, sequence, _ROOM)))):
        b.call(b.module.function("grow", _grow), [sequence, b.size(item.ir, integer(1))])
    put(b, sequence, count, value)
    _resize(b, sequence, b.binary("add", count, integer(1)))
    return NOTHING


def pop(b: Builder, sequence: Value) -> Value:
    last = checked(b, sequence, integer(-1), "pop from an empty list")
    _resize(b, sequence, last)
    return get(b, sequence, last)


def clear(b: Builder, sequence: Value) -> Value:
    _resize(b, sequence, integer(0))
    return NOTHING


def _resize(b: Builder, sequence: Value, count: Value) -> None:
    b.store(count, b.field(List.layout, sequence, _COUNT))


def _grow(b: Builder) -> None:
    """Move a full list's items to twice the room."""
    b.attributes += " noinline"
    header, item_bytes = b.parameter(POINTER), b.parameter(INT)
    count = b.load(INT, b.field(List.layout, header, _COUNT))
    room = b.binary("add", b.binary("mul", count, integer(2)), integer(4))
    moved = b.allocate("i8", b.binary("mul", room, item_bytes))
    used = b.binary("mul", count, item_bytes)
    b.external("llvm.memcpy.p0.p0.i64", NONE, moved, b.load(POINTER, header), used, FALSE)
    b.store(moved, header)
    b.store(room, b.field(List.layout, header, _ROOM))
    b.give(NOTHING)


def _address(b: Builder, sequence: Value, index: Value) -> tuple[Type, Value]:
    match sequence.type:
        case List(item):
            return item, b.offset(item.ir, b.load(POINTER, sequence), index)
        case Array(item):
            distance = b.binary("mul", index, b.member(INT, sequence, 2))
            return item, b.offset("i8", b.member(POINTER, sequence, 0), distance)
        case Tuple(kinds) if len(set(kinds)) == 1:
            copy = b.slot(sequence.type.ir)
            for at, entry in enumerate(items(b, sequence)):
                b.store(entry, b.offset(entry.type.ir, copy, integer(at)))
            return kinds[0], b.offset(kinds[0].ir, copy, index)
    raise NotCompilable(f"{sequence.type} cannot be indexed by a variable")
