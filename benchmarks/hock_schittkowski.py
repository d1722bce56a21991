"""`minimize` beside IPOPT on Hock-Schittkowski problems: python -m benchmarks.hock_schittkowski

The problems, starts and optima are from W. Hock and K. Schittkowski, Test Examples for Nonlinear
Programming Codes (1981). Inequalities are written as there, ≥ 0. IPOPT has its default options
and gets the bounds as bounds; `minimize` gets them as inequalities.
"""

import inspect
import time
from collections import Counter
from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from casadi import exp, log, sin, sqrt

from benchmarks.markdown import table
from benchmarks.results import Section, Settings
from planner.continuation.minimization import Minimum, minimize
from planner.continuation.program_maps import MAPS


class Problem(NamedTuple):
    """`terms` returns the cost, the inequalities and the equalities."""

    terms: Callable[..., tuple[Any, list[Any], list[Any]]]
    start: Sequence[float]
    optimum: float
    lower: Any
    upper: Any

    def expressions(self) -> tuple[Any, Any, Any, Any]:
        """x, the cost, the inequalities ≤ 0 with the bounds last, and the equalities."""
        x = ca.SX.sym("x", len(self.start))
        cost, positive, zero = self.terms(*ca.vertsplit(x))
        bounds = [low - x[i] for i, low in enumerate(self.lower) if low > -inf]
        bounds += [x[i] - high for i, high in enumerate(self.upper) if high < inf]
        none = ca.SX(0, 1)
        return x, cost, ca.vertcat(none, *(-g for g in positive), *bounds), ca.vertcat(none, *zero)

    def solve(self, **options: Any) -> Minimum:
        x, cost, g, h = self.expressions()
        return minimize(x, cost, guess=self.start, inequalities=g, equalities=h, **options)

    def ipopt(self) -> tuple[bool, float, int]:
        """Whether it succeeded, its cost, and its iterations."""
        x = ca.SX.sym("x", len(self.start))
        cost, positive, zero = self.terms(*ca.vertsplit(x))
        quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
        nlp = {"x": x, "f": cost, "g": ca.vertcat(*positive, *zero)}
        solver = ca.nlpsol("peer", "ipopt", nlp, quiet | {"show_eval_warnings": False})
        highest = [inf] * len(positive) + [0] * len(zero)
        found = solver(x0=self.start, lbx=self.lower, ubx=self.upper, lbg=0, ubg=highest)
        return solver.stats()["success"], float(found["f"]), solver.stats()["iter_count"]

    def is_optimal(self, cost: float) -> bool:
        """As good as the published value, to the digits that it can be trusted to."""
        return cost <= self.optimum + 1e-6 * max(1, abs(self.optimum))


PROBLEMS: dict[str, Problem] = {}


def problem(start: Any, optimum: float, lower: Any = -inf, upper: Any = inf) -> Callable[..., Any]:
    def register(terms: Any) -> None:
        size = len(inspect.signature(terms).parameters)
        x0, low, high = (np.broadcast_to(v, size).tolist() for v in (start, lower, upper))
        PROBLEMS[terms.__name__.upper()] = Problem(terms, x0, optimum, low, high)

    return register


@problem([-1.2, 1], 0)
def hs6(x1, x2):
    return (1 - x1) ** 2, [], [10 * (x2 - x1**2)]


@problem(2, -(3**0.5))
def hs7(x1, x2):
    return log(1 + x1**2) - x2, [], [(1 + x1**2) ** 2 + x2**2 - 4]


@problem(2, 9 - 2.875 * 7**0.5)
def hs14(x1, x2):
    return (x1 - 2) ** 2 + (x2 - 1) ** 2, [1 - x1**2 / 4 - x2**2], [x1 - 2 * x2 + 1]


@problem([-2, 1], 306.5, upper=[0.5, inf])
def hs15(x1, x2):
    return 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2, [x1 * x2 - 1, x1 + x2**2], []


@problem(2, 5, [2, 0], 50)
def hs18(x1, x2):
    return 0.01 * x1**2 + x2**2, [x1 * x2 - 25, x1**2 + x2**2 - 25], []


@problem([3, 1], 2, -50, 50)
def hs23(x1, x2):
    positive = [x1 + x2 - 1, x1**2 + x2**2 - 1, 9 * x1**2 + x2**2 - 9, x1**2 - x2, x2**2 - x1]
    return x1**2 + x2**2, positive, []


@problem([-2.6, 2, 2], 0)
def hs26(x1, x2, x3):
    return (x1 - x2) ** 2 + (x2 - x3) ** 4, [], [(1 + x2**2) * x1 + x3**4 - 3]


@problem(2, 0.04)
def hs27(x1, x2, x3):
    return 0.01 * (x1 - 1) ** 2 + (x2 - x1**2) ** 2, [], [x1 + x3**2 + 1]


@problem([0.1, 0.7, 0.2], 1, 0)
def hs32(x1, x2, x3):
    return (
        (x1 + 3 * x2 + x3) ** 2 + 4 * (x1 - x2) ** 2,
        [6 * x2 + 4 * x3 - x1**3 - 3],
        [1 - x1 - x2 - x3],
    )


@problem(2, -1)
def hs39(x1, x2, x3, x4):
    return -x1, [], [x2 - x1**3 - x3**2, x1**2 - x2 - x4**2]


@problem(0.8, -0.25)
def hs40(x1, x2, x3, x4):
    return -x1 * x2 * x3 * x4, [], [x1**3 + x2**2 - 1, x1**2 * x4 - x3, x4**2 - x2]


@problem(0, -44)
def hs43(x1, x2, x3, x4):
    cost = x1**2 + x2**2 + 2 * x3**2 + x4**2 - 5 * x1 - 5 * x2 - 21 * x3 + 7 * x4
    positive = [
        8 - x1**2 - x2**2 - x3**2 - x4**2 - x1 + x2 - x3 + x4,
        10 - x1**2 - 2 * x2**2 - x3**2 - 2 * x4**2 + x1 + x4,
        5 - 2 * x1**2 - x2**2 - x3**2 - 2 * x1 + x2 + x4,
    ]
    return cost, positive, []


@problem(2, 961.7151721, 0)
def hs63(x1, x2, x3):
    return (
        1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3,
        [],
        [8 * x1 + 14 * x2 + 7 * x3 - 56, x1**2 + x2**2 + x3**2 - 25],
    )


@problem([1, 5, 5, 1], 17.0140173, 1, 5)
def hs71(x1, x2, x3, x4):
    return (
        x1 * x4 * (x1 + x2 + x3) + x3,
        [x1 * x2 * x3 * x4 - 25],
        [x1**2 + x2**2 + x3**2 + x4**2 - 40],
    )


@problem(1, 29.894378, 0)
def hs73(x1, x2, x3, x4):
    spread = sqrt(0.28 * x1**2 + 0.19 * x2**2 + 20.5 * x3**2 + 0.62 * x4**2)
    cost = 24.55 * x1 + 26.75 * x2 + 39 * x3 + 40.5 * x4
    positive = [
        2.3 * x1 + 5.6 * x2 + 11.1 * x3 + 1.3 * x4 - 5,
        12 * x1 + 11.9 * x2 + 41.8 * x3 + 52.1 * x4 - 21 - 1.645 * spread,
    ]
    zero = [x1 + x2 + x3 + x4 - 1]
    return cost, positive, zero


@problem(0, 5126.4981, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55])
def hs74(x1, x2, x3, x4):
    cost = 3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3
    positive = [x4 - x3 + 0.55, x3 - x4 + 0.55]
    zero = [
        1000 * (sin(-x3 - 0.25) + sin(-x4 - 0.25)) + 894.8 - x1,
        1000 * (sin(x3 - 0.25) + sin(x3 - x4 - 0.25)) + 894.8 - x2,
        1000 * (sin(x4 - 0.25) + sin(x4 - x3 - 0.25)) + 1294.8,
    ]
    return cost, positive, zero


@problem(2, 0.24150513)
def hs77(x1, x2, x3, x4, x5):
    cost = (x1 - 1) ** 2 + (x1 - x2) ** 2 + (x3 - 1) ** 2 + (x4 - 1) ** 4 + (x5 - 1) ** 6
    return cost, [], [x1**2 * x4 + sin(x4 - x5) - 2 * 2**0.5, x2 + x3**4 * x4**2 - 8 - 2**0.5]


@problem([1, 2, 0, 4, 0, 1, 1], 680.6300573)
def hs100(x1, x2, x3, x4, x5, x6, x7):
    cost = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    cost += 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    positive = [
        127 - 2 * x1**2 - 3 * x2**4 - x3 - 4 * x4**2 - 5 * x5,
        282 - 7 * x1 - 3 * x2 - 10 * x3**2 - x4 + x5,
        196 - 23 * x1 - x2**2 - 6 * x6**2 + 8 * x7,
        -4 * x1**2 - x2**2 + 3 * x1 * x2 - 2 * x3**2 - 5 * x6 + 11 * x7,
    ]
    return cost, positive, []


@problem(
    [5000, 5000, 5000, 200, 350, 150, 225, 425],
    7049.330923,
    [100, 1000, 1000] + [10] * 5,
    [10000] * 3 + [1000] * 5,
)
def hs106(x1, x2, x3, x4, x5, x6, x7, x8):
    cost = x1 + x2 + x3
    positive = [
        1 - 0.0025 * (x4 + x6),
        1 - 0.0025 * (x5 + x7 - x4),
        1 - 0.01 * (x8 - x5),
        x1 * x6 - 833.33252 * x4 - 100 * x1 + 83333.333,
        x2 * x7 - 1250 * x5 - x2 * x4 + 1250 * x4,
        x3 * x8 - 1250000 - x3 * x5 + 2500 * x5,
    ]
    return cost, positive, []


@problem([2, 3, 5, 5, 1, 2, 7, 3, 6, 10], 24.3062091)
def hs113(x1, x2, x3, x4, x5, x6, x7, x8, x9, x10):
    cost = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2
    cost += (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2
    cost += 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    positive = [
        105 - 4 * x1 - 5 * x2 + 3 * x7 - 9 * x8,
        -10 * x1 + 8 * x2 + 17 * x7 - 2 * x8,
        8 * x1 - 2 * x2 - 5 * x9 + 2 * x10 + 12,
        -3 * (x1 - 2) ** 2 - 4 * (x2 - 3) ** 2 - 2 * x3**2 + 7 * x4 + 120,
        -5 * x1**2 - 8 * x2 - (x3 - 6) ** 2 + 2 * x4 + 40,
        -0.5 * (x1 - 8) ** 2 - 2 * (x2 - 4) ** 2 - 3 * x5**2 + x6 + 30,
        -(x1**2) - 2 * (x2 - 2) ** 2 + 2 * x1 * x2 - 14 * x5 + 6 * x6,
        3 * x1 - 6 * x2 - 12 * (x9 - 8) ** 2 + 7 * x10,
    ]
    return cost, positive, []


# Twelve more, many of them degenerate, badly scaled, or undefined outside their bounds.


@problem(-2, 1, 0)
def hs13(x1, x2):
    return (x1 - 2) ** 2 + x2**2, [(1 - x1) ** 3 - x2], []


@problem([20.1, 5.84], -6961.81381, [13, 0], 100)
def hs19(x1, x2):
    cost = (x1 - 10) ** 3 + (x2 - 20) ** 3
    return cost, [(x1 - 5) ** 2 + (x2 - 5) ** 2 - 100, 82.81 - (x2 - 5) ** 2 - (x1 - 6) ** 2], []


@problem([0, 0, 3], 2**0.5 - 6, 0, [inf, inf, 5])
def hs33(x1, x2, x3):
    return (
        (x1 - 1) * (x1 - 2) * (x1 - 3) + x3,
        [x3**2 - x2**2 - x1**2, x1**2 + x2**2 + x3**2 - 4],
        [],
    )


@problem(10, -3456, 0, 42)
def hs37(x1, x2, x3):
    return -x1 * x2 * x3, [72 - x1 - 2 * x2 - 2 * x3, x1 + 2 * x2 + 2 * x3], []


@problem([-3, -1, -3, -1], 0, -10, 10)
def hs38(x1, x2, x3, x4):
    cost = 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2 + 90 * (x4 - x3**2) ** 2 + (1 - x3) ** 2
    cost += 10.1 * ((x2 - 1) ** 2 + (x4 - 1) ** 2) + 19.8 * (x2 - 1) * (x4 - 1)
    return cost, [], []


@problem([0.5**0.5, 1.75, 0.5, 2, 2], 0)
def hs46(x1, x2, x3, x4, x5):
    return (
        (x1 - x2) ** 2 + (x3 - 1) ** 2 + (x4 - 1) ** 4 + (x5 - 1) ** 6,
        [],
        [x1**2 * x4 + sin(x4 - x5) - 1, x2 + x3**4 * x4**2 - 2],
    )


@problem([1, 2, 0, 0, 0, 2], 19 / 3, 0, [1, inf, inf, 1, inf, inf])
def hs55(x1, x2, x3, x4, x5, x6):
    cost = x1 + 2 * x2 + 4 * x5 + exp(x1 * x4)
    zero = [
        x1 + 2 * x2 + 5 * x5 - 6,
        x1 + x2 + x3 - 3,
        x4 + x5 + x6 - 2,
        x1 + x4 - 1,
        x2 + x5 - 2,
        x3 + x6 - 2,
    ]
    return cost, [], zero


@problem(0, -143.6461422)
def hs61(x1, x2, x3):
    return (
        4 * x1**2 + 2 * x2**2 + 2 * x3**2 - 33 * x1 + 16 * x2 - 24 * x3,
        [],
        [3 * x1 - 2 * x2**2 - 7, 4 * x1 - x3**2 - 11],
    )


@problem([0.7, 0.2, 0.1], -26272.51448, 0, 1)
def hs62(x1, x2, x3):
    total = 255 * log((x1 + x2 + x3 + 0.03) / (0.09 * x1 + x2 + x3 + 0.03))
    total += 280 * log((x2 + x3 + 0.03) / (0.07 * x2 + x3 + 0.03))
    total += 290 * log((x3 + 0.03) / (0.13 * x3 + 0.03))
    cost = -32.174 * total
    return cost, [], [x1 + x2 + x3 - 1]


@problem(1, 6299.842428, 1e-5)
def hs64(x1, x2, x3):
    return (
        5 * x1 + 50000 / x1 + 20 * x2 + 72000 / x2 + 10 * x3 + 144000 / x3,
        [1 - 4 / x1 - 32 / x2 - 120 / x3],
        [],
    )


@problem([-2, 2, 2, -1, -1], 0.0539498478, [-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3)
def hs80(x1, x2, x3, x4, x5):
    cost = exp(x1 * x2 * x3 * x4 * x5)
    zero = [x1**2 + x2**2 + x3**2 + x4**2 + x5**2 - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]
    return cost, [], zero


@problem([6, 3, 0.4, 0.2, 6, 6, 1, 0.5], 3.9511634396, 0.1, 10)
def hs104(x1, x2, x3, x4, x5, x6, x7, x8):
    cost = 0.4 * x1**0.67 * x7**-0.67 + 0.4 * x2**0.67 * x8**-0.67 + 10 - x1 - x2
    positive = [
        1 - 0.0588 * x5 * x7 - 0.1 * x1,
        1 - 0.0588 * x6 * x8 - 0.1 * x1 - 0.1 * x2,
        1 - 4 * x3 / x5 - 2 / (x3**0.71 * x5) - 0.0588 * x7 / x3**1.3,
        1 - 4 * x4 / x6 - 2 / (x4**0.71 * x6) - 0.0588 * x8 / x4**1.3,
        cost - 1,
        4.2 - cost,
    ]
    return cost, positive, []


def timed(solve: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the least CPU time of three calls in milliseconds, set-up included."""
    seconds = []
    for _ in range(3):
        begun = time.process_time()
        result = solve()
        seconds.append(time.process_time() - begun)
    return result, 1e3 * min(seconds)


OPENING = """Each map of `minimize` with five seeds, and its interior-point method, from the
standard starts. Bounds count as inequalities. The data file sets the default map beside IPOPT, both
with default options; its times are the least CPU time of three calls, set-up included."""
REMARKS = """\
- HS13's minimum is a cusp with no multipliers. `minimize` says it failed; IPOPT reports success
  at a slightly infeasible point.
- HS55's feasible set is a segment with a minimum at each end. Both solvers find the higher one.
- HS106's published value is slightly above what both solvers reach.
- IPOPT relaxes bounds by 1e-8, so some of its costs lie just below the optimum.
"""


def section(settings: Settings) -> Section:
    records = []
    for name, case in PROBLEMS.items():
        ours, our_time = timed(case.solve)
        (success, cost, iterations), peer_time = timed(case.ipopt)
        our_cost = f"{ours.cost:.9g}" if ours.status == "solved" else ours.status
        mine = our_cost, ours.kind, ours.stats["attempts"], ours.stats["iterations"], our_time
        theirs = f"{cost:.9g}" if success else "failed", iterations, peer_time
        records.append([name, f"{case.optimum:.9g}", *mine, *theirs])
    columns = ["problem", "published", "minimize", "kind", "curves", "Jacobians", "ms"]
    columns += ["IPOPT", "IPOPT iterations", "IPOPT ms"]
    tallies = [_tally(family, 5, map=family) for family in MAPS]
    tallies.append(_tally("interior-point", 1, method="interior-point"))
    header = ["Method", "Runs", "Solved", "At once", "At the published optimum", "Unsolved"]
    return Section(
        "Hock-Schittkowski problems",
        [
            OPENING,
            table(header, tallies),
            settings.data_file("hock-schittkowski", columns, records),
            REMARKS,
        ],
    )


def _tally(label: str, seeds: int, **options: Any) -> list[object]:
    runs = [
        (name, case, case.solve(seed=seed, **options))
        for name, case in PROBLEMS.items()
        for seed in range(seeds)
    ]
    solved = [(case, result) for _, case, result in runs if result.status == "solved"]
    first = sum(result.stats["attempts"] == 1 for _, result in solved)
    optimal = sum(case.is_optimal(result.cost) for case, result in solved)
    failures = Counter(name for name, _, result in runs if result.status != "solved")
    unsolved = ", ".join(f"{name} ({count})" for name, count in failures.items())
    return [label, len(runs), len(solved), first, optimal, unsolved]
