"""The Riccati recursion: the only part of a Newton step that goes from stage to stage."""

import casadi as ca

from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import Quadratic, Tape, applied, eliminate, serial, symmetric


def recursion(to_go: Quadratic, model: Tape, dynamics: Tape) -> list[StageFunction]:
    """The backward and the forward sweep of a linear-quadratic problem.

    `model` holds a stage's upper Hessian and gradient in (dx, du), then its negative pivots and its
    squared residual, which the scalars of `to_go` sum up. `dynamics` holds the matrices of
    dy = AB·(dx, du) + shift.
    """
    (hessian, gradient, counts), (AB, shift) = model.matrices, dynamics.matrices
    P, p, n = to_go.hessian, to_go.gradient, AB.size1()
    gain, P, p, negative = eliminate(
        symmetric(hessian + AB.T @ (P @ AB)), gradient + AB.T @ (P @ shift + p), n
    )
    gains, dx = Tape(gain), ca.SX.sym("dx", n, 2)
    earlier = to_go.pack(P, p, to_go.scalars + counts + ca.vertcat(negative, 0))
    du = applied(gains.matrices[0], dx)
    return [
        serial("backward", [to_go.packed, model.read, dynamics.read], [earlier, gains.written]),
        serial("forward", [dx, gains.read, dynamics.read], [AB @ ca.vertcat(dx, du) + shift, du]),
    ]
