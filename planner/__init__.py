"""Optimal-control path planning by probability-one homotopy.

Names are imported on first use, so that a short script pays only for what it touches.
"""

import importlib
from typing import Any

_MODULES = {
    "checks": "InputError",
    "compare.batch": "plan_many",
    "compare.campaign": "run_comparison",
    "compare.comparison": "Comparison",
    "continuation.euler_newton": "EulerNewton",
    "continuation.fixed_step": "FixedStep",
    "continuation.minimization": "minimize",
    "continuation.paths": "SolutionPath solution_path",
    "continuation.status": "Status",
    "formats": "load load_obstacles load_plan save_plan",
    "ocp.assumptions": "check_assumptions",
    "ocp.paths": "control_path",
    "ocp.problem": "OCP",
    "ocp.solver": "Solution Solver",
    "planning.mpc": "MPC simulate",
    "planning.planner": "Planner plan",
    "planning.result": "Plan",
    "planning.scenario": "Goal Horizon Objective Scenario",
    "plotting.closed_loop": "plot_run",
    "plotting.paths": "plot_solution_path",
    "plotting.picture": "plot",
    "robots": "models",
    "robots.body": "Part",
    "robots.robot": "Limit Robot",
    "world.shapes": "Circle Ellipse Grid Polygon box",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'planner' has no attribute {name!r}")
    home = f"planner.{_HOMES[name]}"
    value = getattr(importlib.import_module(home), name, None)
    globals()[name] = value or importlib.import_module(f"{home}.{name}")
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
