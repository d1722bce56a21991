"""Write a stage function as C.

Nothing is reordered or fused, so the results have the bits of Python's kernels. A parallel function
loops over the stages, in a form that compilers turn into vector code: what all stages share is
computed first, and calls of the C library, which would prevent it, have a loop of their own.
"""

from collections.abc import Iterable
from typing import NamedTuple

import casadi as ca

from planner.exporting import text
from planner.native.vector import _C_LIBRARY, StageFunction

PREAMBLE = """\
/* The room for a column of a table. Wide vectors are quicker if each begins on a cache line. */
#if defined(__GNUC__) && defined(__AVX__)
#define LINE 8
#define ALIGNED __attribute__((aligned(64)))
#else
#define LINE 1
#define ALIGNED
#endif
#define PITCH (LINE * ((N / LINE + 1) | (LINE > 1)))

#if defined(__clang__)
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#pragma clang diagnostic ignored "-Wpass-failed"
#elif defined(__GNUC__)
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define INDEPENDENT
#endif

/* fmin and fmax, in a form that runs on vectors. */
static inline double minimum(double x, double y) { return (x < y) | (y != y) ? x : y; }
static inline double maximum(double x, double y) { return (x > y) | (y != y) ? x : y; }
"""
_FORMS = {
    ca.OP_ADD: "{0} + {1}", ca.OP_SUB: "{0} - {1}", ca.OP_MUL: "{0} * {1}", ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}", ca.OP_SQ: "{0} * {0}", ca.OP_TWICE: "{0} + {0}", ca.OP_INV: "1.0 / {0}",
    ca.OP_LT: "{0} < {1} ? 1.0 : 0.0", ca.OP_LE: "{0} <= {1} ? 1.0 : 0.0",
    ca.OP_EQ: "{0} == {1} ? 1.0 : 0.0", ca.OP_NE: "{0} != {1} ? 1.0 : 0.0",
    ca.OP_NOT: "{0} != 0 ? 0.0 : 1.0", ca.OP_IF_ELSE_ZERO: "{0} != 0 ? {1} : 0.0",
    ca.OP_AND: "({0} != 0) & ({1} != 0) ? 1.0 : 0.0",
    ca.OP_OR: "({0} != 0) | ({1} != 0) ? 1.0 : 0.0",
    ca.OP_SIGN: "{0} < 0 ? -1.0 : {0} > 0 ? 1.0 : {0}",
    ca.OP_FMIN: "minimum({0}, {1})", ca.OP_FMAX: "maximum({0}, {1})",
    ca.OP_SQRT: "sqrt({0})", ca.OP_FABS: "fabs({0})", ca.OP_COPYSIGN: "copysign({0}, {1})",
    ca.OP_FLOOR: "floor({0})", ca.OP_CEIL: "ceil({0})", ca.OP_ASSIGN: "{0}", ca.OP_LIFT: "{0}",
}  # fmt: skip


class _Statement(NamedTuple):
    target: str  # a new variable, or an entry of an output
    value: str
    uses: list[str]
    varies: bool  # from stage to stage
    is_call: bool = False

    @property
    def is_store(self) -> bool:
        return "[" in self.target

    def __str__(self) -> str:
        return f"{'' if self.is_store else 'const double '}{self.target} = {self.value};"


def function(stage: StageFunction, signature: str) -> tuple[str, dict[str, int]]:
    """The C function `model_NAME`, and the width of each argument.

    `signature` names the inputs and then the outputs. A star marks a table, and an underscore an
    argument that is empty and left out.
    """
    f, words = stage.function, signature.replace(">", "").split()
    sizes = [*map(f.nnz_in, range(f.n_in())), *map(f.nnz_out, range(f.n_out()))]
    named = [(word.lstrip("*"), size) for word, size in zip(words, sizes, strict=True)]
    assert not any(size for name, size in named if name == "_"), f.name()
    statements = _statements(stage, words)
    used = {s.target.partition("[")[0] for s in statements}
    used |= {s.value.partition("[")[0] for s in statements}
    arguments = [(name, at < f.n_in()) for at, (name, _) in enumerate(named) if name != "_"]
    declared = ", ".join(f"{'const ' * is_input}double *{name}" for name, is_input in arguments)
    body = [f"(void){name};" for name, _ in arguments if name not in used]
    body += _loops(statements) if stage.parallel else map(str, statements)
    lines = "".join(f"    {line}\n" for line in body)
    return f"static void model_{f.name()}({declared})\n{{\n{lines}}}\n", dict(named)


def _statements(stage: StageFunction, words: list[str]) -> list[_Statement]:
    f, statements, work, varying = stage.function, [], dict[int, str](), set[str]()

    def entry(argument: int, index: int) -> str:
        name = words[argument]
        if not name.startswith("*"):
            return f"{name}[{index}]"
        return f"{name[1:]}[{index} * PITCH{' + k' * stage.parallel}]"

    for k in range(f.n_instructions()):
        kind = f.instruction_id(k)
        sources = f.instruction_input(k)
        targets = f.instruction_output(k)
        if kind == ca.OP_CONST:
            constant = text.number(f.instruction_constant(k))
            work[targets[0]] = f"({constant})" if constant.startswith("-") else constant
            continue
        if kind == ca.OP_OUTPUT:
            value = work[sources[0]]
            statements += [
                _Statement(entry(f.n_in() + targets[0], targets[1]), value, [value], True)
            ]
            continue
        uses = [] if kind == ca.OP_INPUT else [work[source] for source in sources]
        if kind == ca.OP_INPUT:
            value, varies = entry(*sources), sources[0] >= stage.uniform
        else:
            form = _FORMS.get(kind) or f"{_C_LIBRARY[kind]}({', '.join(['{}'] * len(uses))})"
            value, varies = form.format(*uses), not varying.isdisjoint(uses)
        name = work[targets[0]] = f"v{len(statements)}"
        varying.update([name] * varies)
        statements.append(_Statement(name, value, uses, varies, kind in _C_LIBRARY))
    return statements


def _loops(statements: list[_Statement]) -> list[str]:
    lines = [str(s) for s in statements if not s.varies]
    own = [s for s in statements if s.varies]
    calls = {s.target: f"calls[{i}][k]" for i, s in enumerate(s for s in own if s.is_call)}
    if calls:
        stores = [_Statement(place, name, [name], True) for name, place in calls.items()]
        lines.append(f"static ALIGNED double calls[{len(calls)}][PITCH];")
        lines += _loop([s for s in own if not s.is_store] + stores)
    loads = (s._replace(value=calls[s.target], uses=[]) if s.is_call else s for s in own)
    return [*lines, "INDEPENDENT", *_loop(loads)]


def _loop(statements: Iterable[_Statement]) -> list[str]:
    """Over the stages, with only the statements that its stores need."""
    kept, needed = [], set[str]()
    for statement in reversed(list(statements)):
        if statement.is_store or statement.target in needed:
            kept.append(f"    {statement}")
            needed.update(statement.uses)
    return ["for (int k = 0; k < N; k++) {", *reversed(kept), "}"]
