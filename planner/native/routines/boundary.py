"""The way in and out of a routine: Python's objects to native values, and back.

Numbers, tuples, lists and frozen dataclasses are copied, arrays are viewed, and a mutable dataclass
crosses as its address. Only Python's stable C interface is used, and its lock is released while the
routine runs.
"""

import inspect
from collections.abc import Sequence

from planner.native import llvm
from planner.native.routines import Compiled, Routine, Signature, arithmetic, sequences, types
from planner.native.routines.builder import (
    CONTEXT,
    ERROR,
    MESSAGE,
    NULL,
    Builder,
    Module,
    integer,
)
from planner.native.routines.statements import specialised
from planner.native.routines.types import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    NONE,
    POINTER,
    Array,
    List,
    NotCompilable,
    Record,
    Scalar,
    Tuple,
    Type,
    Value,
)

_C_INT, _BYTE = Scalar("C int", "i32"), Scalar("byte", "i8")
# Py_buffer, and the places in it that are read.
_BUFFER = "{ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr, ptr, ptr}"
_ITEM_SIZE, _RANK, _FORMAT, _SHAPE, _STRIDES = 3, 5, 6, 7, 8
_WITH_STRIDES_AND_FORMAT = Value(_C_INT, "28")
_FORMATS = {FLOAT: ("d", 8), INT: ("lq", 8), COMPLEX: ("Z", 16), BOOL: ("?", 1)}

# Runs `body`, turns its failure into a Python error, and frees or hands over its memory.
_ENTRY = """
define ptr @"entry.{name}"(ptr %arguments, ptr %classes, ptr %kept) {{
  %context = alloca {context}
  store {context} zeroinitializer, ptr %context
  %pair = call {{i1, ptr}} @{body}(ptr %context, ptr %arguments, ptr %classes)
  %result = call ptr @finish(ptr %context, {{i1, ptr}} %pair, ptr %classes, ptr %kept)
  ret ptr %result
}}
"""
_FINISH = f"""
declare ptr @PyTuple_GetItem(ptr, i64)
declare void @PyErr_SetString(ptr, ptr)

define internal ptr @finish(ptr %context, {{i1, ptr}} %pair, ptr %classes, ptr %kept) noinline {{
  %state = load {CONTEXT}, ptr %context
  %chunks = extractvalue {CONTEXT} %state, 0
  %temporary = icmp eq ptr %kept, null
  br i1 %temporary, label %drop, label %keep
drop:
  call void @release(ptr %chunks)
  br label %judge
keep:
  store ptr %chunks, ptr %kept
  br label %judge
judge:
  %message = extractvalue {CONTEXT} %state, {MESSAGE}
  %ours = icmp ne ptr %message, null
  br i1 %ours, label %raise, label %exit
raise:
  %index = extractvalue {CONTEXT} %state, {ERROR}
  %error = call ptr @PyTuple_GetItem(ptr %classes, i64 %index)
  call void @PyErr_SetString(ptr %error, ptr %message)
  br label %exit
exit:
  %failed = extractvalue {{i1, ptr}} %pair, 0
  %value = extractvalue {{i1, ptr}} %pair, 1
  %result = select i1 %failed, ptr null, ptr %value
  ret ptr %result
}}
"""


def compile_routines(routines: Sequence[Routine]) -> Compiled:
    """Object code with an entry for each of `routines`."""
    module = Module()
    module.parts.append(_FINISH)
    module.declared |= {"PyTuple_GetItem", "PyErr_SetString"}
    signatures = {routine.name: _add_entry(module, routine) for routine in routines}
    code = llvm.compile_module("\n".join(module.parts), optimise=True)
    symbols = tuple(sorted(name for name in module.declared if name.startswith("Py")))
    return Compiled(code, signatures, tuple(module.classes), symbols)


def _add_entry(module: Module, routine: Routine) -> Signature:
    hints, kinds = types.annotations(routine.python), []
    for name in inspect.signature(routine.python).parameters:
        kind = types.of_annotation(routine.owner) if name == "self" else hints.get(name)
        if kind is None:
            raise NotCompilable(f"{routine.name}: {name} has no native type")
        kinds.append(kind)
    function = specialised(module, routine.python, tuple(kinds))

    def write(b: Builder) -> None:
        b.result = POINTER
        given, classes = b.parameter(POINTER), b.parameter(POINTER)
        passed = Tuple(tuple(INT if _handle(kind) else kind for kind in kinds))
        arguments = [
            b.op(kind, f"inttoptr {value} to ptr") if _handle(kind) else value
            for kind, value in zip(kinds, arithmetic.items(b, _read(b, passed, given)), strict=True)
        ]
        result = _call_unlocked(b, function, arguments)
        if _handle(result.type):
            result = b.op(INT, f"ptrtoint {result} to i64")
        b.give(_made(b, result, classes))

    body = module.function(routine, write)
    module.parts.append(_ENTRY.format(name=routine.name, context=CONTEXT, body=body.name))
    handles = {at: handle for at, kind in enumerate(kinds) if (handle := _handle(kind))}
    if len(handles) > 1:  # each could come to point into the other's memory
        raise NotCompilable(f"{routine.name}: takes more than one mutable dataclass")
    return Signature(handles, _handle(function.result))


def _handle(kind: Type) -> type | None:
    return kind.kind if isinstance(kind, Record) and not kind.frozen else None


def _call_unlocked(b: Builder, function: Builder, arguments: list[Value]) -> Value:
    thread = b.external("PyEval_SaveThread", POINTER)
    failed, result = b.attempt(function, arguments)
    b.external("PyEval_RestoreThread", NONE, thread)
    b.fail_if(failed)
    return result


def _python(b: Builder, name: str, result: Type, *arguments: Value) -> Value:
    """Call Python's C interface, and fail if it raises."""
    value = b.external(name, result, *arguments)
    b.fail_if(b.binary("icmp ne", b.external("PyErr_Occurred", POINTER), NULL))
    return value


def _read(b: Builder, kind: Type, source: Value) -> Value:
    """A Python object as a native value."""

    def write(reader: Builder) -> None:
        reader.result, reader.attributes = kind, "nounwind noinline"
        reader.give(_convert_in(reader, kind, reader.parameter(POINTER)))

    return b.call(b.module.function(("read", kind), write), [source])


def _read_part(b: Builder, kind: Type, source: Value, key: Value) -> Value:
    """An item or, if `key` is a string, an attribute. `source` keeps it alive."""
    getter = "PySequence_GetItem" if key.type == INT else "PyObject_GetAttrString"
    part = _python(b, getter, POINTER, source, key)
    value = _read(b, kind, part)
    b.external("Py_DecRef", NONE, part)
    return value


def _convert_in(b: Builder, kind: Type, source: Value) -> Value:
    match kind:
        case Array():
            return _view(b, kind, source)
        case Tuple(kinds):
            count = _python(b, "PySequence_Size", INT, source)
            same = b.binary("icmp eq", count, integer(len(kinds)))
            b.require(same, TypeError, f"expected {len(kinds)} values")
            return b.pack(
                kind, *(_read_part(b, k, source, integer(i)) for i, k in enumerate(kinds))
            )
        case List(item):
            made, count = sequences.new_list(b, item), _python(b, "PySequence_Size", INT, source)
            with b.counting(lambda: count) as (index, _, _):
                sequences.append(b, made, _read_part(b, item, source, index))
            return made
        case Record(frozen=True):
            record = b.allocate(kind.layout, integer(1))
            for at, (name, field) in enumerate(kind.fields.items()):
                value = _read_part(b, field, source, b.module.string(name))
                b.store(value, b.field(kind.layout, record, at))
            return Value(kind, record.ir)
        case Scalar("bool"):
            truth = _python(b, "PyObject_IsTrue", _C_INT, source)
            return b.binary("icmp ne", truth, Value(_C_INT, "0"))
        case Scalar("int"):
            return _python(b, "PyLong_AsLongLong", INT, source)
        case Scalar("float"):
            return _python(b, "PyFloat_AsDouble", FLOAT, source)
        case Scalar("complex"):
            parts = (_python(b, f"PyComplex_{p}AsDouble", FLOAT, source) for p in ("Real", "Imag"))
            return b.pack(COMPLEX, *parts)
    raise NotCompilable(f"{kind} cannot be passed in")


def _view(b: Builder, kind: Array, source: Value) -> Value:
    buffer = b.slot(_BUFFER)
    _python(b, "PyObject_GetBuffer", _C_INT, source, buffer, _WITH_STRIDES_AND_FORMAT)

    def entry(of: Type, at: int) -> Value:
        return b.load(of, b.field(_BUFFER, buffer, at))

    letters, size = _FORMATS[kind.item]
    letter = b.load(_BYTE, entry(POINTER, _FORMAT))
    one, other = (b.binary("icmp eq", letter, Value(_BYTE, str(ord(letters[i])))) for i in (0, -1))
    fits = b.binary("or", one, other)
    for of, at, wanted in ((INT, _ITEM_SIZE, size), (_C_INT, _RANK, kind.rank)):
        fits = b.binary("and", fits, b.binary("icmp eq", entry(of, at), Value(of, str(wanted))))
    view = b.slot(kind.ir)
    with b.when(fits):
        axes = [
            b.load(INT, b.offset(INT.ir, entry(POINTER, at), integer(axis)))
            for axis in range(kind.rank)
            for at in (_SHAPE, _STRIDES)
        ]
        b.store(b.pack(kind, entry(POINTER, 0), *axes), view)
    b.external("PyBuffer_Release", NONE, buffer)
    b.require(fits, TypeError, f"expected a {kind.rank}-dimensional array of {kind.item.name}")
    return b.load(kind, view)


def _made(b: Builder, value: Value, classes: Value) -> Value:
    """A new Python object for a native value."""

    def write(maker: Builder) -> None:
        maker.result, maker.attributes = POINTER, "nounwind noinline"
        maker.give(_convert_out(maker, maker.parameter(value.type), maker.parameter(POINTER)))

    return b.call(b.module.function(("make", value.type), write), [value, classes])


def _convert_out(b: Builder, value: Value, classes: Value) -> Value:
    match value.type:
        case Tuple(kinds, named):
            made = _python(b, "PyTuple_New", POINTER, integer(len(kinds)))
            for at, item in enumerate(arithmetic.items(b, value)):
                b.external("PyTuple_SetItem", _C_INT, made, integer(at), _made(b, item, classes))
            if named is None:
                return made
            kind = b.external("PyTuple_GetItem", POINTER, classes, b.module.class_index(named))
            record = _python(b, "PyObject_CallObject", POINTER, kind, made)
            b.external("Py_DecRef", NONE, made)
            return record
        case List():
            count = sequences.length(b, value)
            made = _python(b, "PyList_New", POINTER, count)
            with b.counting(lambda: count) as (index, _, _):
                item = _made(b, sequences.get(b, value, index), classes)
                b.external("PyList_SetItem", _C_INT, made, index, item)
            return made
        case Scalar("None"):
            return _python(b, "Py_BuildValue", POINTER, b.module.string(""))
        case Scalar("bool"):
            return _python(b, "PyBool_FromLong", POINTER, arithmetic.convert(b, value, INT))
        case Scalar("int"):
            return _python(b, "PyLong_FromLongLong", POINTER, value)
        case Scalar("float"):
            return _python(b, "PyFloat_FromDouble", POINTER, value)
        case Scalar("complex"):
            return _python(b, "PyComplex_FromDoubles", POINTER, *arithmetic.parts(b, value))
    raise NotCompilable(f"{value.type} cannot be returned to Python")
