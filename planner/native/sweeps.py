"""Run stage functions along arrays, as machine code or in CasADi's interpreter.

A sweep calls one function for each row of its arguments, so that one library serves every horizon.
A recursion reads and writes overlapping views of one array, and a backward one reversed views.
"""

import ctypes
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache, llvm, vector
from planner.native.buffers import LINE, SYMBOLIC, Bound, aligned, table
from planner.native.vector import StageFunction

Program = Callable[[], None]

_RUN = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class Entry(NamedTuple):
    """What binding needs to know of a stage function."""

    inputs: tuple[int, ...]  # their sizes
    outputs: tuple[int, ...]
    parallel: bool
    uniform: int
    lanes: int
    interpreted: ca.Function | None  # the function itself, if it has no machine code


class Scratch(np.ndarray):
    """A table that only vector code writes and reads, and that therefore may have any layout.

    The entries of each vector of rows lie together. Memory is then read in one stream and not in
    one for each column, which matters once a horizon outgrows the processor's cache.
    """


class Library:
    """Stage functions by name. Threads may share it. `library` makes one."""

    def __init__(self, entries: dict[str, Entry], code: bytes | None) -> None:
        self.entries, self._code = entries, code
        self._addresses: dict[str, int] = {}
        if code is not None:
            self._loaded = loaded = llvm.Loaded(code)
            self.run = _RUN(loaded.address("run"))
            native = (name for name, entry in entries.items() if entry.interpreted is None)
            self._addresses = {name: loaded.address(f"loop.{name}") for name in native}

    def __reduce__(self) -> tuple[Any, ...]:
        return Library, (self.entries, self._code)

    def sweep(
        self,
        name: str,
        inputs: Sequence[Array],
        outputs: Sequence[Array],
        mask: Array | None = None,
    ) -> "Sweep":
        """Calls of a function: a 2-D array gives each call a row, and a 1-D array is shared.

        For a parallel function, 2-D arrays and `mask` are views of `table`s. Rows whose `mask` is
        zero are left as they are, and an output may then be the very input that it adds to.
        """
        return Sweep(self, self.entries[name], self._addresses.get(name, 0), inputs, outputs, mask)

    def room(self, name: str, output: int, rows: int) -> Array:
        """A table for one of a function's outputs."""
        return table(rows, self.entries[name].outputs[output])

    def scratch(self, name: str, output: int, rows: int) -> Array:
        """The same, for an output that only this library's parallel functions read, and whole."""
        if any(entry.interpreted is not None for entry in self.entries.values()):
            return self.room(name, output, rows)
        size, room = self.entries[name].outputs[output], LINE * -(-rows // LINE)
        return aligned(room * size).reshape(room, size)[:rows].view(Scratch)

    def evaluate(self, name: str, *inputs: Array) -> list[Array]:
        """The outputs of a parallel function, for any arrays."""
        entry, rows = self.entries[name], len(inputs[-1])
        given = list(inputs[: entry.uniform])
        for array in inputs[entry.uniform :]:
            given.append(table(*array.shape))
            given[-1][:] = array
        outputs = [table(rows, size) for size in entry.outputs]
        bind(self.sweep(name, given, outputs))()
        return outputs


class Sweep(NamedTuple):
    library: Library
    entry: Entry
    address: int  # of its machine code, if any
    inputs: Sequence[Array]
    outputs: Sequence[Array]
    mask: Array | None

    @property
    def rows(self) -> int:
        return next((len(array) for array in self.outputs if array.ndim == 2), 1)

    def reversed(self) -> "Sweep":
        def flip(arrays: Sequence[Array]) -> list[Array]:
            return [array[::-1] if array.ndim == 2 else array for array in arrays]

        return self._replace(inputs=flip(self.inputs), outputs=flip(self.outputs))


def library(
    key: str | None,
    build: Callable[[], Sequence[StageFunction]],
    *,
    compiled: bool,
    lanes: int | None = None,
) -> Library:
    """The functions that `build` returns. It is not called if `key` has been met before.

    `lanes` defaults to the most that this processor has.
    """
    processor = llvm.processor() if compiled else None

    def make() -> Library:
        functions = build()
        native = [f for f in functions if processor and vector.is_compilable(f.function)]
        width = lanes or (processor.lanes if processor else 1)
        entries = {
            f.function.name(): _entry(f, width, any(f is g for g in native)) for f in functions
        }
        if processor is None:
            return Library(entries, None)
        text = vector.module(native, width)
        return Library(entries, llvm.compile_module(text, optimise=False))

    return cache.remembered(key and cache.digest(key, processor, lanes), make, on_disk=compiled)


def bind(*sweeps: Sweep) -> Program:
    """A callable that runs `sweeps` in order. It belongs to one thread at a time."""
    parts: list[Program] = []
    for native, group in itertools.groupby(sweeps, key=lambda sweep: bool(sweep.address)):
        alike = list(group)
        parts += [_native(alike)] if native else map(_interpreted, alike)
    if len(parts) == 1:
        return parts[0]

    def run() -> None:
        for part in parts:
            part()

    return run


def _entry(stage: StageFunction, lanes: int, native: bool) -> Entry:
    function = stage.function
    return Entry(
        tuple(function.nnz_in(i) for i in range(function.n_in())),
        tuple(function.nnz_out(i) for i in range(function.n_out())),
        stage.parallel,
        stage.uniform,
        lanes if stage.parallel else 1,
        None if native else function,
    )


def _native(sweeps: list[Sweep]) -> Program:
    words, every_row = [], {}
    for sweep in sweeps:
        entry, rows, mask = sweep.entry, sweep.rows, sweep.mask
        if mask is None:
            if rows not in every_row:
                every_row[rows] = table(rows, 1)[:, 0]
                every_row[rows][:] = 1
            mask = every_row[rows]
        words += [sweep.address, rows, _describe(mask[:, None], rows, 1, entry.parallel)[0]]
        sizes = entry.inputs + entry.outputs
        for at, (array, size) in enumerate(
            zip([*sweep.inputs, *sweep.outputs], sizes, strict=True)
        ):
            if at < entry.uniform and array.ndim != 1:
                raise ValueError(f"argument {at} is the same for all rows, but has {array.shape}")
            if isinstance(array, Scratch):
                if array.shape != (rows, size) or not entry.parallel:
                    raise ValueError(f"argument {at} is scratch, and must be whole and in vectors")
                words += array.ctypes.data, 8 * size, 8 * entry.lanes
            else:
                words += _describe(array, rows, size, entry.parallel and at >= entry.uniform)
    program, run = (ctypes.c_int64 * (len(words) + 1))(*words), sweeps[0].library.run

    def call(_alive: Any = (sweeps, every_row)) -> None:
        run(program)

    return call


def _describe(array: Array, rows: int, size: int, in_lanes: bool) -> tuple[int, int, int]:
    """An argument's words. Machine code checks nothing, so a misfit would corrupt memory."""
    if array.dtype != np.float64 or array.shape not in (
        (rows, size),
        (size,) if not in_lanes else (),
    ):
        raise ValueError(f"an array of shape {array.shape} does not fit {rows} rows of {size}")
    address, strides = array.ctypes.data, (0, *array.strides)[-2:]
    if in_lanes and size:
        memory: Any = array.base
        reach = address + (size - 1) * strides[1] + 8 * LINE * -(-rows // LINE)
        packed = rows == 1 or strides[0] == 8
        if memory is None or not packed or reach > memory.ctypes.data + memory.nbytes:
            raise ValueError("a parallel function needs views of tables")
        return address, 8, strides[1]
    return address, strides[0], strides[1]


def _interpreted(sweep: Sweep) -> Program:
    entry, rows, function = sweep.entry, sweep.rows, sweep.entry.interpreted
    assert function is not None
    inputs, mask = list(sweep.inputs), sweep.mask
    with SYMBOLIC:
        if entry.parallel or rows == 1:
            bound = Bound(function.map(rows))
        else:
            bound, inputs[0] = Bound(function.mapaccum(rows)), inputs[0][0]
    given = [
        (flat.reshape(-1, size), array)
        for flat, size, array in zip(bound.inputs, entry.inputs, inputs, strict=True)
        if size
    ]
    found = [
        (array, flat.reshape(array.shape))
        for flat, array in zip(bound.outputs, sweep.outputs, strict=True)
    ]

    def run() -> None:
        chosen = True if mask is None else mask[:, None] != 0
        if np.any(chosen):
            for target, source in given:
                target[...] = source
            bound.run()
            for target, source in found:
                np.copyto(target, source, where=chosen)

    return run
