"""Run plain Python at native speed: `@native` compiles a function, and all that it calls.

Numba does the same for a far larger language, but importing it takes longer than a whole plan, and
its first compilation longer than all our kernels. docs/native.md defines the language.
"""

import ctypes
import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from planner.native import cache, llvm
from planner.native.buffers import SYMBOLIC

Function = TypeVar("Function", bound=Callable[..., Any])

# Arrays that routines can read and write: their element and their number of axes.
Vector: TypeAlias = Annotated[NDArray[np.float64], float, 1]
Matrix: TypeAlias = Annotated[NDArray[np.float64], float, 2]
IntVector: TypeAlias = Annotated[NDArray[np.int64], int, 1]
IntMatrix: TypeAlias = Annotated[NDArray[np.int64], int, 2]
Points: TypeAlias = Annotated[NDArray[np.complex128], complex, 1]
PointMatrix: TypeAlias = Annotated[NDArray[np.complex128], complex, 2]
Flags: TypeAlias = Annotated[NDArray[np.bool_], bool, 1]

_ENTRY = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object, ctypes.py_object, ctypes.c_void_p)
_RELEASE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_BY_MODULE: defaultdict[str, list["Routine"]] = defaultdict(list)


class Signature(NamedTuple):
    """Where a routine takes or returns an object that lives in native memory."""

    handles: dict[int, type]  # by position among the arguments
    returns: type | None


class Compiled(NamedTuple):
    """The routines of one Python module."""

    code: bytes
    signatures: dict[str, Signature]
    classes: tuple[type, ...]  # of the records and errors that the code makes
    symbols: tuple[str, ...]  # that it needs of Python's C interface


def native(function: Function) -> Function:
    """Compile `function` at its first call. It takes positional arguments only."""
    return cast(Function, Routine(function))


def prepare() -> None:
    """Compile the routines of every module of this package that has been imported."""
    if llvm.processor() is not None:
        for module in [name for name in _BY_MODULE if name.startswith("planner.")]:
            _load(module)


class Routine:
    """A function that Python calls in its compiled form. `python` is the original."""

    def __init__(self, python: Callable[..., Any]) -> None:
        functools.update_wrapper(self, python)
        self.python, self.name = python, python.__qualname__
        self.owner: type | None = None  # the class, if it is a method
        self._call: Callable[[tuple[Any, ...]], Any] | None = None
        _BY_MODULE[python.__module__].append(self)

    def __set_name__(self, owner: type, _: str) -> None:
        self.owner = owner

    def __get__(self, instance: Any, _: type | None = None) -> Any:
        return self if instance is None else functools.partial(self, instance)

    def __call__(self, *arguments: Any) -> Any:
        if llvm.processor() is None:
            return self.python(*arguments)
        if self._call is None:
            _load(self.python.__module__)
            assert self._call is not None
        return self._call(arguments)

    def bind(self, loaded: llvm.Loaded, compiled: Compiled) -> None:
        entry, classes = _ENTRY(loaded.address(f"entry.{self.name}")), compiled.classes
        signature, release = compiled.signatures[self.name], _RELEASE(loaded.address("release"))

        def plain(arguments: tuple[Any, ...], _alive: Any = loaded) -> Any:
            return entry(arguments, classes, None)

        def with_handles(arguments: tuple[Any, ...], _alive: Any = loaded) -> Any:
            memory, passed = _Memory(release, arguments), list(arguments)
            for position, kind in signature.handles.items():
                passed[position] = _lend(arguments[position], kind, memory)
            result = entry(tuple(passed), classes, ctypes.byref(memory.chunks))
            if signature.returns is None:
                return result
            return Handle(signature.returns, result, [memory, arguments])

        self._call = with_handles if signature.handles or signature.returns else plain


class Handle:
    """A mutable dataclass in native memory. Python can only pass it on, or call its routines.

    It keeps the memory of every call that it took part in, so it suits the state of one query. It
    belongs to one thread at a time.
    """

    def __init__(self, kind: type, address: int, alive: list[Any]) -> None:
        self._kind, self._address, self._alive = kind, address, alive

    def __getattr__(self, name: str) -> Any:
        if not isinstance(method := getattr(self._kind, name, None), Routine):
            raise AttributeError(f"{self._kind.__name__}.{name} is not a native method")
        return functools.partial(method, self)

    def __reduce__(self) -> Any:
        raise TypeError("native memory cannot be pickled")


class _Memory:
    """What one call allocated, and the arrays that it may still point into."""

    def __init__(self, release: Callable[[Any], None], arguments: tuple[Any, ...]) -> None:
        self.chunks, self._release = ctypes.c_void_p(), release
        self.alive = [argument for argument in arguments if not isinstance(argument, Handle)]

    def __del__(self) -> None:
        self._release(self.chunks)


def _lend(handle: Any, kind: type, memory: _Memory) -> int:
    if not isinstance(handle, Handle) or handle._kind is not kind:
        raise TypeError(f"expected a {kind.__name__} that a native routine returned")
    handle._alive.append(memory)
    return handle._address


def _load(module: str) -> None:
    """Compile a module's routines together, since they share most of what they call."""

    def build() -> Compiled:
        from planner.native.routines.boundary import compile_routines

        return compile_routines(routines)

    with SYMBOLIC:  # the cache's own lock; a second one could deadlock with it
        routines = _BY_MODULE[module]
        if all(routine._call for routine in routines):
            return
        source = _source(routines[0].python)
        key = cache.digest(module, source, [r.name for r in routines], llvm.processor())
        compiled = cache.remembered(key, build)
        symbols = {
            name: ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value or 0
            for name in compiled.symbols
        }
        loaded = llvm.Loaded(compiled.code, symbols)
        for routine in routines:
            routine.bind(loaded, compiled)


def _source(function: Callable[..., Any]) -> bytes:
    with open(function.__code__.co_filename, "rb") as file:
        return file.read()
