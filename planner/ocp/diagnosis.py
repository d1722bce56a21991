"""Explain a failed curve in the user's own terms."""

import casadi as ca
import numpy as np

from planner.ocp.homotopy import Homotopy


def not_finite(homotopy: Homotopy) -> str | None:
    """Name the first term whose value or derivatives are not finite on the current path."""
    stages, states = homotopy.stages.flat, homotopy.states
    lam, x, u, y, p, q = stages.step.sx_in()
    motion = ca.vertsplit(stages.transition(x, u, p, q))
    on_steps = ca.vertsplit(ca.vertcat(*stages.step(lam, x, u, y, p, q)))
    at_end = ca.vertsplit(ca.vertcat(*stages.end(lam, y, p)))
    names = [f"dynamics[{i}]" for i in range(len(motion))]
    names += [*stages.cost_names, *stages.row_names, *stages.end_cost_names, *stages.end_row_names]
    probes = [
        ca.vertcat(term, *(ca.sumsqr(part) for part in ca.hessian(term, ca.vertcat(x, u, y))[::-1]))
        for term in [*motion, *on_steps, *at_end]
    ]
    probe = ca.Function("probe", [lam, x, u, y, p, q], [ca.horzcat(*probes)])
    for k in range(homotopy.steps):
        parameters = homotopy.global_params, homotopy.stage_params[k]
        given = 1, states[k], homotopy.controls[k], states[k + 1], *parameters
        try:
            values = probe(*given)
        except RuntimeError:
            return f"an integrator or a solver inside the problem fails at step {k}"
        count = len(names) - (len(at_end) if k < homotopy.steps - 1 else 0)
        for term, order in np.argwhere(~np.isfinite(values.full().T[:count])):
            part = ("", "the gradient of ", "the Hessian of ")[order]
            where = f"step {k}" if term < len(names) - len(at_end) else "the final state"
            return f"{part}{names[term]} is not finite at {where}"
    return None


def tightest(homotopy: Homotopy) -> str | None:
    """Name the constraint with the largest multiplier."""
    stages = homotopy.stages.flat
    on_steps, at_end = np.abs(homotopy.multipliers), np.abs(homotopy.end_multipliers)
    if at_end.max(initial=0) > on_steps.max(initial=0):
        return f"the largest multiplier is that of {stages.end_row_names[at_end.argmax()]}"
    if not on_steps.size:
        return None
    step, row = divmod(int(on_steps.argmax()), on_steps.shape[1])
    return f"the largest multiplier is that of {stages.row_names[row]} at step {step}"
