"""`Solver` beside compiled IPOPT on classic problems, and the same problems in other units."""

import itertools
import statistics
import time
from collections import Counter
from math import inf
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

import planner
from benchmarks.classic_problems import CLASSICS, FURTHER, Problem
from benchmarks.markdown import table
from benchmarks.results import Section, Settings
from planner.compare import compiler
from planner.native.buffers import Bound

TIE = 1e-3  # of IPOPT's cost
OUTCOMES = ("as low", "higher minimum", "unsolved", "wrong")
DECADES = 4  # by which a unit may change, either way


class Ours:
    """A problem whose states, controls and cost are multiplied by factors that are parameters."""

    def __init__(self, problem: Problem, *, convertible: bool = True) -> None:
        self.problem = p = problem
        self.sizes = p.x.numel(), p.u.numel(), 1
        clock = {"duration": p.T[:2]} if isinstance(p.T, tuple) else {"dt": p.T / p.N}
        x, u = ca.SX.sym("x", p.x.numel()), ca.SX.sym("u", p.u.numel())
        ocp = planner.OCP(x, u, steps=p.N, **clock)
        units = ocp.parameter("units", sum(self.sizes)) if convertible else np.ones(sum(self.sizes))
        per_x, per_u, per_cost = ca.vertsplit(ca.SX(units), np.cumsum([0, *self.sizes]).tolist())

        def converted(*values: Any) -> ca.SX:
            new = ca.vertcat(x / per_x, u / per_u, ocp.time)
            return ca.substitute(ca.vertcat(ca.SX(0, 1), *values), ca.vertcat(p.x, p.u, p.t), new)

        ocp.set_dynamics(per_x * converted(*p.f), substeps=p.substeps)
        ocp.add_cost(per_cost * converted(p.L) * ocp.dt)
        ocp.add_cost(terminal=per_cost * (converted(p.E) + p.time * ocp.duration))
        for v, factors, limits in ((u, per_u, p.ulim), (x, per_x, p.xlim)):
            for i, (low, high) in enumerate(zip(*_sides(limits, v), strict=True)):
                ocp.constrain([v[i] >= factors[i] * low] * bool(low > -inf))
                ocp.constrain([v[i] <= factors[i] * high] * bool(high < inf))
        ocp.constrain([converted(*p.path) <= 0, converted(*p.path_eq) == 0])
        ocp.constrain_end(converted(*p.end_eq) == 0)
        self.solver, self._convertible = planner.Solver(ocp), convertible

    def solve(self, seed: int | None = None, *, guessed: bool = True) -> "Answer":
        """In the units that `seed` draws, if it is given. The answer is in the problem's own."""
        units = np.ones(sum(self.sizes))
        if seed is not None:
            units = 10 ** np.random.default_rng(seed).uniform(-DECADES, DECADES, len(units))
        p, (per_x, per_u, per_cost) = self.problem, np.split(units, np.cumsum(self.sizes[:2]))
        query: dict[str, Any] = {"parameters": {"units": units}} if self._convertible else {}
        if guessed:
            query["controls"] = per_u * p.u0
            if p.line is not None:
                query["states"] = per_x * np.linspace(p.x0, p.line, p.N + 1)
            query["duration"] = p.T[2] if isinstance(p.T, tuple) else None
        start, begun = per_x * p.x0, time.process_time()
        found = self.solver.solve(start, **query)
        seconds = time.process_time() - begun
        point = np.r_[np.ravel(found.states / per_x), np.ravel(found.controls / per_u)]
        point, solved = np.append(point, found.times[-1]), found.status == "solved"
        return Answer(
            solved, found.cost / per_cost.item(), point, found.stats["iterations"], seconds
        )


class Answer(NamedTuple):
    solved: bool
    cost: float
    point: np.ndarray  # the states, the controls and the duration
    iterations: int
    seconds: float


class Ipopt:
    """The same transcription, with bounds as bounds."""

    def __init__(self, problem: Problem, *, compiled: bool = False, near: float = 0.0) -> None:
        """`near` is a cost: it then starts at a minimum of about that size, and stays close."""
        self.problem = p = problem
        X, U = ca.MX.sym("X", p.x.numel(), p.N + 1), ca.MX.sym("U", p.u.numel(), p.N)
        T, self._step = ca.MX.sym("T"), _rk4(p)
        durations = p.T if isinstance(p.T, tuple) else (p.T,) * 3
        dt, self._duration = (T if isinstance(p.T, tuple) else p.T) / p.N, durations[2]

        def on(value: Any, *at: Any) -> ca.MX:
            return ca.vec(ca.Function("term", [p.x, p.u], [ca.SX(value)])(*at))

        def rows(values: Any) -> list[ca.MX]:
            return [on(v, X[:, :-1] if ca.depends_on(v, p.u) else X[:, 1:], U) for v in values]

        defects = self._step(X[:, :-1], U, ca.DM(range(p.N)).T * dt, dt) - X[:, 1:]
        equal = ca.veccat(defects, *rows(p.path_eq), *(on(v, X[:, -1], 0) for v in p.end_eq))
        g = ca.vertcat(equal, *rows(p.path))
        cost = ca.sum1(on(p.L, X[:, :-1], U)) * dt + on(p.E, X[:, -1], 0) + p.time * T
        nlp = {"x": ca.veccat(X, U, T), "f": cost, "g": g}
        options: dict[str, Any] = {"print_level": 0, "sb": "yes"}
        if near:  # its usual first barrier would push any start well inside the feasible set
            pushes = ("mu_init", "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
            options |= dict.fromkeys(pushes, 1e-9) | {"obj_scaling_factor": 1 / abs(near)}
        settings = {"print_time": False, "show_eval_warnings": False, "ipopt": options}
        solver = ca.nlpsol("peer", "ipopt", nlp, settings | {"calc_lam_p": False})
        self.is_compiled = False
        if compiled:
            code = ca.CodeGenerator("peer")
            for function in (solver.oracle(), *map(solver.get_function, solver.get_function())):
                code.add(function)
            if library := compiler.load(code.dump()):
                solver = ca.nlpsol("peer", "ipopt", library._name, settings | {"calc_lam_p": False})
                self.is_compiled = True
        self._solver = Bound(solver)
        self._given = dict(zip(solver.name_in(), self._solver.inputs, strict=True))
        sides = zip(
            ("lbx", "ubx"), _sides(p.xlim, p.x), _sides(p.ulim, p.u), durations, strict=False
        )
        for name, state, control, duration in sides:
            self._given[name][:] = np.r_[p.x0, np.tile(state, p.N), np.tile(control, p.N), duration]
        self._given["lbg"][equal.numel() :] = -inf

    def solve(self, point: np.ndarray | None = None) -> Answer:
        """From `point`, or else from the problem's guess."""
        self._given["x0"][:] = self._guess() if point is None else point
        begun = time.process_time()
        self._solver.run()
        seconds, stats, (x, cost, *_) = (
            time.process_time() - begun,
            self._solver.stats(),
            self._solver.outputs,
        )
        return Answer(stats["success"], cost.item(), x.copy(), stats["iter_count"], seconds)

    def _guess(self) -> np.ndarray:
        p, dt = self.problem, self._duration / self.problem.N
        controls = np.tile(np.broadcast_to(p.u0, p.u.numel()), (p.N, 1))
        if p.line is None:
            later = self._step.mapaccum(p.N)(p.x0, controls.T, dt * np.arange(p.N)[None], dt)
            states = np.vstack([p.x0, later.full().T])
        else:
            states = np.linspace(p.x0, p.line, p.N + 1)
        return np.r_[np.ravel(states), np.ravel(controls), self._duration]


def _sides(limits: tuple[Any, Any], variables: ca.SX) -> list[np.ndarray]:
    return [np.broadcast_to(np.array(side, float), variables.numel()) for side in limits]


def _rk4(p: Problem) -> ca.Function:
    f, dt = ca.Function("f", [p.x, p.u, p.t], [ca.vertcat(*p.f)]), ca.SX.sym("dt")
    x, t, h = p.x, p.t, dt / p.substeps
    for _ in range(p.substeps):
        k1 = f(x, p.u, t)
        k2 = f(x + h / 2 * k1, p.u, t + h / 2)
        k3 = f(x + h / 2 * k2, p.u, t + h / 2)
        x, t = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3, p.u, t + h)), t + h
    return ca.Function("step", [p.x, p.u, p.t, dt], [x], {"cse": True})


class Judge:
    """An answer is right if it ties with IPOPT's from the guess, or if IPOPT stays at it."""

    def __init__(self, problem: Problem, reference: Answer) -> None:
        self._peer, self._reference = Ipopt(problem, near=reference.cost), reference
        self._minima = [reference.cost] * reference.solved

    def __call__(self, ours: Answer) -> str:
        if not ours.solved:
            return "unsolved"
        if not any(_ties(ours.cost, cost) for cost in self._minima):
            theirs = self._peer.solve(ours.point)
            if not (theirs.solved and _ties(ours.cost, theirs.cost)):
                return "wrong"
            self._minima.append(ours.cost)
        is_higher = ours.cost > self._reference.cost and not _ties(ours.cost, self._reference.cost)
        return "higher minimum" if is_higher else "as low"


def _ties(ours: float, theirs: float) -> bool:
    return abs(ours - theirs) <= TIE * abs(theirs)


OPENING = """Both solvers get the same multiple-shooting transcription and guess, and neither gets
scales. IPOPT has its default options, bounds as bounds, and its functions compiled to C. Times
are the least CPU time of several solves in turns, without set-up. Ours include the scaling."""
UNITS = """The cost, each state and each control are then multiplied by their own factors between
1e-4 and 1e4, drawn from {seeds} seeds. A run is right if its cost is within 0.1% of IPOPT's, or if
IPOPT, started from its answer, stays within 0.1% of it. Any other `solved` is wrong."""


def section(settings: Settings) -> Section:
    seeds, repeats = (2, 1) if settings.quick else (25, 5)
    timed, tallies, records = [], {}, []
    for group, problems in (("The classics above", CLASSICS), ("Further problems", FURTHER)):
        for name, make in itertools.islice(problems.items(), 1 if settings.quick else None):
            problem = make()
            peer = Ipopt(problem, compiled=problems is CLASSICS)
            judge, ours = Judge(problem, peer.solve()), Ours(problem)
            if problems is CLASSICS:
                timed.append(_timed(name, Ours(problem, convertible=False), peer, judge, repeats))
            for guess, count in (("given", seeds), ("none", seeds // 5 + 1)):
                runs = [ours.solve(seed, guessed=guess == "given") for seed in range(count)]
                tally = Counter(map(judge, runs))
                tallies.setdefault((group, guess), Counter()).update(tally)
                iterations = sorted(run.iterations for run in runs)
                counts = (tally[outcome] for outcome in OUTCOMES)
                records.append([name, guess, *counts, iterations[0], iterations[-1]])
    ratio = statistics.median(row[-1] for row in timed)
    changed = tallies["The classics above", "given"]
    right = (changed["as low"] + changed["higher minimum"]) / changed.total()
    wrong = sum(tally["wrong"] for tally in tallies.values())
    header = ["Problem", "Cost", "IPOPT's", "Outcome", "Iterations", "IPOPT's", "ms", "IPOPT's"]
    columns = ["problem", "guess", *OUTCOMES, "fewest iterations", "most iterations"]
    summary = [(*key, t.total(), *(t[name] for name in OUTCOMES)) for key, t in tallies.items()]
    return Section(
        "Classic optimal control problems",
        [
            OPENING,
            table([*header, "Ratio"], [[*row[:-1], f"{row[-1]:.3f}"] for row in timed]),
            UNITS.format(seeds=seeds),
            table(["Problems", "Guess", "Runs", *map(str.capitalize, OUTCOMES)], summary),
            settings.data_file("classics", columns, records),
        ],
        [
            (
                "Median time at most 0.15 of IPOPT's",
                f"{ratio:.3f}",
                ratio <= 0.15 if compiler.compiler() else None,
            ),
            ("At least 97% of the classics right in other units", f"{right:.1%}", right >= 0.97),
            ("No wrong `solved`", str(wrong), not wrong),
        ],
    )


def _timed(name: str, solver: Ours, peer: Ipopt, judge: Judge, repeats: int) -> list[Any]:
    pairs = [(solver.solve(), peer.solve()) for _ in range(repeats)]
    ours, theirs = (min(runs, key=lambda run: run.seconds) for runs in zip(*pairs, strict=True))
    return [
        name.replace("_", " ") + " (IPOPT not compiled)" * (not peer.is_compiled),
        *(f"{run.cost:.7g}" for run in (ours, theirs)),
        judge(ours),
        *(run.iterations for run in (ours, theirs)),
        *(f"{1e3 * run.seconds:.1f}" for run in (ours, theirs)),
        ours.seconds / theirs.seconds,
    ]
