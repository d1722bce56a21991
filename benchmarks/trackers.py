"""The cost of each tracker on classic systems of equations: python -m benchmarks.trackers

Every tracker follows the same curve, that of λF(x) + (1-λ)(x - a), once and with no restart.
For Powell's singular function that curve is unbounded, and F(x) - (1-λ)F(a) takes its place.
The exponential-cosine system is Watson's. The others are in the collection of Moré, Garbow and
Hillstrom, apart from Bratu's boundary value problem.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.continuation.augmented_jacobian import AugmentedJacobian
from planner.continuation.euler_newton import EulerNewton
from planner.continuation.fixed_step import FixedStep
from planner.continuation.following import Zero, track
from planner.continuation.normal_flow import NormalFlow
from planner.continuation.ode_flow import OdeFlow
from planner.continuation.tracking import Tracker

# The defaults of the first two suit planning, where only the end of a curve matters.
TRACKERS: dict[str, Tracker] = {
    "EulerNewton": EulerNewton(closeness=1e-4, longest_step=0.1, max_iterations=20_000),
    "FixedStep": FixedStep(step=0.02),
    "NormalFlow": NormalFlow(),
    "AugmentedJacobian": AugmentedJacobian(),
    "OdeFlow": OdeFlow(),
}


def brown(x: Any) -> Any:
    n, product = x.numel(), 1
    for entry in ca.vertsplit(x):
        product *= entry
    return ca.vertcat(product - 1, x[1:] + ca.sum1(x) - (n + 1))


def exponential_cosine(x: Any) -> Any:
    return x - ca.exp(ca.cos(ca.DM(range(1, x.numel() + 1)) * ca.sum1(x)))


def freudenstein_roth(x: Any) -> Any:
    return ca.vertcat(
        x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1], x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1]
    )


def powell_singular(x: Any) -> Any:
    return ca.vertcat(
        x[0] + 10 * x[1],
        (x[1] - 2 * x[2]) ** 2,
        5**0.5 * (x[2] - x[3]),
        10**0.5 * (x[0] - x[3]) ** 2,
    )


def broyden_tridiagonal(x: Any) -> Any:
    left, right = _neighbours(x)
    return (3 - 2 * x) * x - left - 2 * right + 1


def boundary_value(x: Any) -> Any:
    h = 1 / (x.numel() + 1)
    t = h * ca.DM(range(1, x.numel() + 1))
    return 2 * x - sum(_neighbours(x)) + h**2 * (x + t + 1) ** 3 / 2


def bratu(x: Any) -> Any:
    return 2 * x - sum(_neighbours(x)) - 3 * ca.exp(x) / (x.numel() + 1) ** 2


def _neighbours(x: Any) -> tuple[Any, Any]:
    return ca.vertcat(0, x[:-1]), ca.vertcat(x[1:], 0)


class Classic(NamedTuple):
    function: Callable[[Any], Any]
    start: list[float]
    newton: bool = False


SYSTEMS = {
    **{f"Brown almost-linear, {n}": Classic(brown, [0.0] * n) for n in (5, 25, 50)},
    **{f"exponential-cosine, {n}": Classic(exponential_cosine, [0.0] * n) for n in (2, 5, 8, 10)},
    "Freudenstein-Roth, 2": Classic(freudenstein_roth, [0.5, -2]),
    "Powell singular, 4": Classic(powell_singular, [3, -1, 0, 1], newton=True),
    "Broyden tridiagonal, 30": Classic(broyden_tridiagonal, [-1.0] * 30),
    "discrete boundary value, 30": Classic(boundary_value, [0.0] * 30),
    "Bratu, 30": Classic(bratu, [0.0] * 30),
}


def follow(classic: Classic, tracker: Tracker, **options: Any) -> Zero:
    lam, x = ca.SX.sym("lam"), ca.SX.sym("x", len(classic.start))
    f, a = classic.function(x), ca.DM(classic.start)
    rho = lam * f + (1 - lam) * (f - classic.function(a) if classic.newton else x - a)
    return track(rho, variables=(lam, x), start=classic.start, tracker=tracker, **options).run()


OPENING = """## Trackers on classic systems

Each row is one curve of λF(x) + (1-λ)(x - a), with no restart. For Powell's function that curve is
unbounded, and the row uses F(x) - (1-λ)F(a). The first two trackers are set for winding curves:
`EulerNewton(closeness=1e-4, longest_step=0.1, max_iterations=20_000)` and `FixedStep(step=0.02)`.
The others have their defaults. Turning points are the most that any tracker saw, since a long step
can pass over a close pair. `AugmentedJacobian` also evaluates ρ alone several times a step.
"""


def run() -> str:
    lines = [OPENING]
    lines.append(f"| System, unknowns | Turning points | {' | '.join(TRACKERS)} |")
    lines.append("|---" + "|--:" * (1 + len(TRACKERS)) + "|")
    follow(SYSTEMS["Bratu, 30"], OdeFlow())  # imports SciPy
    residuals = []
    for name, classic in SYSTEMS.items():
        cells, turns = [], set()
        for tracker in TRACKERS.values():
            seconds = []
            for _ in range(3):
                begun = time.process_time()
                zero = follow(classic, tracker)
                seconds.append(time.process_time() - begun)
            cost = f"{zero.stats['steps']} / {zero.stats['iterations']} / {1e3 * min(seconds):.0f}"
            cells.append(cost if zero.status == "solved" else zero.status)
            turns.add(zero.stats["turning_points"])
            residuals.append(zero.residual)
        lines.append(f"| {name} | {max(turns)} | {' | '.join(cells)} |")
    lines.append("\nSteps / Jacobians / milliseconds of CPU time.")
    lines.append(f"Largest residual: {np.max(residuals):.1e}")
    return "\n".join(lines)


if __name__ == "__main__":
    print(run())
