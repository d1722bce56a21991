"""The Newton step within one slot, in terms of its link's features alone.

A slot's multipliers and helper variables touch nothing but the features z, so they are eliminated
here. What remains is a quadratic in z, which the slots of a link add up. The stage then chains that
sum through the link once.
"""

import casadi as ca

from planner.continuation.complementarity import Complementarity
from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import Quadratic, Tape, applied, column, eliminate, parallel
from planner.ocp.kernels.rows import Rows, Settings
from planner.ocp.kernels.update import Directions


def link_sums(features: int) -> Quadratic:
    """What a link's slots add up. The scalars are negative pivots, ‖K‖², then ∂L/∂z."""
    return Quadratic(features, 2 + features)


def slot_functions(terms: ca.Function, complementarity: Complementarity) -> list[StageFunction]:
    """For a bank with these `terms`."""
    settings = Settings()
    _, z, context, helpers, numbers = terms.sx_in()
    size, count = z.numel(), helpers.numel()
    values = terms(settings.lam, z, context, helpers, numbers)
    inequalities = (False,) * values[1].numel()
    rows = Rows(settings, complementarity, ca.vertcat(z, helpers), values, inequalities)
    guess, tilt, weights, metric = (
        ca.SX.sym(name, count) for name in ("guess", "tilt", "weights", "metric")
    )
    uniform = [settings.lam, settings.packed]
    given = [column(z, context), numbers, rows.mu, helpers]

    system, sums = rows.condense(settings.pull(helpers, guess, tilt, weights)), link_sums(size)
    damping = ca.diagcat(ca.SX(size, size), ca.diag(settings.damping * weights))
    gain, hessian, gradient, negative = eliminate(system.hessian + damping, system.gradient, size)
    added = sums.pack(hessian, gradient, negative, system.residual, ca.gradient(rows.lagrangian, z))
    gains = Tape(gain)
    condense = parallel(
        "condense",
        [*uniform, weights],
        [*given, column(rows.b, rows.c, guess, tilt), sums.packed],
        [sums.packed + added, gains.written, system.recovery.written, system.slacks.written],
    )

    dz, products = ca.SX.sym("dz", size, 2), ca.SX.sym("products", 3)
    moves = applied(gains.matrices[0], dz)
    directions = Directions(rows, system, ca.vertcat(dz, moves), moves, metric, [metric])
    recover = parallel(
        "recover",
        [settings.packed, metric],
        [rows.mu, dz, gains.read, system.recovery.read, products],
        [products + directions.products, directions.tape.written],
    )

    (mu, relaxations, slope), slopes = rows.anchor(), ca.SX.sym("slopes", size)
    anchor = parallel(
        "anchor",
        uniform,
        [*given, rows.b, rows.c, slopes],
        [
            mu,
            column(relaxations, helpers, -slope[size:, 0] / (1 - settings.lam)),
            slopes + slope[:size],
        ],
    )
    return [condense, recover, directions.update("update"), anchor]
