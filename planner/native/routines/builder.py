"""Write LLVM functions as text: instructions, control flow, errors and memory.

Every function takes the call's context first, and returns whether it failed beside its result.
Memory comes from chunks that are freed together, so nothing is tracked object by object.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count

from planner.native import llvm
from planner.native.routines.types import BOOL, FLOAT, INT, NONE, POINTER, Tuple, Type, Value

# The newest chunk, the free range within it, and the class and the text of an error.
CONTEXT = "{ptr, i64, i64, i64, ptr}"
CURSOR, END, ERROR, MESSAGE = 1, 2, 3, 4
_CHUNK_BYTES = 1 << 15
_INLINED_LINES = 300  # a longer function gains little in its caller, and is optimised twice there

_RUNTIME = f"""
declare ptr @malloc(i64)
declare void @free(ptr)

define internal ptr @allocate(ptr %context, i64 %bytes) noinline {{
  %cursor.at = getelementptr {CONTEXT}, ptr %context, i32 0, i32 {CURSOR}
  %end.at = getelementptr {CONTEXT}, ptr %context, i32 0, i32 {END}
  %cursor = load i64, ptr %cursor.at
  %end = load i64, ptr %end.at
  %padded = add i64 %bytes, 8
  %size = and i64 %padded, -8
  %room = sub i64 %end, %cursor
  %fits = icmp ule i64 %size, %room
  br i1 %fits, label %take, label %extend
extend:
  %wanted = add i64 %size, {_CHUNK_BYTES}
  %chunk = call ptr @malloc(i64 %wanted)
  %refused = icmp eq ptr %chunk, null
  br i1 %refused, label %fail, label %link
link:
  %older = load ptr, ptr %context
  store ptr %older, ptr %chunk
  store ptr %chunk, ptr %context
  %base = ptrtoint ptr %chunk to i64
  %first = add i64 %base, 8
  %last = add i64 %base, %wanted
  store i64 %last, ptr %end.at
  br label %take
take:
  %start = phi i64 [%cursor, %0], [%first, %link]
  %next = add i64 %start, %size
  store i64 %next, ptr %cursor.at
  %memory = inttoptr i64 %start to ptr
  ret ptr %memory
fail:
  ret ptr null
}}

define void @release(ptr %newest) {{
  br label %test
test:
  %chunk = phi ptr [%newest, %0], [%older, %drop]
  %done = icmp eq ptr %chunk, null
  br i1 %done, label %exit, label %drop
drop:
  %older = load ptr, ptr %chunk
  call void @free(ptr %chunk)
  br label %test
exit:
  ret void
}}
"""


class Module:
    """Functions, declarations and constants, each written once."""

    def __init__(self) -> None:
        self.parts = [_RUNTIME]
        self.classes: list[type] = []
        self.declared = {"allocate", "release"}
        self._functions: dict[Hashable, Builder] = {}
        self._strings: dict[str, str] = {}

    def function(self, key: Hashable, write: Callable[["Builder"], None]) -> "Builder":
        """The function for `key`, which `write` fills in the first time."""
        if key not in self._functions:
            builder = self._functions[key] = Builder(self, f"f{len(self._functions)}")
            write(builder)
            self.parts.append(builder.text())
        return self._functions[key]

    def string(self, text: str) -> Value:
        if text not in self._strings:
            name = self._strings[text] = f"@s{len(self._strings)}"
            raw = text.encode() + b"\0"
            escaped = "".join(f"\\{byte:02X}" for byte in raw)
            self.parts.append(f'{name} = private constant [{len(raw)} x i8] c"{escaped}"')
        return Value(POINTER, self._strings[text])

    def class_index(self, kind: type) -> Value:
        if kind not in self.classes:
            self.classes.append(kind)
        return integer(self.classes.index(kind))


class Builder:
    """One function."""

    def __init__(self, module: Module, name: str) -> None:
        self.module, self.name = module, name
        self.result: Type = NONE
        self.attributes = "nounwind"
        self._parameters: list[str] = []
        self._slots: list[str] = []
        self._lines: list[str] = []
        self._numbers = count()

    def parameter(self, kind: Type) -> Value:
        value = Value(kind, f"%a{len(self._parameters)}")
        self._parameters.append(str(value))
        return value

    def text(self) -> str:
        returned = Tuple((BOOL, self.result)).ir
        parameters = ", ".join(["ptr %context", *self._parameters])
        is_inlined = len(self._lines) <= _INLINED_LINES and "noinline" not in self.attributes
        attributes = self.attributes + " alwaysinline" * is_inlined
        return "\n".join([
            f"define internal {returned} @{self.name}({parameters}) {attributes} {{",
            *self._slots,
            *self._lines,
            "unreachable",
            "failed:",
            f"ret {returned} {{i1 true, {self.result.ir} undef}}",
            "}",
        ])  # fmt: skip

    def emit(self, instruction: str) -> None:
        self._lines.append(instruction)

    def op(self, kind: Type, instruction: str) -> Value:
        register = f"%v{next(self._numbers)}"
        self.emit(f"{register} = {instruction}")
        return Value(kind, register)

    def binary(self, name: str, left: Value, right: Value) -> Value:
        return self.op(BOOL if "cmp" in name else left.type, f"{name} {left}, {right.ir}")

    def select(self, condition: Value, yes: Value, no: Value) -> Value:
        return self.op(yes.type, f"select {condition}, {yes}, {no}")

    def pack(self, kind: Type, *items: Value) -> Value:
        packed = Value(kind, "undef")
        for index, item in enumerate(items):
            packed = self.op(kind, f"insertvalue {packed}, {item}, {index}")
        return packed

    def member(self, kind: Type, aggregate: Value, index: int) -> Value:
        return self.op(kind, f"extractvalue {aggregate}, {index}")

    def slot(self, layout: str) -> Value:
        """Room on the stack."""
        register = f"%v{next(self._numbers)}"
        self._slots.append(f"{register} = alloca {layout}")
        return Value(POINTER, register)

    def load(self, kind: Type, address: Value) -> Value:
        return self.op(kind, f"load {kind.ir}, {address}")

    def store(self, value: Value, address: Value) -> None:
        self.emit(f"store {value}, {address}")

    def field(self, layout: str, address: Value, index: int) -> Value:
        return self.op(POINTER, f"getelementptr {layout}, {address}, i32 0, i32 {index}")

    def offset(self, layout: str, address: Value, index: Value) -> Value:
        return self.op(POINTER, f"getelementptr {layout}, {address}, {index}")

    def size(self, layout: str, items: Value) -> Value:
        """In bytes."""
        return self.op(INT, f"ptrtoint {self.offset(layout, NULL, items)} to i64")

    def allocate(self, layout: str, items: Value) -> Value:
        memory = self.external("allocate", POINTER, CONTEXT_VALUE, self.size(layout, items))
        self.require(self.binary("icmp ne", memory, NULL), MemoryError, "in a native routine")
        return memory

    def external(self, name: str, result: Type, *arguments: Value) -> Value:
        """Call a C function or one of LLVM's own."""
        returned = "void" if result == NONE else result.ir
        if name not in self.module.declared:
            self.module.declared.add(name)
            kinds = ", ".join(argument.type.ir for argument in arguments)
            self.module.parts.append(f"declare {returned} @{name}({kinds})")
        call = f"call {returned} @{name}({', '.join(map(str, arguments))})"
        if result != NONE:
            return self.op(result, call)
        self.emit(call)
        return NOTHING

    def attempt(self, function: "Builder", arguments: Sequence[Value]) -> tuple[Value, Value]:
        """Call one of ours: whether it failed, and its result."""
        returned = Tuple((BOOL, function.result))
        listed = ", ".join(map(str, [CONTEXT_VALUE, *arguments]))
        pair = self.op(returned, f"call {returned.ir} @{function.name}({listed})")
        return self.member(BOOL, pair, 0), self.member(function.result, pair, 1)

    def call(self, function: "Builder", arguments: Sequence[Value]) -> Value:
        """Call one of ours, and fail if it does."""
        failed, result = self.attempt(function, arguments)
        self.fail_if(failed)
        return result

    def label(self) -> str:
        return f"b{next(self._numbers)}"

    def place(self, label: str) -> None:
        """Fall through into a block."""
        self.emit(f"br label %{label}\n{label}:")

    def leave(self, terminator: str) -> None:
        """End a block. Whatever follows is out of reach until the next `place`."""
        self.emit(f"{terminator}\n{self.label()}:")

    def jump_if(self, condition: Value, label: str) -> None:
        onward = self.label()
        self.emit(f"br {condition}, label %{label}, label %{onward}\n{onward}:")

    def jump_unless(self, condition: Value, label: str) -> None:
        self.jump_if(self.binary("xor", condition, TRUE), label)

    def give(self, value: Value) -> None:
        self.leave(f"ret {self.pack(Tuple((BOOL, value.type)), FALSE, value)}")

    def fail_if(self, condition: Value) -> None:
        self.jump_if(condition, "failed")

    def require(self, condition: Value, error: type, message: str) -> None:
        with self.when(self.binary("xor", condition, TRUE)):
            self.store(self.module.class_index(error), self.field(CONTEXT, CONTEXT_VALUE, ERROR))
            self.store(self.module.string(message), self.field(CONTEXT, CONTEXT_VALUE, MESSAGE))
            self.leave("br label %failed")

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        after = self.label()
        self.jump_unless(condition, after)
        yield
        self.place(after)

    @contextmanager
    def counting(self, length: Callable[[], Value]) -> Iterator[tuple[Value, str, str]]:
        """A loop from 0 to `length()`: its index, and the labels to go on and to break out."""
        counter, head, after = self.slot(INT.ir), self.label(), self.label()
        self.store(integer(0), counter)
        self.place(head)
        index = self.load(INT, counter)
        self.jump_unless(self.binary("icmp slt", index, length()), after)
        self.store(self.binary("add nsw", index, integer(1)), counter)
        yield index, head, after
        self.leave(f"br label %{head}")
        self.place(after)


def integer(value: int) -> Value:
    return Value(INT, str(value))


def real(value: float) -> Value:
    return Value(FLOAT, llvm.double(value))


TRUE, FALSE = Value(BOOL, "true"), Value(BOOL, "false")
NULL, NOTHING = Value(POINTER, "null"), Value(NONE, "undef")
CONTEXT_VALUE = Value(POINTER, "%context")
