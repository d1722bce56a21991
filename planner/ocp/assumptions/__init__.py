"""Which assumptions of the paper's Proposition 4.1 does an OCP^λ meet?

Each is first argued from the expression graph by interval arithmetic, for all states and controls
and the given parameters. What that leaves open is tried on sampled paths.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from planner import checks
from planner.checks import InputError
from planner.native.buffers import SYMBOLIC
from planner.ocp.assumptions import constraints, end_point, smoothness
from planner.ocp.assumptions.report import Finding, Report, Verdict
from planner.ocp.assumptions.subject import Subject
from planner.ocp.homotopy import Homotopy
from planner.ocp.problem import OCP
from planner.ocp.solver import Solver
from planner.ocp.stages import Stages

__all__ = ["Finding", "Report", "Verdict", "check_assumptions", "check_homotopy"]


def check_assumptions(
    ocp: OCP | Stages | Solver,
    start: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    seed: int = 0,
    samples: int = 40,
    **query: Any,
) -> Report:
    """Report on `ocp` from the state `start`. This solves it once, for (A2′) and (A6).

    Pass a `Solver` if the problem needs its scales. `query` holds further options of
    `Solver.solve`, such as a guess or a time limit.
    """
    if not isinstance(ocp, OCP | Stages | Solver):
        raise InputError(f"ocp: expected an OCP, got {type(ocp).__name__}")
    solver = ocp if isinstance(ocp, Solver) else Solver(ocp, compiled=False)
    solution = solver.solve(start, parameters=parameters, seed=seed, **query)
    homotopy = solver.homotopy
    return check_homotopy(homotopy, solved=solution.status == "solved", seed=seed, samples=samples)


def check_homotopy(homotopy: Homotopy, *, solved: bool, seed: int = 0, samples: int = 40) -> Report:
    """Report on the query that is written into `homotopy`, which is left as it is.

    Paths are sampled around its controls. If `solved`, its arrays hold the end of a curve.
    """
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    with SYMBOLIC, np.errstate(all="ignore"):
        subject = Subject(homotopy, rng, checks.count("samples", samples, at_most=10_000))
        return Report({
            "A1′": smoothness.smooth(subject),
            "A2′": end_point.feasible(subject, solved),
            "A3′": constraints.bounded(subject),
            "A4′": constraints.tightening(subject),
            "A2": constraints.easy_at_first(subject),
            "A6": end_point.regular(subject, solved),
        })  # fmt: skip
