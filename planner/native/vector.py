"""Write a CasADi function as LLVM code that loops over the rows of its arguments.

An SX function is a flat list of scalar instructions. With vectors in place of scalars, one lane for
each row, it evaluates several stages at once. Nothing is reordered or fused, and the C library is
called lane by lane, so every result has the bits that CasADi's interpreter gives.

A loop reads its arguments from a table of 64-bit words: the number of rows and the address of their
mask, then an address, a stride between rows and a stride between entries for each argument. It
returns the address just after them, where `run` finds the next loop's address, or zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from planner.native import llvm

HEADER_WORDS, ARGUMENT_WORDS = 2, 3
# LLVM takes a time that grows as the square of a function's length to schedule it and allot its
# registers. So a long one is cut into pieces. That costs little, as most of its values are spilled.
LONGEST_WHOLE, PIECE = 6000, 250  # instructions

_ARITHMETIC = {
    ca.OP_ADD: "fadd {V} {a}, {b}",
    ca.OP_SUB: "fsub {V} {a}, {b}",
    ca.OP_MUL: "fmul {V} {a}, {b}",
    ca.OP_DIV: "fdiv {V} {a}, {b}",
    ca.OP_NEG: "fneg {V} {a}",
    ca.OP_SQ: "fmul {V} {a}, {a}",
    ca.OP_TWICE: "fadd {V} {a}, {a}",
    ca.OP_INV: "fdiv {V} {one}, {a}",
}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_INTRINSICS = {
    ca.OP_SQRT: "sqrt", ca.OP_FABS: "fabs", ca.OP_FLOOR: "floor", ca.OP_CEIL: "ceil",
    ca.OP_FMIN: "minnum", ca.OP_FMAX: "maxnum", ca.OP_COPYSIGN: "copysign",
}  # fmt: skip
_C_LIBRARY = {ca.OP_CONSTPOW: "pow"} | {
    getattr(ca, f"OP_{name.upper()}"): name
    for name in (
        "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh",
        "acosh", "atanh", "exp", "expm1", "log", "log1p", "pow", "erf", "hypot", "fmod",
        "remainder",
    )
}  # fmt: skip
_LOGIC = (ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO, ca.OP_SIGN)
_COPIES = (ca.OP_ASSIGN, ca.OP_LIFT)
_KNOWN = {
    ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, *_ARITHMETIC, *_COMPARISONS, *_INTRINSICS, *_C_LIBRARY,
    *_LOGIC, *_COPIES,
}  # fmt: skip

# Vectors that are spilled to an unaligned stack straddle cache lines.
_ATTRIBUTES = 'noinline nounwind alignstack(64) "stackrealign"'

_RUN = """
define void @run(ptr %first) {
  br label %next
next:
  %table = phi ptr [%first, %0], [%rest, %call]
  %loop = load ptr, ptr %table
  %done = icmp eq ptr %loop, null
  br i1 %done, label %exit, label %call
call:
  %words = getelementptr i64, ptr %table, i64 1
  %rest = call ptr %loop(ptr %words)
  br label %next
exit:
  ret void
}
"""
_LOOP = """
define ptr @"loop.{name}"(ptr %table) {{
  %registers = alloca {V}, i64 {registers}, align 64
  %rows = load i64, ptr %table
  %mask.word = getelementptr ptr, ptr %table, i64 1
  %masks = load ptr, ptr %mask.word
  br label %test
test:
  %row = phi i64 [0, %0], [%next, %onward]
  %more = icmp slt i64 %row, %rows
  br i1 %more, label %look, label %exit
look:
  %mask.at = getelementptr double, ptr %masks, i64 %row
  %weights = load {V}, ptr %mask.at, align 8
  %mask = fcmp une {V} %weights, zeroinitializer
  %bits = bitcast {B} %mask to i{lanes}
  %any = icmp ne i{lanes} %bits, 0
  br i1 %any, label %work, label %onward
work:
  {calls}
  br label %onward
onward:
  %next = add i64 %row, {lanes}
  br label %test
exit:
  %rest = getelementptr i64, ptr %table, i64 {words}
  ret ptr %rest
}}
"""


class StageFunction(NamedTuple):
    """A dense SX function of one stage, and how it is run along a horizon.

    If `parallel`, its calls are independent, and its first `uniform` inputs are the same for all.
    Otherwise calls are made in turn, and each one's first output is the next one's first input.
    """

    function: ca.Function
    parallel: bool = False
    uniform: int = 0


def is_compilable(function: ca.Function) -> bool:
    """Calls of tables, integrators and linear solvers stay with CasADi's interpreter."""
    return all(function.instruction_id(k) in _KNOWN for k in range(function.n_instructions()))


def module(functions: Sequence[StageFunction], lanes: int) -> str:
    """LLVM text with `run`, and `loop.NAME` for each function."""
    shared = {"run": _RUN}
    loops = [_Writer(f, lanes if f.parallel else 1, shared).text() for f in functions]
    return "\n".join([*shared.values(), *loops])


class _Instruction(NamedTuple):
    """Registers, except that an input's sources and an output's targets name an entry."""

    operation: int
    sources: list[int]
    targets: list[int]


def _instruction(function: ca.Function, k: int) -> _Instruction:
    return _Instruction(
        function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
    )


def _lasting(program: list[_Instruction], size: int) -> set[int]:
    """The instructions whose results are read in a later piece of `size` instructions."""
    writers, lasting = dict[int, int](), set[int]()
    for k, (operation, sources, targets) in enumerate(program):
        if operation != ca.OP_INPUT:
            lasting.update(writers[s] for s in sources if writers[s] // size < k // size)
        if operation != ca.OP_OUTPUT:
            writers[targets[0]] = k
    return lasting


class _Writer:
    def __init__(self, stage: StageFunction, lanes: int, shared: dict[str, str]) -> None:
        """`shared` collects the declarations and helpers that a module needs once."""
        self.stage, self.lanes, self.shared = stage, lanes, shared
        self.vector, self.flags = (
            f"<{lanes} x {kind}>" if lanes > 1 else kind for kind in ("double", "i1")
        )
        self.suffix = f"v{lanes}f64" if lanes > 1 else "f64"
        self.one, self.zero = self._constant(1.0), self._constant(0.0)
        self.lines: list[str] = []
        self._row_strides: dict[int, str] = {}
        self._arguments: dict[int, tuple[str, str]] = {}

    def text(self) -> str:
        function = self.stage.function
        program = [_instruction(function, k) for k in range(function.n_instructions())]
        name, words = function.name(), ARGUMENT_WORDS * (function.n_in() + function.n_out())
        parameters = f"ptr noalias %table, i64 %row, {self.flags} %mask"
        size = PIECE if len(program) > LONGEST_WHOLE else LONGEST_WHOLE
        lasting, constants = _lasting(program, size), dict[int, str]()
        text, calls = list[str](), []
        for first in range(0, len(program), size):
            self.lines, self._arguments = [], {}
            self._write(program, range(len(program))[first : first + size], lasting, constants)
            head = f'void @"piece.{first}.{name}"({parameters}, ptr noalias %registers)'
            text += [f"define internal {head} {_ATTRIBUTES} {{", *self.lines, "ret void\n}"]
            calls.append(f"call {head}")
        return "\n".join([
            *text,
            _LOOP.format(
                name=name, V=self.vector, B=self.flags, lanes=self.lanes,
                words=HEADER_WORDS + words, registers=function.sz_w() + 1, calls="\n  ".join(calls),
            ),
        ])  # fmt: skip

    def _write(
        self,
        program: list[_Instruction],
        piece: range,
        lasting: set[int],
        constants: dict[int, str],
    ) -> None:
        """Results that are `lasting` go to later pieces through memory."""
        values, V = dict(constants), self.vector

        def place(register: int) -> str:
            return self._op(f"getelementptr {V}, ptr %registers, i64 {register}")

        def read(register: int) -> str:
            if register not in values:
                values[register] = self._op(f"load {V}, ptr {place(register)}")
            return values[register]

        for k in piece:
            operation, sources, (target, *entry) = program[k]
            if operation == ca.OP_OUTPUT:
                self._store(read(sources[0]), self.stage.function.n_in() + target, *entry)
                continue
            if operation == ca.OP_CONST:
                constant = self._constant(self.stage.function.instruction_constant(k))
                values[target] = constants[target] = constant
                continue
            constants.pop(target, None)
            if operation == ca.OP_INPUT:
                values[target] = self._load(*sources)
            else:
                values[target] = self._operate(operation, list(map(read, sources)))
            if k in lasting:
                self.lines.append(f"store {V} {values[target]}, ptr {place(target)}")

    def _op(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def _constant(self, value: float) -> str:
        return f"splat (double {llvm.double(value)})" if self.lanes > 1 else llvm.double(value)

    def _address(self, argument: int, entry: int) -> str:
        if argument not in self._arguments:
            first = HEADER_WORDS + ARGUMENT_WORDS * argument
            base, down, across = (
                self._op(f"load {kind}, ptr {self._op(f'getelementptr i64, ptr %table, i64 {at}')}")
                for at, kind in enumerate(("ptr", "i64", "i64"), first)
            )
            self._row_strides[argument] = down
            self._arguments[argument] = self._moved(base, down, "%row"), across
        return self._moved(*self._arguments[argument], str(entry))

    def _moved(self, address: str, stride: str, count: str) -> str:
        distance = self._op(f"mul i64 {stride}, {count}")
        return self._op(f"getelementptr i8, ptr {address}, i64 {distance}")

    def _prefetch(self, argument: int, address: str) -> None:
        """Ask for the next vector's entry, since a long horizon does not fit the cache."""
        self.shared["prefetch"] = "declare void @llvm.prefetch(ptr, i32, i32, i32)"
        ahead = self._moved(address, self._row_strides[argument], str(self.lanes))
        self.lines.append(f"call void @llvm.prefetch(ptr {ahead}, i32 0, i32 2, i32 1)")

    def _load(self, argument: int, entry: int) -> str:
        V, address = self.vector, self._address(argument, entry)
        if self.lanes == 1:
            return self._op(f"load double, ptr {address}")
        if argument >= self.stage.uniform:
            self._prefetch(argument, address)
            return self._op(f"load {V}, ptr {address}, align 8")
        scalar = self._op(f"load double, ptr {address}")
        first = self._op(f"insertelement {V} poison, double {scalar}, i32 0")
        return self._op(
            f"shufflevector {V} {first}, {V} poison, <{self.lanes} x i32> splat (i32 0)"
        )

    def _store(self, value: str, argument: int, entry: int) -> None:
        """Lanes that are masked off keep what they held."""
        V, address = self.vector, self._address(argument, entry)
        if self.lanes > 1:
            self._prefetch(argument, address)
            value = self._select("%mask", value, self._op(f"load {V}, ptr {address}, align 8"))
        self.lines.append(f"store {V} {value}, ptr {address}, align 8")

    def _select(self, condition: str, yes: str, no: str) -> str:
        return self._op(f"select {self.flags} {condition}, {self.vector} {yes}, {self.vector} {no}")

    def _test(self, predicate: str, left: str, right: str) -> str:
        return self._op(f"fcmp {predicate} {self.vector} {left}, {right}")

    def _operate(self, operation: int, operands: list[str]) -> str:
        V, a, b = self.vector, operands[0], operands[-1]
        if operation in _ARITHMETIC:
            return self._op(_ARITHMETIC[operation].format(V=V, a=a, b=b, one=self.one))
        if operation in _COMPARISONS:
            return self._select(self._test(_COMPARISONS[operation], a, b), self.one, self.zero)
        if operation in _LOGIC:
            return self._logic(operation, a, b)
        if operation in _COPIES:
            return a
        if operation in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[operation]}.{self.suffix}"
            self.shared[name] = f"declare {V} @{name}({', '.join([V] * len(operands))})"
        else:
            name = self._lane_by_lane(_C_LIBRARY[operation], len(operands))
        return self._op(f"call {V} @{name}({', '.join(f'{V} {x}' for x in operands)})")

    def _logic(self, operation: int, a: str, b: str) -> str:
        one, zero = self.one, self.zero
        if operation == ca.OP_SIGN:
            upper = self._select(self._test("ogt", a, zero), one, a)
            return self._select(self._test("olt", a, zero), self._constant(-1.0), upper)
        holds = self._test("une", a, zero)
        if operation == ca.OP_IF_ELSE_ZERO:
            return self._select(holds, b, zero)
        if operation == ca.OP_NOT:
            return self._select(holds, zero, one)
        other = self._select(self._test("une", b, zero), one, zero)
        return self._select(holds, *((other, zero) if operation == ca.OP_AND else (one, other)))

    def _lane_by_lane(self, name: str, arity: int) -> str:
        """The name of a function that applies one of the C library's to each lane."""
        V, arguments = self.vector, range(arity)
        self.shared[name] = f"declare double @{name}({', '.join(['double'] * arity)}) nobuiltin"
        if self.lanes == 1:
            return name
        self.shared[f"{name}.lanes"] = "\n".join([
            f"define internal {V} @{name}.lanes({', '.join(f'{V} %x{i}' for i in arguments)}) {{",
            *(f"%in{i} = alloca {V}\nstore {V} %x{i}, ptr %in{i}" for i in arguments),
            "br label %lane\nlane:\n%k = phi i64 [0, %0], [%next, %lane]",
            *(f"%at{i} = getelementptr double, ptr %in{i}, i64 %k" for i in arguments),
            *(f"%a{i} = load double, ptr %at{i}" for i in arguments),
            f"%y = call double @{name}({', '.join(f'double %a{i}' for i in arguments)})",
            "store double %y, ptr %at0\n%next = add i64 %k, 1",
            f"%more = icmp slt i64 %next, {self.lanes}\nbr i1 %more, label %lane, label %done",
            f"done:\n%all = load {V}, ptr %in0\nret {V} %all\n}}",
        ])  # fmt: skip
        return f"{name}.lanes"
