"""(A3′), (A4′) and (A2): how the constraints bound the controls and how they depend on λ.

An equality h = 0 is judged as the pair h ≤ 0 and -h ≤ 0.
"""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.ocp.assumptions.intervals import IntervalBox
from planner.ocp.assumptions.options import OPTIONS
from planner.ocp.assumptions.report import Finding, Standing, worst
from planner.ocp.assumptions.sampled_problem import EVERY_STEP, SampledProblem, SampledTerm
from planner.ocp.assumptions.smoothness import hazards

Mask = NDArray[np.bool_]  # one entry for each step


def bounded(problem: SampledProblem) -> Finding:
    """(A3′): the rows on the control alone leave it a bounded set, for every λ."""
    states, size = ca.vertcat(problem.x, problem.y), problem.u.numel()
    if problem.stages.free_time:  # terminal rows bound the duration, so these may depend on it
        states = ca.vertcat(problem.x[:-1], problem.y[:-1])
    rows = [
        row.value
        for row in _inequalities(problem)
        if row.steps == EVERY_STEP and not ca.depends_on(row.value, states)
    ]

    def excluded(box: IntervalBox) -> bool:
        return bool(np.any([box(row)[0] > 0 for row in rows], axis=0).all())

    doubtful = [
        i
        for i in range(size)
        if not all(excluded(problem.box(beyond=(i, s * OPTIONS.far))) for s in (1, -1))
    ]
    if not doubtful:
        return Finding(Standing.BY_CONSTRUCTION, "every control has limits of its own")
    values = ca.vertcat(ca.SX(-1), *rows)
    base = problem.paths[1, min(1, problem.paths.shape[1] - 1)]
    # Besides the axes and random rays, try those along which the rows are flat.
    slopes = problem.evaluate(ca.jacobian(values, problem.u), base[0]).reshape(size, -1)
    flat = np.linalg.svd(np.nan_to_num(slopes, posinf=0, neginf=0))[0].T
    rays = np.vstack([np.eye(size)[doubtful], flat, problem.rng.normal(size=(OPTIONS.rays, size))])
    rays = np.vstack([rays, -rays])
    points = np.repeat(base[None], len(rays), axis=0)
    points[..., problem.controls] += OPTIONS.far * rays[:, None]
    allowed = sum(
        (problem.evaluate(values, points, lam) <= OPTIONS.feasibility).all(axis=-1)
        for lam in (0, 0.5, 1)
    )
    escapes = np.argwhere(allowed)
    if not len(escapes):
        names = tuple(f"control[{i}]" for i in doubtful)
        return Finding(Standing.SAMPLED, f"every ray tried for {names[0]} meets a limit", names)
    names = tuple(dict.fromkeys(f"control[{np.abs(rays[ray]).argmax()}]" for ray, _ in escapes))
    return Finding(Standing.FAILS, f"no limit on the control alone bounds {names[0]}", names)


def tightening(problem: SampledProblem) -> Finding:
    """(A4′): each row rises with λ.

    The paper's proof needs only that the relaxed feasible sets are nested, for which it is enough
    that a row rises wherever it is positive. A row that is convex in λ and absent at 0 does so.
    """
    findings, nested, at_first = [], [], problem.box(lam=(0, 0))
    for row in _inequalities(problem):
        if not ca.depends_on(row.value, problem.lam):
            continue
        slope = ca.jacobian(row.value, problem.lam)
        rising = problem.everywhere(slope)[0] >= 0
        bending = problem.everywhere(ca.jacobian(slope, problem.lam))[0] >= 0
        enough = rising | (bending & (at_first(row.value)[1] <= 0))
        if not enough[row.steps].all() or any(hazards(problem, row)):
            findings.append(_sample_tightening(problem, row))
        elif not rising[row.steps].all():
            nested.append(row.name)
    if nested and not findings:
        reason = f"nested form: {nested[0]} rises with λ wherever it is positive"
        return Finding(Standing.BY_CONSTRUCTION, reason, tuple(nested))
    findings.sort(key=lambda finding: not finding.reason.startswith("nested"))
    finding = worst(findings, "no row falls as λ rises")
    if nested and finding.verdict is Standing.SAMPLED and not finding.reason.startswith("nested"):
        return Finding(finding.verdict, f"nested form: {finding.reason}", finding.terms)
    return finding


def _sample_tightening(problem: SampledProblem, row: SampledTerm) -> Finding:
    def falls(points: Array, floor: float) -> NDArray[np.intp]:
        """The steps on which the row falls with λ while above `floor`."""
        values = np.stack(
            [problem.evaluate(row.value, points, lam)[..., 0] for lam in OPTIONS.levels]
        )
        excess = values[:-1] - np.maximum(values[1:], floor)
        return np.nonzero(excess > OPTIONS.rounding * (1 + np.abs(values[1:])))[-1]

    paths = problem.paths[:, :, row.steps]
    if not falls(paths, -np.inf).size:
        verdict, reason = Standing.SAMPLED, f"{row.name} rose with λ on every sampled path"
    elif (steps := falls(paths, 0)).size:
        verdict, reason = Standing.FAILS, f"{row.name} loosens as λ rises, {row.place(steps.min())}"
    elif any(falls(_violating(problem, row, lam), 0).size for lam in (0, 0.5)):
        verdict, reason = Standing.UNDECIDED, f"{row.name} loosens where no sampled path went"
    else:
        verdict, reason = Standing.SAMPLED, f"nested form: {row.name} rose wherever it was positive"
    return Finding(verdict, reason, (row.name,))


def convex_or_absent(problem: SampledProblem) -> Finding:
    """(A2): each row is convex in the stacked controls, or else holds everywhere at λ = 0."""
    findings, at_first, curved = [], problem.box(lam=(0, 0)), _curved_states(problem)
    for row in _inequalities(problem):
        proved = at_first(row.value)[1] <= 0
        if not proved[row.steps].all() and not ca.depends_on(row.value, curved):
            proved = proved | _convex(problem, row)
        if not proved[row.steps].all():
            findings.append(_sample_convexity(problem, row, ~proved[row.steps]))
    finding = worst(findings, "each row is convex in the controls or cannot be positive at λ = 0")
    return Finding(finding.verdict, finding.reason, tuple(dict.fromkeys(finding.terms)))


def _sample_convexity(problem: SampledProblem, row: SampledTerm, doubtful: Mask) -> Finding:
    def present(points: Array) -> Mask:
        values = problem.evaluate(row.value, points, 0)[..., 0]
        return np.asarray((values > OPTIONS.rounding).reshape(-1, len(doubtful)).any(axis=0))

    paths = problem.paths[:, :, row.steps]
    left, middle, right = np.stack(
        [problem.evaluate(row.value, paths, lam)[..., 0] for lam in (0, 0.5, 1)], axis=1
    )
    bulging = 2 * middle - left - right > OPTIONS.rounding * (1 + np.abs(left) + np.abs(right))
    nonconvex = doubtful & bulging.any(axis=(0, 1))
    if (faulty := nonconvex & present(paths)).any():
        verdict = Standing.FAILS
        reason = f"is not convex in the controls, yet binds at λ = 0, {row.place(faulty.argmax())}"
    elif nonconvex.any() and (nonconvex & present(_violating(problem, row, 0))).any():
        verdict = Standing.UNDECIDED
        reason = "is not convex in the controls, and binds at λ = 0 where no sampled path went"
    else:
        verdict, reason = Standing.SAMPLED, "was convex, or absent at λ = 0, on every sampled path"
    return Finding(verdict, f"{row.name} {reason}", (row.name,))


def _inequalities(problem: SampledProblem) -> list[SampledTerm]:
    mirrored = [row._replace(value=-row.value) for row in problem.rows if row.equality]
    return problem.rows + mirrored


def _curved_states(problem: SampledProblem) -> ca.SX:
    """The entries of x and y that may be nonlinear functions of the controls."""
    curved = {
        i
        for i, term in enumerate(problem.motion)
        if not ca.is_linear(term.value, problem.variables) or any(hazards(problem, term))
    }
    for _ in problem.motion:
        sources = ca.vertcat(ca.SX(0, 1), *(problem.x[i] for i in curved))
        curved |= {i for i, term in enumerate(problem.motion) if ca.depends_on(term.value, sources)}
    return ca.vertcat(ca.SX(0, 1), *(state[i] for state in (problem.x, problem.y) for i in curved))


def _convex(problem: SampledProblem, row: SampledTerm) -> Mask:
    """The steps on which every matrix within the bounds on the row's Hessian is semidefinite."""
    steps = problem.homotopy.steps
    if any(hazards(problem, row)):
        return np.zeros(steps, dtype=bool)
    hessian = ca.hessian(row.value, problem.variables)[0]
    used = sorted(set(hessian.row()))
    low, high = np.zeros((2, steps, len(used), len(used)))
    for i, j in np.ndindex(len(used), len(used)):
        low[:, i, j], high[:, i, j] = problem.everywhere(hessian[used[i], used[j]])
    # More on the diagonal only helps, so its lower bounds decide.
    high = np.where(np.eye(len(used), dtype=bool), low, high)
    finite = np.isfinite(high - low).all(axis=(1, 2))
    low[~finite] = high[~finite] = 0
    eigenvalues = np.linalg.eigvalsh((low + high) / 2)
    spread = ((high - low) / 2).sum(axis=2).max(axis=1, initial=0)
    allowance = 1e-14 * np.abs(eigenvalues).max(axis=1, initial=0)
    return finite & (eigenvalues.min(axis=1, initial=np.inf) >= spread - allowance)


def _violating(problem: SampledProblem, row: SampledTerm, lam: float) -> Array:
    """Points where the row is positive, if overshooting Newton steps find any.

    Sampled paths easily miss a small obstacle. These points need not lie on any path.
    """
    points = problem.paths[1, -4:, row.steps].copy()
    values = ca.vertcat(row.value, ca.gradient(row.value, problem.variables))
    for _ in range(OPTIONS.ascents):
        value, slope = np.split(problem.evaluate(values, points, lam), [1], axis=-1)
        climb = -1.5 * np.minimum(value, 0) * slope / (slope**2).sum(axis=-1, keepdims=True)
        points[..., problem.free] += np.where(np.isfinite(climb), climb, 0)
    return points
