"""Follow complex paths of H(z, t) = 0 from t = 1 towards 0, in native code.

Complex paths do not turn back, so the parameter is s = log t and not the arc length. In s, a path
near its end is a sum of exponentials, however singular or distant that end is. Lengths are relative
in each coordinate, so roots of very different sizes are resolved alike. A path goes on until it
points to a regular root, or until rounding hides it.
"""

import cmath
import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from planner.continuation.polynomial.circuit import UNIT_ROUNDOFF, Circuit, evaluate, size_of
from planner.continuation.polynomial.options import TRACKING
from planner.native.routines import IntVector, Matrix, PointMatrix, Vector, native

_TINY = 1e-290  # keeps a quotient finite
_LATE = math.log(TRACKING.late)
_CHIRP = cmath.rect(1, 2.399963)  # the golden angle, whose multiples never repeat


class Stop(IntEnum):
    """Why a path was followed no further."""

    ARRIVED = 0  # at the last checkpoint
    REGULAR = 1
    ESCAPED = 2  # a divisor vanished
    SETTLED = 3  # some coordinates vanished, and the others stand still
    BLURRED = 4  # rounding errors hide the way on
    STALLED = 5


class Course(NamedTuple):
    """What all the paths of a batch share."""

    checkpoints: Vector  # values of s
    divisors: IntVector  # the coordinates that vanish at infinity
    least: float  # a smaller coordinate has vanished
    tolerance: float


class Trails(NamedTuple):
    """Where a batch's results go. Path p's k-th checkpoint is row p·len(checkpoints) + k."""

    ends: PointMatrix
    errors: Matrix  # of regular ends
    points: PointMatrix  # at the checkpoints
    rates: Matrix  # there: d log|z| / ds


class Effort(NamedTuple):
    iterations: int
    steps: int
    rejections: int


@native
def follow(
    circuit: Circuit, starts: PointMatrix, course: Course, trails: Trails
) -> list[tuple[int, int, Effort]]:
    """For each start: its `Stop`, the number of checkpoints that it passed, and the effort."""
    results: list[tuple[int, int, Effort]] = []
    for p, start in enumerate(starts):
        path = _begin(circuit, [z for z in start], 0.0, course.tolerance)  # noqa: C416
        stop, passed = int(Stop.ARRIVED), 0
        while stop == Stop.ARRIVED and passed < len(course.checkpoints):
            stop = path.advance(course.checkpoints[passed])
            if stop == Stop.ARRIVED:
                path.settle(1)
                row, passed = p * len(course.checkpoints) + passed, passed + 1
                for j, z in enumerate(path.z):
                    trails.points[row, j] = z
                    trails.rates[row, j] = (path.tangent[j] * _inverse(z)).real
                stop = path.outlook(course)
            if stop != Stop.STALLED and path.finish(trails.errors[p]):
                stop = Stop.REGULAR
        for j, z in enumerate(path.z):
            trails.ends[p, j] = z
        results.append((stop, passed, path.effort))
    return results


@native
def encircle(
    circuit: Circuit, start: list[complex], s: float, tolerance: float
) -> tuple[int, list[complex], list[float], Effort]:
    """Go round t = 0 until the path closes. By Cauchy's formula, its mean is its end.

    Returns the number of turns (0 for a failure), the mean, its noise, and the effort.
    """
    path = _begin(circuit, start, s, tolerance)
    path.settle(2)
    first, offsets, noise = [z for z in path.z], [0j] * len(start), [0.0] * len(start)  # noqa: C416
    for sample in range(1, TRACKING.samples * TRACKING.most_turns + 1):
        if path.advance(complex(s, math.tau * sample / TRACKING.samples)) != Stop.ARRIVED:
            break
        path.settle(2)
        closed = sample % TRACKING.samples == 0
        for j, z in enumerate(path.z):
            offsets[j] += z - first[j]
            noise[j] = max(noise[j], path.noise[j])
            closed = closed and size_of(z - first[j]) <= TRACKING.margin * noise[j]
        if closed:
            mean = [z + offsets[j] / sample for j, z in enumerate(first)]
            return sample // TRACKING.samples, mean, noise, path.effort
    return 0, first, noise, path.effort


@dataclass
class _Path:
    """A point on a path, the one before it, and a trial for the next."""

    circuit: Circuit
    tolerance: float
    s: complex
    z: list[complex]
    tangent: list[complex]  # dz/ds
    last_step: complex
    last_z: list[complex]
    last_tangent: list[complex]
    trial: list[complex]
    # What the latest Newton step found, and what the one before it did.
    move: list[complex]
    slope: list[complex]
    noise: list[float]
    first_move: list[complex]
    first_slope: list[complex]
    first_noise: list[float]
    length: float = TRACKING.first_step
    phase: complex = 1 + 0j
    turn: complex = 1 + 0j
    iterations: int = 0
    steps: int = 0
    rejections: int = 0

    @property
    def effort(self) -> Effort:
        return Effort(self.iterations, self.steps, self.rejections)

    def advance(self, goal: complex) -> int:
        """Go straight to s = `goal`, and return a `Stop`."""
        while self.s != goal:
            if self.steps > TRACKING.most_steps:
                return int(Stop.STALLED)
            if self.length < TRACKING.shortest_step:
                return int(Stop.STALLED if self.s.real > _LATE else Stop.BLURRED)
            pieces = math.ceil(abs(goal - self.s) / self.length)
            step = (goal - self.s) / pieces
            error, blurred = self.attempt(step)
            factor = math.sqrt(math.sqrt(TRACKING.aim * self.tolerance / (error + _TINY)))
            # A shorter step does nothing for an error that is all noise.
            if error < (TRACKING.tolerances[0] if blurred else self.tolerance):
                self.accept(step, goal if pieces == 1 else self.s + step)
                self.length = abs(step) * min(2.0, max(factor, 1.5 if blurred else 0.5))
            elif blurred:
                return int(Stop.BLURRED)
            else:
                self.rejections += 1
                self.length = abs(step) * max(0.25, min(0.6, factor))
        return int(Stop.ARRIVED)

    def attempt(self, step: complex) -> tuple[float, bool]:
        """Predict, and correct twice. Returns the error, and whether the prediction's was noise.

        Another path is near if Newton's method contracts slowly, or if it changes the tangent.
        """
        self.predict(step)
        t = _exp(self.s + step)
        self.newton(t)
        self.newton(t)
        first, miss, second, bend, total = _TINY, 0.0, 0.0, 0.0, 0.0
        speed, vague = TRACKING.still, False
        for j, z in enumerate(self.trial):
            noise = max(self.noise[j], self.first_noise[j])
            weight = 1 / (size_of(z) + size_of(self.z[j]) + TRACKING.resolved * noise + _TINY)
            first = max(first, weight * size_of(self.first_move[j]))
            miss = max(miss, weight * (size_of(self.first_move[j]) - TRACKING.margin * noise))
            second = max(second, weight * (size_of(self.move[j]) - TRACKING.margin * noise))
            speed = max(speed, weight * size_of(self.slope[j]))
            bend = max(bend, weight * size_of(self.slope[j] - self.first_slope[j]))
            total += weight + noise + size_of(self.slope[j])
            vague = vague or min(self.noise[j], self.first_noise[j]) > TRACKING.vague
        if vague or not math.isfinite(total):
            return math.inf, vague and miss == 0
        return max(second / first, bend / speed, miss / (speed * abs(step)), miss), miss == 0

    def predict(self, step: complex) -> None:
        """Extrapolate a Hermite cubic, after dividing out a power of t where there is one."""
        h, u = self.last_step, step / self.last_step
        for j, z in enumerate(self.z):
            v = self.tangent[j]
            last_z = self.last_z[j]
            last_v = self.last_tangent[j]
            growth = 1 + 0j
            if size_of(v * last_z - last_v * z) < TRACKING.steady * size_of(v * last_z):
                rate = (v * _inverse(z)).real
                back, growth = _exp(rate * h), _exp(rate * step)
                v, last_z, last_v = v - rate * z, back * last_z, back * (last_v - rate * last_z)
            square = last_z - z + h * v
            cube = 2 * square + h * (last_v - v)
            self.trial[j] = growth * (z + step * v + u * u * (square + (1 + u) * cube))

    def accept(self, step: complex, s: complex) -> None:
        self.last_z, self.z, self.trial = self.z, self.trial, self.last_z
        self.last_tangent, self.tangent, self.slope = self.tangent, self.slope, self.last_tangent
        self.last_step, self.s = step, s
        self.steps += 1

    def settle(self, corrections: int) -> None:
        """Refine the point where it is."""
        _copy(self.z, self.trial)
        for _ in range(corrections):
            self.newton(_exp(self.s))
        _copy(self.trial, self.z)
        _copy(self.slope, self.tangent)

    def outlook(self, course: Course) -> int:
        """The `Stop` that the sizes of the coordinates call for."""
        for j in course.divisors:
            if size_of(self.z[j]) < course.least:
                return int(Stop.ESCAPED)
        vanished = False
        for j, z in enumerate(self.z):
            if size_of(z) < course.least:
                vanished = True
            elif size_of(self.tangent[j]) > self.noise[j]:
                return int(Stop.ARRIVED)
        return int(Stop.SETTLED if vanished else Stop.ARRIVED)

    def newton(self, t: complex) -> None:
        """Correct the trial. One elimination also gives the tangent and a sample of the noise."""
        self.move, self.first_move = self.first_move, self.move
        self.slope, self.first_slope = self.first_slope, self.slope
        self.noise, self.first_noise = self.first_noise, self.noise
        evaluate(self.circuit, self.trial, t)
        matrix, size = self.circuit.matrix, len(self.trial)
        for i, row in enumerate(matrix):
            row[size] *= -t
            row[size + 2] = self.circuit.noise[i] * self.random_phase()
        _solve(matrix, self.circuit.noise)
        for j, row in enumerate(matrix):
            self.slope[j], self.move[j] = row[size], row[size + 1]
            self.trial[j] -= row[size + 1]
            self.noise[j] = size_of(row[size + 2]) + UNIT_ROUNDOFF * size_of(self.trial[j])
        self.iterations += 1

    def random_phase(self) -> complex:
        self.turn *= _CHIRP
        self.phase *= self.turn
        return self.phase

    def finish(self, errors: Vector) -> bool:
        """Move to t = 0 if the tangent points to a regular root there, and give its `errors`."""
        for j, z in enumerate(self.z):
            self.trial[j] = z - self.tangent[j]
        for _ in range(TRACKING.refinements):
            self.newton(0j)
            settled = True
            for j, z in enumerate(self.trial):
                noise = TRACKING.margin * max(self.noise[j], self.first_noise[j])
                miss = size_of(self.z[j] - self.tangent[j] - z)
                if not miss <= TRACKING.heading * size_of(self.tangent[j]) + noise:
                    return False
                settled = settled and size_of(self.move[j]) <= noise
            if settled:
                break
        for sample in range(TRACKING.probes):
            self.newton(0j)
            for j, noise in enumerate(self.noise):
                errors[j] = max(noise + size_of(self.move[j]), errors[j] if sample else 0.0)
        root = [z for z in self.trial]  # noqa: C416
        if not self.attracts(root, errors):
            return False
        _copy(root, self.z)
        return True

    def attracts(self, root: list[complex], errors: Vector) -> bool:
        """Whether Newton's method undoes pushes well beyond the root's errors.

        Each push repeats what remained of the last, and so turns to the least stable direction.
        """
        reach = [
            TRACKING.margin * (error + UNIT_ROUNDOFF * size_of(self.z[j])) + _TINY
            for j, error in enumerate(errors)
        ]
        push = [length * self.random_phase() for length in reach]
        for _ in range(TRACKING.probes):
            for j, z in enumerate(root):
                self.trial[j] = z + push[j]
            self.newton(0j)
            remaining = _TINY
            for j, z in enumerate(root):
                share = abs((self.trial[j] - z) / reach[j])
                if not (share < TRACKING.contraction and errors[j] < TRACKING.vague):
                    return False
                remaining = max(remaining, share)
            for j, z in enumerate(root):
                push[j] = (self.trial[j] - z) / remaining
        return True


def _begin(circuit: Circuit, z: list[complex], s: float, tolerance: float) -> _Path:
    n, step = len(z), TRACKING.first_step
    path = _Path(
        circuit, tolerance, s, z, [0j] * n, step, [0j] * n, [0j] * n, [0j] * n,
        [0j] * n, [0j] * n, [0.0] * n, [0j] * n, [0j] * n, [0.0] * n,
    )  # fmt: skip
    path.settle(1)
    for j, v in enumerate(path.tangent):  # a straight past, so the first prediction is Euler's
        path.last_z[j], path.last_tangent[j] = z[j] - step * v, v
    return path


def _solve(matrix: PointMatrix, noise: Vector) -> None:
    """Turn [A B] into A⁻¹B in B's place. Pivots are large beside their own row's noise."""
    size, width = matrix.shape
    for k in range(size):
        best, largest = k, 0.0
        for i in range(k, size):
            if (merit := size_of(matrix[i, k]) / (noise[i] + _TINY)) > largest:
                best, largest = i, merit
        pivot, other, inverse = matrix[k], matrix[best], _inverse(matrix[best, k])
        noise[best] = noise[k]
        for j in range(k, width):
            other[j], pivot[j] = pivot[j], other[j] * inverse
        for i in range(k + 1, size):
            row = matrix[i]
            if (factor := row[k]) != 0:
                for j in range(k + 1, width):
                    row[j] -= factor * pivot[j]
    for k in range(size - 2, -1, -1):
        row = matrix[k]
        for j in range(size, width):
            total = row[j]
            for i in range(k + 1, size):
                total -= row[i] * matrix[i, j]
            row[j] = total


def _inverse(z: complex) -> complex:
    """1/z without squaring z, which may be tiny."""
    scale = 1 / size_of(z) if z != 0 else math.nan
    z *= scale
    return z.conjugate() * (scale / (z.real**2 + z.imag**2))


def _exp(z: complex) -> complex:
    modulus = math.exp(min(z.real, 700.0))
    return cmath.rect(modulus, z.imag) if z.imag != 0 else complex(modulus, 0)


def _copy(source: list[complex], target: list[complex]) -> None:
    for j, z in enumerate(source):
        target[j] = z
