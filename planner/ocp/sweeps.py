"""Run CasADi stage functions along arrays, as compiled C or interpreted.

CasADi's `mapaccum` unrolls in generated code, so compiling it takes longer as the horizon grows.
Here a sweep calls one stage function once for each row of its NumPy arguments. A recursion is two
overlapping views of one array, and a backward sweep is a reversed view.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.ocp import compiler


class Sweep(NamedTuple):
    """Calls of `function`: a 2-D array gives each call a row, and a 1-D array is shared."""

    function: str
    inputs: Sequence[Array]
    outputs: Sequence[Array]

    def reversed(self) -> "Sweep":
        def flip(arrays: Sequence[Array]) -> list[Array]:
            return [array[::-1] if array.ndim == 2 else array for array in arrays]

        return Sweep(self.function, flip(self.inputs), flip(self.outputs))

    @property
    def calls(self) -> int:
        return next((len(array) for array in self.outputs if array.ndim == 2), 1)


class Library:
    """Dense-in, dense-out SX functions, compiled together if `compiled` and a compiler allow."""

    def __init__(
        self, functions: Sequence[ca.Function], compiled: bool, seconds: float = math.inf
    ) -> None:
        self.functions = {function.name(): function for function in functions}
        self._wants_compiling = compiled
        self._native = compiler.load(self._source(), seconds) if compiled else None

    def __getstate__(self) -> tuple[list[ca.Function], bool]:
        return list(self.functions.values()), self._wants_compiling

    def __setstate__(self, state: tuple[list[ca.Function], bool]) -> None:
        Library.__init__(self, *state)

    @property
    def compiled(self) -> bool:
        return self._native is not None

    def bind(self, *sweeps: Sweep) -> Callable[[], None]:
        """A callable that runs `sweeps` in order. It belongs to one thread at a time."""
        for sweep in sweeps:
            self._check(sweep)
        return self._bind_native(sweeps) if self.compiled else self._bind_interpreted(sweeps)

    def _check(self, sweep: Sweep) -> None:
        # Both back ends take raw pointers, so a wrong type or size would corrupt memory.
        function = self.functions[sweep.function]
        sizes = [function.nnz_in(i) for i in range(function.n_in())]
        sizes += [function.nnz_out(i) for i in range(function.n_out())]
        for array, size in zip([*sweep.inputs, *sweep.outputs], sizes, strict=True):
            packed = size < 2 or array.strides[-1] == array.itemsize
            shaped = array.shape in ((size,), (sweep.calls, size))
            if array.dtype != np.float64 or not packed or not shaped:
                raise ValueError(f"{sweep.function}: {array.shape} does not fit rows of {size}")

    def _source(self) -> str:
        generator = ca.CodeGenerator("kernel.c")
        for function in self.functions.values():
            generator.add(function)
        width = max(max(f.sz_arg(), f.sz_res()) for f in self.functions.values())
        driver = resources.files(__package__).joinpath("driver.c").read_text(encoding="utf-8")
        names = ", ".join(self.functions)
        return f"{generator.dump()}\n#define STAGES {names}\n#define WIDTH {width}\n{driver}"

    def _bind_native(self, sweeps: Sequence[Sweep]) -> Callable[[], None]:
        assert self._native is not None
        scratch = np.empty(max(function.sz_w() for function in self.functions.values()))
        words = [len(sweeps), scratch.ctypes.data]
        for sweep in sweeps:
            index = list(self.functions).index(sweep.function)
            words += [index, sweep.calls, len(sweep.inputs), len(sweep.outputs)]
            for array in (*sweep.inputs, *sweep.outputs):
                words += [array.ctypes.data, array.strides[0] if array.ndim == 2 else 0]
        table = (ctypes.c_int64 * len(words))(*words)
        native = self._native.run

        def run(_alive: Any = (sweeps, scratch)) -> None:
            native(table)

        return run

    def _bind_interpreted(self, sweeps: Sequence[Sweep]) -> Callable[[], None]:
        buffers, triggers = [], []
        for sweep in sweeps:
            for k in range(sweep.calls):
                buffer, trigger = self.functions[sweep.function].buffer()
                for attach, arrays in (
                    (buffer.set_arg, sweep.inputs),
                    (buffer.set_res, sweep.outputs),
                ):
                    for i, array in enumerate(arrays):
                        if array.size:
                            attach(i, (array[k] if array.ndim == 2 else array).data)
                buffers.append(buffer)
                triggers.append(trigger)

        def run(_alive: Any = (sweeps, buffers)) -> None:
            for trigger in triggers:
                trigger()

        return run
