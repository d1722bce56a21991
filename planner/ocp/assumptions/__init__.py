"""Which assumptions of the paper's Proposition 4.1 does an OCP^λ meet?

Each is first argued from the expression graph by interval arithmetic, for all states and controls
and the given parameters. What that leaves open is tried on sampled paths.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from planner import checks
from planner.checks import InputError
from planner.continuation.status import Status
from planner.native.buffers import SYMBOLIC
from planner.ocp.assumptions import constraints, end_point, smoothness
from planner.ocp.assumptions.report import AssumptionReport, Finding, Standing
from planner.ocp.assumptions.sampled_problem import SampledProblem
from planner.ocp.homotopy import Homotopy
from planner.ocp.problem import OCP
from planner.ocp.solver import Solver
from planner.ocp.stages import Stages

__all__ = [
    "AssumptionReport",
    "Finding",
    "Report",
    "Standing",
    "check_assumptions",
    "check_homotopy",
]

Report = AssumptionReport  # its released name


def check_assumptions(
    ocp: OCP | Stages | Solver,
    start: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    seed: int = 0,
    samples: int = 40,
    **query: Any,
) -> AssumptionReport:
    """Report which assumptions of the convergence theorem a problem meets.

    This solves it once, for (A2′) and (A6).

    Args:
        ocp: The problem, or its `Solver`.
        start: The first state.
        parameters: The values of the problem's parameters, by name.
        seed: Of the solve and of the sampled paths.
        samples: How many random paths try what interval arithmetic leaves open.
        **query: Further options of `Solver.solve`, such as a guess or a time limit.

    Returns:
        A verdict and a reason for each assumption.

    Raises:
        InputError: If an argument is malformed.
    """
    if not isinstance(ocp, OCP | Stages | Solver):
        raise InputError(f"ocp: expected an OCP, got {type(ocp).__name__}")
    solver = ocp if isinstance(ocp, Solver) else Solver(ocp, compiled=False)
    solution = solver.solve(start, parameters=parameters, seed=seed, **query)
    homotopy = solver.homotopy
    return check_homotopy(
        homotopy, solved=solution.status is Status.SOLVED, seed=seed, samples=samples
    )


def check_homotopy(
    homotopy: Homotopy, *, solved: bool, seed: int = 0, samples: int = 40
) -> AssumptionReport:
    """Report on the query that is written into `homotopy`, which is left as it is.

    Paths are sampled around its controls. If `solved`, its arrays hold the end of a curve.
    """
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    with SYMBOLIC, np.errstate(all="ignore"):
        problem = SampledProblem(homotopy, rng, checks.count("samples", samples, at_most=10_000))
        return AssumptionReport({
            "A1′": smoothness.smooth(problem),
            "A2′": end_point.feasible(problem, solved),
            "A3′": constraints.bounded(problem),
            "A4′": constraints.tightening(problem),
            "A2": constraints.convex_or_absent(problem),
            "A6": end_point.regular(problem, solved),
        })  # fmt: skip
