"""One step of continuous dynamics, as an SX expression."""

from collections.abc import Callable

import casadi as ca
import numpy as np

Flow = Callable[[ca.SX, ca.SX], ca.SX]  # (state, time) -> the state's rate

_NEWTON_STEPS = 50  # on a stiff square, Newton's method first only halves its overshoot
_CONVERGED = 1e-8  # of the state; two more steps follow
_NEGLIGIBLE = 1e-14  # a shorter step is the last, whatever the state's size


def _euler(flow: Flow, x: ca.SX, time: ca.SX, h: ca.SX) -> ca.SX:
    return x + h * flow(x, time)


def _rk4(flow: Flow, x: ca.SX, time: ca.SX, h: ca.SX) -> ca.SX:
    k1 = flow(x, time)
    k2 = flow(x + h / 2 * k1, time + h / 2)
    k3 = flow(x + h / 2 * k2, time + h / 2)
    return x + h * ((k1 + 2 * (k2 + k3) + flow(x + h * k3, time + h)) * (1 / 6))


def _radau(flow: Flow, x: ca.SX, time: ca.SX, h: ca.SX) -> ca.SX:
    """Radau IIA with three stages: collocation of order 5, and L-stable."""
    nodes, powers = np.array(ca.collocation_points(3, "radau")), np.arange(3)
    integrals = nodes[:, None] ** (powers + 1) / (powers + 1)
    butcher = integrals @ np.linalg.inv(nodes[:, None] ** powers)
    moves = ca.SX.sym("moves", x.numel(), 3)
    rates = ca.horzcat(*(flow(x + moves[:, i], time + h * nodes[i]) for i in range(3)))
    residual = ca.vec(moves - h * rates @ butcher.T)
    return x + _root(residual, ca.vec(moves), ca.repmat(x, 3, 1))[-x.numel() :]


def _root(residual: ca.SX, unknowns: ca.SX, sizes: ca.SX) -> ca.SX:
    """The zero of `residual` that Newton's method finds from 0, or NaN.

    The search is hidden from differentiation. Two steps with its last Jacobian follow, and each
    makes one more order of derivatives exact.
    """
    others = ca.symvar(ca.vertcat(residual, sizes))
    given = ca.vertcat(*(symbol for symbol in others if not ca.depends_on(unknowns, symbol)))
    equations = ca.Function("equations", [unknowns, given], [residual])
    options = {"abstol": 1e-300, "abstolStep": _NEGLIGIBLE, "max_iter": _NEWTON_STEPS}
    newton = ca.rootfinder("newton", "fast_newton", equations, options | {"error_on_fail": False})
    inverse = ca.densify(ca.inv(ca.jacobian(residual, unknowns)))
    allowed = _CONVERGED * (ca.fabs(sizes) + ca.fabs(unknowns)) + _NEGLIGIBLE
    checked = ca.if_else(ca.fabs(inverse @ residual) <= allowed, unknowns, np.nan)
    check = ca.Function("check", [unknowns, given], [checked, inverse])
    values = ca.MX.sym("given", given.numel())
    hidden = {"never_inline": True, "is_diff_in": [False], "is_diff_out": [False, False]}
    search = ca.Function("search", [values], check(newton(0, values), values), hidden)
    # CasADi's forward mode gives NaN for a hidden call, but 0 behind a floor, which loses no digit.
    root, inverse = (ca.floor(part * 2.0**300) * 2.0**-300 for part in search(given))
    for _ in range(2):
        root -= inverse @ equations(root, given)
    return root


INTEGRATORS = {"rk4": _rk4, "euler": _euler, "radau": _radau}


def integrate(name: str, substeps: int, flow: Flow, x: ca.SX, time: ca.SX, dt: ca.SX) -> ca.SX:
    """The state after `dt`, in `substeps` equal steps of the named integrator."""
    h = dt / substeps
    for _ in range(substeps):
        x, time = INTEGRATORS[name](flow, x, time, h), time + h
    return ca.cse(x)
