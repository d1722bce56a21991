"""Compiled values and derivatives of a stacked NLP, under the names that CasADi's peers look for.

Generated code for a whole horizon takes minutes to compile on a real problem, and CasADi's `map`
costs more for each call than a small stage does. So the stages are compiled once, and the loop in
assembly.c adds their outputs into the sparse results. That runs as fast as the unrolled code.
"""

import ctypes
import functools
from importlib import resources
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.compare import compiler
from planner.compare.stacking import Block, Blocks, Indices, Stacked

_INT, _ADDRESS = ctypes.c_int64, ctypes.c_void_p
WEIGHTED = ("nlp_hess_l", "nlp_grad")  # these also take the cost's factor and the multipliers


class _Loop(ctypes.Structure):
    _fields_ = (
        *((name, _INT) for name in ("function", "calls", "first", "stride", "own", "own_size")),
        ("rows", _INT),
        ("duals", _ADDRESS),
        ("sizes", _INT * 4),
        ("places", _ADDRESS * 4),
    )


class _Table(ctypes.Structure):
    _fields_ = (
        ("inputs", _INT),
        ("outputs", _INT),
        ("sizes", _INT * 4),
        ("sparsities", _ADDRESS * 8),
        ("duals", _ADDRESS),
        ("values", _ADDRESS * 4),
        ("scratch", _ADDRESS),
        ("loops", _Loop * 2),
    )


class _Compiled(NamedTuple):
    library: ctypes.CDLL
    functions: list[ca.Function]  # of the step and of the end, for each signature in turn


def signatures(staged: bool) -> dict[str, tuple[str, ...]]:
    """What each function returns to Fatrop (`staged`) or to IPOPT."""
    return {
        "nlp_f": ("f",),
        "nlp_g": ("g",),
        "nlp_grad_f": ("grad",) if staged else ("f", "grad"),
        "nlp_jac_g": ("g", "jac"),
        "nlp_hess_l": ("slope", "hess") if staged else ("upper",),
        "nlp_grad": ("f", "g", "no_x", "no_p"),  # called after a solve, for f and g alone
    }


@functools.lru_cache(maxsize=8)
def compiled(pieces: Blocks) -> _Compiled | None:
    """The library for `pieces`, if there is a compiler and a cache to load it from."""
    generator, functions, exports = ca.CodeGenerator("peer.c"), [], []
    terms = {"step": _terms(pieces.step), "end": _terms(pieces.end)}
    for which, (name, outputs) in enumerate(signatures(pieces.staged).items()):
        exports.append(f"EXPORT({name}, {which})")
        for part, (inputs, values) in terms.items():
            results = [values[output] for output in outputs]
            functions.append(ca.Function(f"{part}_{name}", inputs, results, {"cse": True}))
            generator.add(functions[-1])
    loops = resources.files(__package__).joinpath("assembly.c").read_text(encoding="utf-8")
    names = ", ".join(function.name() for function in functions)
    library = compiler.load(
        "\n".join([generator.dump(), f"#define STAGES {names}", loops, *exports])
    )
    return _Compiled(library, functions) if library else None


class Assembly:
    """`functions` for one horizon. The NLP's first parameter must be set to `address`."""

    def __init__(self, nlp: Stacked, code: _Compiled) -> None:
        self._nlp, self._alive = nlp, list[np.ndarray]()
        wanted = signatures(nlp.pieces.staged)
        self._tables = (_Table * len(wanted))()
        self.address = ctypes.addressof(self._tables)
        for which, (name, outputs) in enumerate(wanted.items()):
            self._fill(which, name in WEIGHTED, outputs, code.functions[2 * which : 2 * which + 2])
        _ADDRESS.in_dll(code.library, "described").value = self.address
        self.functions = {name: ca.external(name, code.library._name) for name in wanted}

    def _fill(self, which: int, weighted: bool, outputs: tuple[str, ...], parts: list) -> None:
        nlp, table = self._nlp, self._tables[which]
        lengths = [nlp.size, nlp.parameter_size] + [1, len(nlp.equalities)] * weighted
        table.inputs, table.outputs = len(lengths), len(outputs)
        for i, length in enumerate(lengths):
            table.sparsities[i] = self._keep(ca.Sparsity.dense(length).compress())
        table.duals = self._keep(np.zeros(len(nlp.equalities)), float)
        table.scratch = self._keep(np.zeros(max(part.sz_w() for part in parts)), float)
        own = nlp.pieces.step.stage_params.numel()
        for i, (rows, columns) in enumerate(nlp.parts):
            table.loops[i] = _Loop(
                2 * which + i, len(rows), columns[0, 0], nlp.stride,
                nlp.parameter_size - nlp.steps * own, own, rows.shape[1], self._keep(rows),
            )  # fmt: skip
        for o, output in enumerate(outputs):
            patterns = [part.sparsity_out(o) for part in parts]
            sparsity, places = self._scatter(output, patterns)
            table.sizes[o] = sparsity.nnz()
            table.sparsities[4 + o] = self._keep(sparsity.compress())
            table.values[o] = self._keep(np.zeros(max(p.nnz() for p in patterns)), float)
            for loop, pattern, place in zip(table.loops, patterns, places, strict=True):
                loop.sizes[o], loop.places[o] = pattern.nnz(), self._keep(place)

    def _scatter(self, output: str, patterns: list) -> tuple[ca.Sparsity, list[Indices]]:
        """The whole result's pattern, and the place in it of each entry of each call."""
        nlp = self._nlp
        if output in ("no_x", "no_p"):
            size = nlp.size if output == "no_x" else nlp.parameter_size
            return ca.Sparsity(size, 1), [np.zeros(0, np.intp)] * 2
        height = {"f": 1, "g": len(nlp.equalities), "jac": len(nlp.equalities)}.get(
            output, nlp.size
        )
        matrix, keys = output in ("jac", "hess", "upper"), []
        for pattern, (rows, columns) in zip(patterns, nlp.parts, strict=True):
            i, j = (np.array(index, dtype=np.intp) for index in pattern.get_triplet())
            down = {"f": 0 * columns, "g": rows, "jac": rows}.get(output, columns)
            keys.append((down[:, i] + matrix * height * columns[:, j]).ravel())
        if not matrix:
            return ca.Sparsity.dense(height), keys
        unique = np.unique(np.concatenate(keys))
        j, i = np.divmod(unique, height)
        sparsity = ca.Sparsity.triplet(height, nlp.size, i.tolist(), j.tolist())
        return sparsity, [np.searchsorted(unique, key) for key in keys]

    def _keep(self, values: Any, kind: type = np.int64) -> int:
        self._alive.append(np.ascontiguousarray(values, dtype=kind))
        return int(self._alive[-1].ctypes.data)


def _terms(block: Block) -> tuple[list[ca.SX], dict[str, ca.SX]]:
    z, sigma, duals = block.unknowns, ca.SX.sym("sigma"), ca.SX.sym("duals", block.rows.numel())
    hessian, slope = ca.hessian(sigma * block.cost + ca.dot(duals, block.rows), z)
    return [z, block.common, block.stage_params, sigma, duals], {
        "f": block.cost,
        "g": block.rows,
        "grad": ca.sparsify(ca.gradient(block.cost, z)),
        "jac": ca.jacobian(block.rows, z),
        "slope": slope,
        "hess": hessian,
        "upper": ca.triu(hessian),
        "no_x": ca.SX(1, 1),
        "no_p": ca.SX(1, 1),
    }
