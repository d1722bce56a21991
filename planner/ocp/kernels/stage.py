"""The Newton step within one stage and at the end, and the `a` that anchors a curve there."""

import casadi as ca

from planner.continuation.complementarity import Complementarity
from planner.native.vector import StageFunction
from planner.ocp.kernels import riccati
from planner.ocp.kernels.algebra import Quadratic, Tape, column, parallel, serial, solve, symmetric
from planner.ocp.kernels.rows import Rows, Settings
from planner.ocp.kernels.slots import link_sums
from planner.ocp.kernels.update import Directions, projection
from planner.ocp.stages import Stages


def stage_functions(stages: Stages, complementarity: Complementarity) -> list[StageFunction]:
    """All functions of the homotopy for `stages`, but those of its slots."""
    stage = _Stage(stages, complementarity)
    x, u, y, p, q, sizes = (fit := stages.control_fit()).sx_in()
    return [
        serial("transition", [x, u, p, q], [stages.transition(x, u, p, q)]),
        parallel("fit", [p, sizes], [x, u, y, q], [fit(x, u, y, p, q, sizes)]),
        parallel("cost", [p], [x, u, y, q], [ca.sum1(stages.step(1, x, u, y, p, q)[0])]),
        serial("cost_end", [y, p], [ca.sum1(stages.end(1, y, p)[0])]),
        *stage.steps(),
        *stage.ends(),
        stage.start(),
        *projection(stage.settings, stages.state_size),
        *stage.anchors(),
    ]


class _Stage:
    """The symbols of one stage. Its variables are (x, u, y), and it stores (ν, y, u)."""

    def __init__(self, stages: Stages, complementarity: Complementarity) -> None:
        n, m = self.n, self.m = stages.state_size, stages.control_size
        self.free, self.settings = list(stages.free_start), Settings()
        lam, self.u = self.settings.lam, ca.SX.sym("u", m)
        self.x, self.y, self.nu, self.d = (ca.SX.sym(name, n) for name in ("x", "y", "nu", "d"))
        self.guess, self.tilt = ca.SX.sym("guess", m + n), ca.SX.sym("tilt", m + n)
        # Each for u, then for y.
        self.weights, self.metric = (
            [ca.SX.sym(name, m), ca.SX.sym(name, n)] for name in ("weights", "metric")
        )
        self.p, self.q = (stages.transition.sx_in(i) for i in (2, 3))
        self.f = stages.transition(self.x, self.u, self.p, self.q)
        arguments = self.x, self.u, self.y, self.p, self.q
        self.variables = ca.vertcat(self.x, self.u, self.y)
        self.links = [link(*arguments) for link in stages.links]  # features and context
        terms, end_terms = stages.step(lam, *arguments), stages.end(lam, self.y, self.p)
        self.step = Rows(self.settings, complementarity, self.variables, terms, stages.equalities)
        self.end = Rows(self.settings, complementarity, self.y, end_terms, stages.end_equalities)
        self.uniform = [lam, self.settings.packed, self.p]
        self.given = [self.q, self.x, self.step.mu, column(self.nu, self.y, self.u)]
        self.to_go = Quadratic(n, 2)  # with the negative pivots and the squared residual so far

    def steps(self) -> list[StageFunction]:
        n, m, settings, weights = self.n, self.m, self.settings, column(*self.weights)
        defect = self.f + (1 - settings.lam) * self.d - self.y
        pull = settings.pull(self.variables[n:], self.guess, self.tilt, weights)
        system = self.step.condense(pull + ca.dot(self.nu, defect))
        damped = system.hessian + ca.diagcat(ca.SX(n, n), ca.diag(settings.damping * weights))
        counts = column(0, system.residual + ca.sumsqr(defect))
        sums = [link_sums(z.numel()) for z, _ in self.links]
        all_sums = column(*(total.packed for total in sums))

        features = column(*(z for z, _ in self.links))
        slopes = Tape(ca.jacobian(features, self.variables))
        curvatures = [ca.hessian(z, self.variables)[0] for z in ca.vertsplit(features)]
        alone = Tape(ca.triu(damped), system.gradient, counts, *map(ca.triu, curvatures))
        AB = ca.jacobian(self.f, self.variables[: n + m])
        dynamics = Tape(AB, ca.horzcat(defect, -self.d))
        linearise = parallel(
            "linearise",
            [*self.uniform, *self.weights],
            [*self.given, column(self.step.b, self.step.c, self.d, self.guess, self.tilt)],
            [
                column(*(part for link in self.links for part in link)),
                ca.SX.zeros(all_sums.numel()),
                *(
                    tape.written
                    for tape in (alone, slopes, dynamics, system.recovery, system.slacks)
                ),
            ],
        )

        # Add the slots' sums by the chain rule, then substitute dy = AB·(dx, du) + shift.
        hessian, gradient, counts = _chained(alone.matrices, slopes.matrices[0], sums)
        AB, shift = dynamics.matrices
        lift = ca.vertcat(ca.SX.eye(n + m), AB)
        lifted, pushed = hessian @ lift, gradient + hessian[:, n + m :] @ shift
        model = Tape(ca.triu(lift.T @ lifted), lift.T @ pushed, counts)
        adjoint = Tape(lifted[n + m :, :], pushed[n + m :, :])
        assemble = parallel(
            "assemble",
            [],
            [alone.read, slopes.read, dynamics.read, all_sums],
            [model.written, adjoint.written],
        )

        dx, du, dy = ca.SX.sym("dx", n, 2), ca.SX.sym("du", m, 2), ca.SX.sym("dy", n, 2)
        moves, (lifted, pushed) = ca.vertcat(dx, du, dy), adjoint.matrices
        dnu = lifted @ moves[: n + m, :] + pushed + self.to_go.hessian @ dy + self.to_go.gradient
        metric = column(ca.SX(n, 1), *self.metric[::-1])  # costates do not count
        directions = Directions(
            self.step, system, moves, ca.vertcat(dnu, dy, du), metric, self.metric
        )
        dz = _by_link(slopes.matrices[0] @ moves, sums)
        recover = parallel(
            "recover",
            [settings.packed, *self.metric],
            [self.step.mu, dx, du, dy, self.to_go.packed, adjoint.read, slopes.read,
             system.recovery.read],
            [directions.products, directions.tape.written, column(*dz)]
        )  # fmt: skip
        recursion = riccati.recursion(self.to_go, model, dynamics)
        return [linearise, assemble, *recursion, recover, directions.update("update")]

    def ends(self) -> list[StageFunction]:
        end, system, dy = self.end, self.end.condense(), ca.SX.sym("dy", self.n, 2)
        directions = Directions(end, system, dy, ca.SX(0, 2), ca.SX(0, 1), [])
        to_go = self.to_go.pack(system.hessian, system.gradient, 0, system.residual)
        return [
            serial(
                "linearise_end",
                [*self.uniform, self.y, end.mu, column(end.b, end.c)],
                [to_go, system.recovery.written, system.slacks.written],
            ),
            serial(
                "recover_end",
                [self.settings.packed, end.mu, dy, system.recovery.read],
                [directions.products, directions.tape.written],
            ),
            StageFunction(directions.update("update_end").function),
        ]

    def start(self) -> StageFunction:
        """The initial state is fixed, but for its free entries."""
        settings, to_go, free = self.settings, self.to_go, self.free
        dx, negative, a = ca.SX(self.n, 2), 0, ca.SX.sym("a", len(free), 2)
        if free:
            x, weights = self.x[free], self.weights[1][free]
            hessian, gradient = ca.hessian(settings.pull(x, a[:, 0], a[:, 1], weights), x)
            gradient = ca.horzcat(gradient, ca.jacobian(gradient, settings.lam))
            hessian += to_go.hessian[free, free] + ca.diag(settings.damping * weights)
            dx[free, :], negative = solve(hessian, -gradient - to_go.gradient[free, :])
        return serial(
            "start",
            [settings.lam, settings.packed, self.weights[1], self.x, a, to_go.packed],
            [dx, to_go.scalars + column(negative, 0)],
        )

    def anchors(self) -> list[StageFunction]:
        """Solve for the `a` whose curve passes through the given point (Watson's re-anchoring)."""
        n, lam, end, step = self.n, self.settings.lam, self.end, self.step
        sums = [link_sums(z.numel()) for z, _ in self.links]
        through_links = sum(
            ca.dot(total.scalars[2:], z) for total, (z, _) in zip(sums, self.links, strict=True)
        )
        mu, relaxations, slope = step.anchor(ca.dot(self.nu, self.f - self.y) + through_links)
        a = column(relaxations, (self.y - self.f) / (1 - lam), self.u, self.y)
        # A state is in two stages, so its tilt needs the later one's share of the gradient.
        here, later = ca.SX.sym("here", self.m + n), ca.SX.sym("later", n)
        tilt = -(here + column(ca.SX(self.m, 1), later)) / (1 - lam)
        start = column(self.x[self.free, 0], -later[self.free, 0] / (1 - lam))
        return [
            serial("anchor_end", [*self.uniform, self.y, end.mu, end.b, end.c], end.anchor()),
            parallel(
                "anchor",
                self.uniform,
                [*self.given, step.b, step.c, column(*(total.packed for total in sums))],
                [mu, a, slope[:n], slope[n:]],
            ),
            parallel("tilt", [lam], [here, later], [tilt]),
            serial("anchor_start", [lam, self.x, later], [start]),
        ]


def _chained(
    alone: list[ca.SX], slopes: ca.SX, sums: list[Quadratic]
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The stage's Hessian, gradient and counts with those of its slots."""
    hessian, gradient, counts, *curvatures = alone
    for total, Z in zip(sums, _by_link(slopes, sums), strict=True):
        hessian += ca.triu(Z.T @ (total.hessian @ Z))
        gradient += Z.T @ total.gradient
        counts += total.scalars[:2]
    weights = column(*(total.scalars[2:] for total in sums))
    for weight, curvature in zip(ca.vertsplit(weights), curvatures, strict=True):
        hessian += weight * curvature
    return symmetric(hessian), gradient, counts


def _by_link(matrix: ca.SX, sums: list[Quadratic]) -> list[ca.SX]:
    """Split rows that belong to all features."""
    offsets = [0]
    for total in sums:
        offsets.append(offsets[-1] + total.gradient.size1())
    return list(ca.vertsplit(matrix, offsets)) if sums else []
