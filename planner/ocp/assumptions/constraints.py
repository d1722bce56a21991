"""(A3′), (A4′) and (A2): how the constraints bound the controls and how they depend on λ.

An equality h = 0 is judged as the pair h ≤ 0 and -h ≤ 0.
"""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.ocp.assumptions.intervals import Box
from planner.ocp.assumptions.report import Finding, Verdict, worst
from planner.ocp.assumptions.smoothness import hazards
from planner.ocp.assumptions.subject import EVERY_STEP, Subject, Term

Mask = NDArray[np.bool_]  # one entry for each step

FAR = 1e9  # a control that may be this large counts as unbounded
LEVELS = (0, 0.01, 0.2, 0.4, 0.6, 0.8, 0.99, 1)  # of λ, in sampled tests
ROUNDING = 1e-9
RAYS, CLIMBS = 32, 30


def bounded(subject: Subject) -> Finding:
    """(A3′): the rows on the control alone leave it a bounded set, for every λ."""
    states, size = ca.vertcat(subject.x, subject.y), subject.u.numel()
    if subject.stages.free_time:  # terminal rows bound the duration, so these may depend on it
        states = ca.vertcat(subject.x[:-1], subject.y[:-1])
    rows = [
        row.value
        for row in _inequalities(subject)
        if row.steps == EVERY_STEP and not ca.depends_on(row.value, states)
    ]

    def excluded(box: Box) -> bool:
        return bool(np.any([box(row)[0] > 0 for row in rows], axis=0).all())

    doubtful = [
        i
        for i in range(size)
        if not all(excluded(subject.box(beyond=(i, s * FAR))) for s in (1, -1))
    ]
    if not doubtful:
        return Finding(Verdict.BY_CONSTRUCTION, "every control has limits of its own")
    values, base = (
        ca.vertcat(ca.SX(-1), *rows),
        subject.paths[1, min(1, subject.paths.shape[1] - 1)],
    )
    # Besides the axes and random rays, try those along which the rows are flat.
    slopes = subject.evaluate(ca.jacobian(values, subject.u), base[0]).reshape(size, -1)
    flat = np.linalg.svd(np.nan_to_num(slopes, posinf=0, neginf=0))[0].T
    rays = np.vstack([np.eye(size)[doubtful], flat, subject.rng.normal(size=(RAYS, size))])
    rays = np.vstack([rays, -rays])
    points = np.repeat(base[None], len(rays), axis=0)
    points[..., subject.controls] += FAR * rays[:, None]
    allowed = sum(
        (subject.evaluate(values, points, lam) <= 1e-6).all(axis=-1) for lam in (0, 0.5, 1)
    )
    escapes = np.argwhere(allowed)
    if not len(escapes):
        names = tuple(f"control[{i}]" for i in doubtful)
        return Finding(Verdict.SAMPLED, f"every ray tried for {names[0]} meets a limit", names)
    names = tuple(dict.fromkeys(f"control[{np.abs(rays[ray]).argmax()}]" for ray, _ in escapes))
    return Finding(Verdict.FAILS, f"no limit on the control alone bounds {names[0]}", names)


def tightening(subject: Subject) -> Finding:
    """(A4′): each row rises with λ.

    The paper's proof needs only that the relaxed feasible sets are nested, for which it is enough
    that a row rises wherever it is positive. A row that is convex in λ and absent at 0 does so.
    """
    findings, nested, at_first = [], [], subject.box(lam=(0, 0))
    for row in _inequalities(subject):
        if not ca.depends_on(row.value, subject.lam):
            continue
        slope = ca.jacobian(row.value, subject.lam)
        rising = subject.everywhere(slope)[0] >= 0
        bending = subject.everywhere(ca.jacobian(slope, subject.lam))[0] >= 0
        enough = rising | (bending & (at_first(row.value)[1] <= 0))
        if not enough[row.steps].all() or any(hazards(subject, row)):
            findings.append(_sample_tightening(subject, row))
        elif not rising[row.steps].all():
            nested.append(row.name)
    if nested and not findings:
        reason = f"nested form: {nested[0]} rises with λ wherever it is positive"
        return Finding(Verdict.BY_CONSTRUCTION, reason, tuple(nested))
    findings.sort(key=lambda finding: not finding.reason.startswith("nested"))
    finding = worst(findings, "no row falls as λ rises")
    if nested and finding.verdict is Verdict.SAMPLED and not finding.reason.startswith("nested"):
        return Finding(finding.verdict, f"nested form: {finding.reason}", finding.terms)
    return finding


def _sample_tightening(subject: Subject, row: Term) -> Finding:
    def falls(points: Array, floor: float) -> NDArray[np.intp]:
        """The steps on which the row falls with λ while above `floor`."""
        values = np.stack([subject.evaluate(row.value, points, lam)[..., 0] for lam in LEVELS])
        excess = values[:-1] - np.maximum(values[1:], floor)
        return np.nonzero(excess > ROUNDING * (1 + np.abs(values[1:])))[-1]

    paths = subject.paths[:, :, row.steps]
    if not falls(paths, -np.inf).size:
        verdict, reason = Verdict.SAMPLED, f"{row.name} rose with λ on every sampled path"
    elif (steps := falls(paths, 0)).size:
        verdict, reason = Verdict.FAILS, f"{row.name} loosens as λ rises, {row.place(steps.min())}"
    elif any(falls(_violating(subject, row, lam), 0).size for lam in (0, 0.5)):
        verdict, reason = Verdict.UNDECIDED, f"{row.name} loosens where no sampled path went"
    else:
        verdict, reason = Verdict.SAMPLED, f"nested form: {row.name} rose wherever it was positive"
    return Finding(verdict, reason, (row.name,))


def easy_at_first(subject: Subject) -> Finding:
    """(A2): each row is convex in the stacked controls, or else holds everywhere at λ = 0."""
    findings, at_first, curved = [], subject.box(lam=(0, 0)), _curved_states(subject)
    for row in _inequalities(subject):
        proved = at_first(row.value)[1] <= 0
        if not proved[row.steps].all() and not ca.depends_on(row.value, curved):
            proved = proved | _convex(subject, row)
        if not proved[row.steps].all():
            findings.append(_sample_easy(subject, row, ~proved[row.steps]))
    finding = worst(findings, "each row is convex in the controls or cannot be positive at λ = 0")
    return Finding(finding.verdict, finding.reason, tuple(dict.fromkeys(finding.terms)))


def _sample_easy(subject: Subject, row: Term, doubtful: Mask) -> Finding:
    def present(points: Array) -> Mask:
        values = subject.evaluate(row.value, points, 0)[..., 0]
        return np.asarray((values > ROUNDING).reshape(-1, len(doubtful)).any(axis=0))

    paths = subject.paths[:, :, row.steps]
    left, middle, right = np.stack(
        [subject.evaluate(row.value, paths, lam)[..., 0] for lam in (0, 0.5, 1)], axis=1
    )
    bulging = 2 * middle - left - right > ROUNDING * (1 + np.abs(left) + np.abs(right))
    nonconvex = doubtful & bulging.any(axis=(0, 1))
    if (faulty := nonconvex & present(paths)).any():
        verdict = Verdict.FAILS
        reason = f"is not convex in the controls, yet binds at λ = 0, {row.place(faulty.argmax())}"
    elif nonconvex.any() and (nonconvex & present(_violating(subject, row, 0))).any():
        verdict = Verdict.UNDECIDED
        reason = "is not convex in the controls, and binds at λ = 0 where no sampled path went"
    else:
        verdict, reason = Verdict.SAMPLED, "was convex, or absent at λ = 0, on every sampled path"
    return Finding(verdict, f"{row.name} {reason}", (row.name,))


def _inequalities(subject: Subject) -> list[Term]:
    mirrored = [row._replace(value=-row.value) for row in subject.rows if row.equality]
    return subject.rows + mirrored


def _curved_states(subject: Subject) -> ca.SX:
    """The entries of x and y that may be nonlinear functions of the controls."""
    curved = {
        i
        for i, term in enumerate(subject.motion)
        if not ca.is_linear(term.value, subject.variables) or any(hazards(subject, term))
    }
    for _ in subject.motion:
        sources = ca.vertcat(ca.SX(0, 1), *(subject.x[i] for i in curved))
        curved |= {i for i, term in enumerate(subject.motion) if ca.depends_on(term.value, sources)}
    return ca.vertcat(ca.SX(0, 1), *(state[i] for state in (subject.x, subject.y) for i in curved))


def _convex(subject: Subject, row: Term) -> Mask:
    """The steps on which every matrix within the bounds on the row's Hessian is semidefinite."""
    steps = subject.homotopy.steps
    if any(hazards(subject, row)):
        return np.zeros(steps, dtype=bool)
    hessian = ca.hessian(row.value, subject.variables)[0]
    used = sorted(set(hessian.row()))
    low, high = np.zeros((2, steps, len(used), len(used)))
    for i, j in np.ndindex(len(used), len(used)):
        low[:, i, j], high[:, i, j] = subject.everywhere(hessian[used[i], used[j]])
    # More on the diagonal only helps, so its lower bounds decide.
    high = np.where(np.eye(len(used), dtype=bool), low, high)
    finite = np.isfinite(high - low).all(axis=(1, 2))
    low[~finite] = high[~finite] = 0
    eigenvalues = np.linalg.eigvalsh((low + high) / 2)
    spread = ((high - low) / 2).sum(axis=2).max(axis=1, initial=0)
    allowance = 1e-14 * np.abs(eigenvalues).max(axis=1, initial=0)
    return finite & (eigenvalues.min(axis=1, initial=np.inf) >= spread - allowance)


def _violating(subject: Subject, row: Term, lam: float) -> Array:
    """Points where the row is positive, if overshooting Newton steps find any.

    Sampled paths easily miss a small obstacle. These points need not lie on any path.
    """
    points = subject.paths[1, -4:, row.steps].copy()
    values = ca.vertcat(row.value, ca.gradient(row.value, subject.variables))
    for _ in range(CLIMBS):
        value, slope = np.split(subject.evaluate(values, points, lam), [1], axis=-1)
        climb = -1.5 * np.minimum(value, 0) * slope / (slope**2).sum(axis=-1, keepdims=True)
        points[..., subject.free] += np.where(np.isfinite(climb), climb, 0)
    return points
