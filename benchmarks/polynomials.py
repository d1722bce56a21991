"""All roots of standard polynomial systems: counts over seeds, and time beside POLSYS_PLP."""

import math
import statistics
import time
from importlib.util import find_spec

import casadi as ca
import numpy as np

import planner
from benchmarks.markdown import table
from benchmarks.results import Section, Settings
from planner.continuation.polynomial.expansion import polynomials
from scenarios import six_joint_arm

SEEDS, CYCLIC_7_SECONDS = 20, 20
PEER_TOLERANCES = 1e-8, 1e-14, 0.0  # tracking, final and singular, as in the peer's own tests


def cyclic(size: int) -> tuple[ca.SX, list[ca.SX]]:
    x = ca.SX.sym("x", size)
    sums = [
        sum(math.prod(x[(i + j) % size] for j in range(length)) for i in range(size))
        for length in range(1, size)
    ]
    return x, [*sums, math.prod(x.elements()) - 1]


def katsura(order: int) -> tuple[ca.SX, list[ca.SX]]:
    x, span = ca.SX.sym("x", order + 1), range(-order, order + 1)
    sums = [
        sum(x[abs(i)] * x[abs(m - i)] for i in span if abs(m - i) <= order) - x[m]
        for m in range(order)
    ]
    return x, [*sums, sum(x[abs(i)] for i in span) - 1]


def noon(size: int) -> tuple[ca.SX, list[ca.SX]]:
    x = ca.SX.sym("x", size)
    return x, [x[i] * (ca.sumsqr(x) - x[i] ** 2) - 1.1 * x[i] + 1 for i in range(size)]


# Each system, and its number of isolated roots.
SYSTEMS = {
    "cyclic-5": (lambda: cyclic(5), 70),
    "cyclic-6": (lambda: cyclic(6), 156),
    "cyclic-7": (lambda: cyclic(7), 924),
    "Katsura-8": (lambda: katsura(8), 256),
    "Noonburg-5": (lambda: noon(5), 233),
    "six-joint arm": (lambda: six_joint_arm.equations(six_joint_arm.ARM, six_joint_arm.POSE), 16),
}


def peer(x: ca.SX, equations: list[ca.SX], roots) -> tuple[int, float]:
    """How many of our `roots` POLSYS_PLP finds from the same partition, and its CPU time."""
    from pypolsys import polsys, utils

    system = polynomials("equations", ca.vertcat(*equations), ca.vec(x))
    counts = np.array([len(p.coefficients) for p in system], dtype=np.int32)
    coefficients = np.hstack([p.coefficients for p in system]).astype(complex)
    exponents = np.vstack([p.exponents for p in system]).astype(np.int32)
    groups = [[j + 1 for j in group] for group in roots.partition]
    begun = time.process_time()
    polsys.init_poly(len(system), counts, coefficients, exponents)
    polsys.init_partition(*utils.make_mh_part(len(system), groups))
    polsys.solve(*PEER_TOLERANCES)
    seconds, ends = time.process_time() - begun, polsys.myroots[:-1].T
    misses = (np.abs(ends - root).max(axis=1) / np.abs(root).max() for root in roots.solutions)
    return sum(np.nanmin(miss) < 1e-6 for miss in misses), seconds


def section(settings: Settings) -> Section:
    seeds = 2 if settings.quick else SEEDS
    has_peer, rows, targets, held = find_spec("pypolsys") is not None, [], [], []
    planner.solve_polynomials(*cyclic(3))  # loads the machine code
    for name, (build, expected) in list(SYSTEMS.items())[: 1 if settings.quick else None]:
        system, seconds, right, repeated = build(), [], 0, 0
        for seed in range(seeds):
            begun = time.process_time()
            roots = planner.solve_polynomials(*system, seed=seed)
            seconds.append(time.process_time() - begun)
            right += roots.status == "solved" and len(roots.solutions) == expected
            repeated += roots.stats["attempts"] > 1
        typical, theirs = statistics.median(seconds), ["not run"] * 2
        if has_peer:
            found, took = peer(*system, roots)
            theirs = [found, f"{took / typical:.1f}"]
        counts = len(roots.paths), expected, len(roots.real), f"{right} of {seeds}", repeated
        rows.append([name, *counts, f"{typical:.2f}", *theirs])
        held.append(right == seeds)
        if name == "cyclic-7":
            target = f"cyclic-7's 924 roots in under {CYCLIC_7_SECONDS} s"
            met = held[-1] and max(seconds) < CYCLIC_7_SECONDS
            targets.append((target, f"{max(seconds):.1f} s at the slowest", met))
    targets.append(
        (
            f"Root counts hold over {seeds} seeds",
            f"on {sum(held)} of {len(held)} systems",
            all(held),
        )
    )
    header = ["System", "Paths", "Roots", "Real", "Seeds right", "Seeds restarted", "Seconds"]
    return Section(
        "Polynomial systems",
        [
            "`solve_polynomials` with its defaults. Seconds are the median CPU time of the whole "
            "call. The peer is POLSYS_PLP, in Fortran (`pip install pypolsys`). It is run once on "
            f"each system, with our partition and a tracking tolerance of {PEER_TOLERANCES[0]:g}. "
            "A root counts as the peer's if one of its paths ends within 1e-6 of it.",
            table([*header, "Peer's roots", "Peer's time / ours"], rows),
        ],
        targets,
    )
