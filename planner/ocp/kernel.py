"""One Moore-Penrose Newton step of the stagewise homotopy, as CasADi functions of one stage.

States and costates stay among the unknowns. With y = x_{k+1}, step k has the Lagrangian

    λ(σℓ + μᵀg) + (1-λ)(‖(u, y) - guess‖²_W / 2 + tiltᵀ(u, y)) + νᵀ(f(x, u) + (1-λ)d - y)

and the rows K(μ, s, (1-λ)c) = 0, where s = (1-λ)b - g. With unit weights on u, none on y, and
d = tilt = 0, the zero curve is that of the paper's ρ_a. An equality row has K = s + (1-λ)cμ.

K is diagonal in μ, so μ is eliminated first. One Riccati recursion then solves for two right-hand
sides, the residual and ∂ρ/∂λ, which give a particular step and the Jacobian's kernel. Projecting
one off the other is the Moore-Penrose step. The pivots carry the inertia of the reduced Hessian:
the parity of the negative ones is the sign of dλ/ds, and none at all means a minimum.
"""

from typing import Any, NamedTuple

import casadi as ca

from planner.continuation.complementarity import Complementarity
from planner.ocp.stages import Stages

# Scalars that steer the kernel. They are followed by the anchor weights W, then the weights of
# arc length, each for (u, y).
SETTINGS = ("firmness", "damping", "cost_weight", "multiplier_metric")
TOTALS = ("negative_pivots", "residual", "pp", "pt", "tt")
SUMMARY = ("distance", "residual", "negative_pivots", "strain")
STIFFEST = 1e9
# What counts as a strain of 1: how far below zero a pair (μ, s) goes, against its size, and how far
# one stage moves.
CROSSING, LOCAL_MOVE = 0.5, 0.33


class _Tape:
    """Carries the matrices that the forward sweep needs, without their zeros and constants."""

    def __init__(self, *matrices: ca.SX) -> None:
        entries: dict[int, tuple[ca.SX, ca.SX]] = {}

        def stand_in(entry: ca.SX) -> ca.SX:
            if entry.is_constant():
                return entry
            return entries.setdefault(entry.element_hash(), (entry, ca.SX.sym("tape")))[1]

        self.matrices = [
            ca.SX(matrix.sparsity(), _column(*(stand_in(ca.SX(e)) for e in matrix.nonzeros())))
            for matrix in matrices
        ]
        self.written, self.read = (_column(*(pair[i] for pair in entries.values())) for i in (0, 1))


class _Condensed(NamedTuple):
    """A stage's Newton system with μ eliminated. Right-hand sides have two columns."""

    hessian: ca.SX
    gradient: ca.SX
    residual: ca.SX  # ‖K‖²
    # ds = slack_rate - jacobian·dv, and dμ = offset - stiffness·ds
    recovery: tuple[ca.SX, ca.SX, ca.SX, ca.SX]
    slack: ca.SX
    smoothing: ca.SX


class _Stage:
    """What a step and the terminal stage have in common: a cost, rows and their multipliers."""

    def __init__(
        self, builder: "_Builder", variables: ca.SX, terms: Any, equalities: tuple[bool, ...]
    ) -> None:
        self.variables, self.equalities, self.builder = variables, equalities, builder
        costs, self.rows = terms
        self.cost = builder.cost_weight * ca.sum1(costs)
        self.mu, self.b, self.c = (ca.SX.sym(name, len(equalities)) for name in ("mu", "b", "c"))
        self.inequality = ca.DM([float(not equality) for equality in equalities])

    def lagrangian(self, mu: ca.SX) -> ca.SX:
        return self.builder.lam * (self.cost + ca.dot(mu, self.rows))

    def condense(self, lagrangian: ca.SX) -> _Condensed:
        lam, mu = self.builder.lam, self.mu
        slack, smoothing = (1 - lam) * self.b - self.rows, (1 - lam) * self.c
        K = self.builder.complementarity.rows(mu, slack, smoothing, self.equalities)
        # Rounding in the recursion grows with the stiffness, so damped steps cap it.
        compliance = 1 / (K.by_multiplier + ca.fmin(self.builder.damping, 1 / STIFFEST))
        stiffness = K.by_slack * compliance
        offset = ca.horzcat(-K.value * compliance, K.by_smoothing * self.c * compliance)
        slack_rate = ca.horzcat(ca.SX(*mu.shape), ca.jacobian(slack, lam))
        jacobian = ca.jacobian(self.rows, self.variables)
        hessian, gradient = ca.hessian(lagrangian, self.variables)
        weighted = ca.diag(lam * stiffness) @ jacobian
        gradient = ca.horzcat(gradient, ca.jacobian(gradient, lam))
        return _Condensed(
            _symmetric(hessian + jacobian.T @ weighted),
            gradient + jacobian.T @ (lam * (offset - ca.diag(stiffness) @ slack_rate)),
            ca.sumsqr(K.value),
            (jacobian, slack_rate, offset, stiffness),
            slack,
            smoothing,
        )

    def anchor(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        complementarity, gap = self.builder.complementarity, 1 - self.builder.lam
        return complementarity.anchor(self.mu, self.rows, gap, self.b, self.c, self.equalities)


class _Builder:
    """The symbols of one stage, and the functions made from them."""

    def __init__(self, stages: Stages, complementarity: Complementarity) -> None:
        self.complementarity, self.free_time = complementarity, stages.free_time
        n, m = stages.state_size, stages.control_size
        self.lam, self.u = ca.SX.sym("lam"), ca.SX.sym("u", m)
        self.x, self.y, self.nu, self.d = (ca.SX.sym(name, n) for name in ("x", "y", "nu", "d"))
        self.guess, self.tilt, self.weights, self.metric = (
            ca.SX.sym(name, m + n) for name in ("guess", "tilt", "weights", "metric")
        )
        scalars = ca.SX.sym("settings", len(SETTINGS))
        self.firmness, self.damping, self.cost_weight, self.multiplier_metric = ca.vertsplit(
            scalars
        )
        self.settings = ca.vertcat(scalars, self.weights, self.metric)
        self.shared, self.own = (stages.transition.sx_in(i) for i in (2, 3))
        self.f = stages.transition(self.x, self.u, self.shared, self.own)
        terms = stages.step(self.lam, self.x, self.u, self.y, self.shared, self.own)
        self.step = _Stage(self, ca.vertcat(self.x, self.u, self.y), terms, stages.equalities)
        terms = stages.end(self.lam, self.y, self.shared)
        self.end = _Stage(self, self.y, terms, stages.end_equalities)
        self.block = ca.vertcat(self.step.mu, self.nu, self.u, self.y)
        self.a = ca.vertcat(self.step.b, self.step.c, self.d, self.guess, self.tilt)
        self.common = [self.lam, self.settings, self.shared]
        # The cost-to-go dxᵀP dx / 2 + pᵀdx, and the running totals, pass from stage to stage.
        self.P, self.p = ca.SX.sym("P", ca.Sparsity.upper(n)), ca.SX.sym("p", n, 2)
        self.totals = ca.SX.sym("totals", len(TOTALS))
        self.dx = ca.SX.sym("dx", n, 2)

    def functions(self) -> list[ca.Function]:
        return [*self._steps(), *self._ends(), *self._start(), *self._anchors()]

    def _steps(self) -> list[ca.Function]:
        lam, n, m = self.lam, self.x.numel(), self.u.numel()
        own_variables = ca.vertcat(self.u, self.y)
        defect = self.f + (1 - lam) * self.d - self.y
        pull = self._pull(own_variables, self.guess, self.tilt, self.weights)
        system = self.step.condense(
            self.step.lagrangian(self.step.mu) + pull + ca.dot(self.nu, defect)
        )
        hessian = system.hessian + ca.diagcat(ca.SX(n, n), ca.diag(self.damping * self.weights))
        hessian += ca.diagcat(ca.SX(n + m, n + m), ca.triu2symm(self.P))
        gradient = system.gradient + ca.vertcat(ca.SX(n + m, 2), self.p)

        # Substitute dy = AB·(dx, du) + shift, then eliminate du.
        AB = ca.jacobian(self.f, ca.vertcat(self.x, self.u))
        shift = ca.horzcat(defect, -self.d)
        lift = ca.vertcat(ca.SX.eye(n + m), AB)
        lifted, pushed = hessian @ lift, gradient + hessian[:, n + m :] @ shift
        Q, q = _symmetric(lift.T @ lifted), lift.T @ pushed
        gain, negative = _solve(Q[n:, n:], -ca.horzcat(Q[n:, :n], q[n:, :]))
        to_go = ca.horzcat(Q[:n, :n], q[:n, :]) + Q[:n, n:] @ gain
        residual = system.residual + ca.sumsqr(defect)
        tape = _Tape(
            gain, AB, shift, lifted[n + m :, :], pushed[n + m :, :], *system.recovery,
            system.slack, system.smoothing,
        )  # fmt: skip
        backward = _function(
            "backward",
            [*self.common, self.own, self.x, self.block, self.a, self._to_go(), self.totals],
            [self._to_go(to_go), self._add(negative, residual), tape.written],
        )

        gain, AB, shift, lifted, pushed, *recovery = tape.matrices[:-2]
        du = gain[:, :n] @ self.dx + gain[:, n:]
        dxu = ca.vertcat(self.dx, du)
        dy = AB @ dxu + shift
        dmu, ds = _recover(recovery, ca.vertcat(dxu, dy))
        moves = ca.vertcat(dmu, lifted @ dxu + pushed, du, dy)
        metric = ca.vertcat(self._multiplier_metric(self.step), ca.SX(n, 1), self.metric)
        return [backward, *self._finish("", self.step, self.block, tape, moves, metric, ds, dy)]

    def _ends(self) -> list[ca.Function]:
        end = self.end
        system = end.condense(end.lagrangian(end.mu))
        tape = _Tape(*system.recovery, system.slack, system.smoothing)
        to_go = self._to_go(ca.horzcat(system.hessian, system.gradient))
        backward = _function(
            "backward_end",
            [*self.common, self.y, end.mu, ca.vertcat(end.b, end.c)],
            [to_go, ca.vertcat(0, system.residual, 0, 0, 0), tape.written],
        )
        dmu, ds = _recover(tape.matrices[:-2], self.dx)
        metric = self._multiplier_metric(end)
        return [backward, *self._finish("_end", end, end.mu, tape, dmu, metric, ds, self.dx)]

    def _finish(
        self,
        suffix: str,
        stage: _Stage,
        block: ca.SX,
        tape: _Tape,
        moves: ca.SX,
        metric: ca.SX,
        ds: ca.SX,
        dy: ca.SX,
    ) -> list[ca.Function]:
        """The forward sweep, which finds both directions, and the update, which combines them."""
        products = moves.T @ ca.diag(metric) @ moves
        found = _Tape(moves, metric, ds)
        forward = _function(
            f"forward{suffix}",
            [self.settings, block, tape.read, ca.vec(self.dx), self.totals],
            [dy, self._add(0, 0, products[0, 0], products[0, 1], products[1, 1]), found.written],
        )
        (moves, metric, ds), (slack, smoothing) = found.matrices, tape.matrices[-2:]
        mix, summary = ca.SX.sym("mix", 2), ca.SX.sym("summary", len(SUMMARY))
        move, ds = moves[:, 0] + mix[0] * moves[:, 1], ds[:, 0] + mix[0] * ds[:, 1]
        tangent = mix[1] * moves[:, 1]
        dmu = move[: stage.mu.numel(), 0]
        # The linear model fails where a step carries μ or s well below zero, and where one stage
        # moves far, which the mean over all stages hides.
        lowest = ca.fmin(stage.mu + dmu, slack + ds)
        strain = (ca.fmin(lowest, 0) / CROSSING) ** 2 / (stage.mu**2 + slack**2 + smoothing)
        if self.complementarity.interior:
            strain += lowest < 0
        local = self.shared[0] * ca.dot(metric, move**2) / LOCAL_MOVE**2
        worst = ca.mmax(ca.vertcat(summary[3], strain * stage.inequality, local))
        update = _function(
            f"update{suffix}",
            [mix, self.shared, block, tape.read, found.read, summary],
            [block + move, tangent, metric * tangent, ca.vertcat(summary[:3], worst)],
        )
        return [forward, update]

    def _start(self) -> list[ca.Function]:
        """The initial state is fixed, but for a free duration. λ is updated along with it."""
        n, a = self.x.numel(), ca.SX.sym("a", 2)
        dx, negative = ca.SX(n, 2), 0
        if self.free_time:
            pull = self._pull(self.x[-1], a[0], a[1], self.weights[-1])
            hessian, gradient = ca.hessian(pull, self.x[-1])
            gradient = ca.horzcat(gradient, ca.jacobian(gradient, self.lam)) + self.p[-1, :]
            hessian += self.P[-1, -1] + self.damping * self.weights[-1]
            dx[-1, :], negative = _solve(hessian, -gradient)
        turn = _function(
            "turn",
            [self.lam, self.settings, self.x, a, self._to_go(), self.totals],
            [dx, self._add(negative, 0)],
        )
        negative, residual, pp, pt, tt = ca.vertsplit(self.totals)
        tt += 1
        dlam = -pt / (tt + self.firmness)
        scale = (1 - 2 * ca.fmod(negative, 2)) / ca.sqrt(tt)
        distance = ca.sqrt(ca.fabs(pp + dlam * (2 * pt + dlam * tt)))
        head = ca.vertcat(self.lam, self.x)
        direction = ca.vertcat(1, self.dx[:, 1])
        project = _function(
            "project",
            [self.settings, head, ca.vec(self.dx), self.totals],
            [
                ca.vertcat(dlam, scale),
                head + ca.vertcat(0, self.dx[:, 0]) + dlam * direction,
                scale * direction,
                ca.vertcat(scale, ca.SX(self.x.numel(), 1)),
                ca.vertcat(distance, ca.sqrt(residual), negative, 0),
            ],
        )
        return [turn, project]

    def _anchors(self) -> list[ca.Function]:
        """Solve for the `a` whose curve passes through the given point (Watson's re-anchoring)."""
        gap, n = 1 - self.lam, self.x.numel()
        onward = ca.SX.sym("onward", n)  # the later stage's share of the gradient in y
        mu, b, c = self.end.anchor()
        at_end = _function(
            "anchor_end",
            [*self.common, self.y, self.end.mu, ca.vertcat(self.end.b, self.end.c)],
            [mu, ca.vertcat(b, c), _gradient(self.end, mu, 0)],
        )
        mu, b, c = self.step.anchor()
        gradient = _gradient(
            self.step, mu, ca.dot(self.nu, self.f - self.y) + ca.dot(onward, self.y)
        )
        wishes = ca.vertcat(self.step.b, self.step.c)
        a = ca.vertcat(b, c, (self.y - self.f) / gap, self.u, self.y, -gradient[n:] / gap)
        on_step = _function(
            "anchor",
            [*self.common, self.own, self.x, self.block, wishes, onward],
            [mu, a, gradient[:n]],
        )
        at_start = _function(
            "anchor_start", [self.lam, self.x, onward], [ca.vertcat(self.x[-1], -onward[-1] / gap)]
        )
        return [at_end, on_step, at_start]

    def _pull(self, variables: ca.SX, guess: ca.SX, tilt: ca.SX, weights: ca.SX) -> ca.SX:
        offset = variables - guess
        return (1 - self.lam) * ca.dot(weights * offset / 2 + tilt, offset)

    def _multiplier_metric(self, stage: _Stage) -> ca.SX:
        """Multipliers count relatively once they are large. Costates do not count at all."""
        return self.multiplier_metric / (stage.mu**2 + 1)

    def _to_go(self, matrix: ca.SX | None = None) -> ca.SX:
        """[P p] as one vector, with P by its upper triangle."""
        n = self.x.numel()
        P, p = (self.P, self.p) if matrix is None else (matrix[:, :n], matrix[:, n:])
        upper = ca.project(P, self.P.sparsity())
        return _column(*(ca.SX(e) for e in upper.nonzeros()), ca.vec(p))

    def _add(self, *amounts: Any) -> ca.SX:
        return self.totals + ca.vertcat(*amounts, ca.SX(len(TOTALS) - len(amounts), 1))


def build(stages: Stages, complementarity: Complementarity) -> list[ca.Function]:
    """The stage functions of the homotopy for `stages`. They serve any number of steps."""
    functions = _Builder(stages, complementarity).functions()
    return [stages.transition, stages.control_fit(), *functions]


def _gradient(stage: _Stage, mu: ca.SX, extra: Any) -> ca.SX:
    gradient = ca.gradient(stage.lagrangian(stage.mu) + extra, stage.variables)
    return ca.substitute(gradient, stage.mu, mu)


def _recover(recovery: Any, dv: ca.SX) -> tuple[ca.SX, ca.SX]:
    jacobian, slack_rate, offset, stiffness = recovery
    ds = slack_rate - jacobian @ dv
    return offset - ca.diag(stiffness) @ ds, ds


def _solve(matrix: ca.SX, right: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Solve a symmetric system by LDLᵀ, and count the negative pivots.

    Elimination runs from the last unknown to the first. Helper variables, such as separating
    lines, come last among the controls and touch only each other, so this order adds no fill.
    """
    rows = [ca.horzcat(matrix[i, :], right[i, :]) for i in range(matrix.size1())]
    negative = ca.SX(0)
    for i in reversed(range(len(rows))):
        negative += rows[i][i] < 0
        inverse = 1 / rows[i][i]
        column, rows[i] = rows[i], rows[i] * inverse
        for j in range(i):
            if column.has_nz(0, j):
                rows[j] = rows[j] - column[j] * rows[i]
    solution: list[ca.SX] = []
    for row in rows:
        value = row[len(rows) :]
        for j, known in enumerate(solution):
            if row.has_nz(0, j):
                value = value - row[j] * known
        solution.append(value)
    return ca.vertcat(ca.SX(0, right.size2()), *solution), negative


def _symmetric(matrix: ca.SX) -> ca.SX:
    """Mirror the upper triangle, so that the lower one is never computed."""
    return ca.triu2symm(ca.triu(matrix))


def _column(*entries: ca.SX) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)


def _function(name: str, inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
    return ca.Function(name, inputs, [ca.densify(ca.vec(out)) for out in outputs], {"cse": True})
