"""Compiled routines against the same functions run by Python."""

import cmath
import heapq
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planner.native import llvm
from planner.native.routines import Flags, IntVector, Matrix, Points, Routine, Vector, native
from planner.native.routines.boundary import compile_routines
from planner.native.routines.containers import int_map
from planner.native.routines.types import NotCompilable

patiently = settings(deadline=None, max_examples=200)
whole = st.integers(-(10**6), 10**6)
reals = st.floats(-100, 100).filter(lambda x: abs(x) > 1e-3)


class Pose(NamedTuple):
    point: complex
    heading: float = 0.5

    @property
    def ahead(self) -> complex:
        return self.point + cmath.rect(1, self.heading)


CORNERS = (Pose(1j), Pose(2, 1))


@dataclass(frozen=True)
class Table:
    values: Matrix
    scale: float

    @native
    def row_sums(self, out: Vector) -> None:
        for i, row in enumerate(self.values):
            out[i] = 0
            for j in range(self.values.shape[1]):
                out[i] += self.scale * row[j]


@dataclass
class Counter:
    seen: list[int]
    weights: Vector

    @native
    def add(self, count: int) -> float:
        for i in range(count):
            self.seen.append(i)
        return len(self.seen) * self.weights[-1]


@native
def new_counter(weights: Vector) -> Counter:
    return Counter([], weights)


@native
def on_integers(a: int, b: int) -> list[int]:
    found = [a + b, a - b, a * b, -a, a & b, a | b, a ^ b, a << 3, a >> 2, abs(a), a**2]
    if b:
        found.append(a // b)
        found.append(a % b)
    found.append(max(a, b, 3) + min(a, b) + (a < b) + (a <= b < 7) + (not a) + (a > 0 or b > 0))
    return found


@native
def on_floats(x: float, y: float) -> list[float]:
    unit = x / 101
    return [
        x / y, x // y, abs(x) ** 0.3, math.sqrt(abs(x)), math.sin(x), math.cos(x), math.tan(x),
        math.tanh(x), math.asin(unit), math.acos(unit), math.atan(x), math.atan2(x, y),
        math.exp(x), math.log(abs(x)), math.copysign(x, y), math.hypot(x, y), math.floor(x),
        math.ceil(x), round(x), int(x), x if x > y else 1, x % 8, math.isnan(x * math.nan),
        math.isinf(x * math.inf), math.isfinite(x), float(3), bool(x),
    ]  # fmt: skip


@native
def on_complex(z: complex, w: complex) -> list[complex]:
    return [
        z + w, z - 2, z * w, z / w, 2 * z, z / 4, 3 / w, -z, z.conjugate(), abs(z), z == w,
        cmath.phase(z), complex(z.imag, w.real), Pose(z).ahead, Pose(heading=2, point=w).ahead,
    ]  # fmt: skip


@native
def loops(start: int, stop: int, step: int) -> list[int]:
    found = [i for i in range(start, stop, step) if i % 3]
    for i in reversed(range(start, stop)):
        if i % 2:
            continue
        if i < -20:
            break
        found.append(i)
    while found and (last := found.pop()) > 0:
        start += last
    for corner in CORNERS:
        found.append(round(corner.ahead.real) + start)
    return found


@native
def ordered(pairs: list[tuple[float, int]]) -> tuple[list[tuple[float, int]], list[int]]:
    heap: list[tuple[float, int]] = []
    for pair in pairs:
        heapq.heappush(heap, pair)
    pairs.sort()
    return pairs, [heapq.heappop(heap)[1] for _ in range(len(heap))]


@native
def tallies(keys: IntVector) -> list[int]:
    table = int_map()
    for key in keys:
        table.put(key, table.get(key, 0) + 1)
    return [table.get(key, -1) for key in keys]


@native
def chosen(points: Points, flags: Flags, index: int) -> Pose:
    assert index != 1
    flags[index] = not flags[index]
    return Pose(points[index], 6 // index)


def fibonacci(n: int) -> int:
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)


@native
def recursive(n: int) -> int:
    return fibonacci(n)


@patiently
@given(whole, whole)
def test_integers(a, b):
    assert on_integers(a, b) == on_integers.python(a, b)


@patiently
@given(st.integers(-800, 800).filter(bool), st.integers(-800, 800).filter(bool))
def test_floats(x, y):
    expected = np.array(on_floats.python(x / 8, y / 8))
    assert on_floats(x / 8, y / 8) == pytest.approx(expected, rel=1e-15)


@patiently
@given(reals, reals, reals, reals)
def test_complex_numbers(a, b, c, d):
    z, w = complex(a, b), complex(c, d)
    assert on_complex(z, w) == pytest.approx(np.array(on_complex.python(z, w)), rel=1e-14)


@patiently
@given(st.integers(-40, 40), st.integers(-40, 40), st.integers(-5, 5).filter(bool))
def test_loops(start, stop, step):
    assert loops(start, stop, step) == loops.python(start, stop, step)


@patiently
@given(st.lists(st.tuples(st.sampled_from([0.0, 1.5, -2.0]), whole)))
def test_heaps_and_sorting(pairs):
    assert ordered(pairs) == (sorted(pairs), [pair[1] for pair in sorted(pairs)])


def test_the_hash_table_grows():
    keys = np.random.default_rng(0).integers(-3000, 3000, 20_000) << 40
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    assert tallies(keys) == counts[inverse].tolist()


def test_recursion():
    assert recursive(20) == 6765


def test_arrays_are_viewed_with_their_strides():
    values, out = np.arange(24.0).reshape(4, 6)[::-1, ::2].T, np.zeros(6)
    Table(values, 2).row_sums(out[::2])
    assert out[::2].tolist() == (2 * values.sum(axis=1)).tolist()
    flags = np.zeros(3, dtype=bool)
    assert chosen(np.array([1, 2, 3j]), flags, -1) == Pose(3j, -6.0)
    assert flags.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ((np.ones(3, complex), np.ones(3, bool), 3), IndexError, "chosen, line"),
        ((np.ones(3, complex), np.ones(3, bool), -4), IndexError, "chosen, line"),
        ((np.ones(3, complex), np.ones(3, bool), 1), AssertionError, "chosen, line"),
        ((np.ones(3, complex), np.ones(3, bool), 0), ZeroDivisionError, "native"),
        ((np.ones(3), np.ones(3, bool), 2), TypeError, "array of complex"),
        ((np.ones((3, 1), complex), np.ones(3, bool), 2), TypeError, "1-dimensional"),
        ((np.ones(3, complex), np.ones(3, bool), 2.5), TypeError, "float"),
        ((np.ones(3, complex), [True], 2), TypeError, "list"),
        ((np.ones(3, complex),), TypeError, "3 values"),
    ],
)
def test_mistakes_are_errors_and_not_crashes(arguments, error, text):
    with pytest.raises(error, match=text):
        chosen(*arguments)


def test_a_handle_keeps_its_memory_and_its_arrays():
    counter = new_counter(np.full(1000, 0.5))
    for calls in range(1, 20):
        np.ones(1000)  # would reuse the weights' memory, had it been freed
        assert counter.add(10_000) == 5_000 * calls
    with pytest.raises(TypeError, match="pickled"):
        pickle.dumps(counter)
    with pytest.raises(TypeError, match="Counter"):
        Counter([], np.ones(1)).add(1)


def test_threads_share_a_routine():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(recursive, range(24))) == [fibonacci(n) for n in range(24)]


def test_without_llvm_python_runs_them(monkeypatch):
    monkeypatch.setattr(llvm, "processor", lambda: None)
    counter = new_counter(np.ones(1))
    assert isinstance(counter, Counter) and counter.add(3) == 3


def changes_type(x: float) -> float:
    total = 0
    total += x
    return total


def uses_a_dict(x: int) -> int:
    return {1: 2}[x]


@pytest.mark.parametrize("function", [changes_type, uses_a_dict])
def test_what_cannot_be_compiled_is_refused_with_its_line(function):
    routine = Routine.__new__(Routine)
    routine.python, routine.name = function, function.__name__
    with pytest.raises(NotCompilable, match=f"in {function.__name__}, line"):
        compile_routines([routine])
