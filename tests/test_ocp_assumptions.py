"""Problems built to meet or to break one assumption each."""

import casadi as ca
import numpy as np
import pytest
from ocp_problems import around_a_disc, cart, unicycle

from planner.checks import InputError
from planner.ocp.assumptions import check_assumptions, check_homotopy
from planner.ocp.assumptions.intervals import IntervalBox
from planner.ocp.problem import OCP
from planner.ocp.solver import Solver

CENTER = ca.DM([1.5, -0.2])


def plane(*, limited=True):
    p, v = ca.SX.sym("p", 2), ca.SX.sym("v", 2)
    ocp = OCP(p, v, steps=6, dt=0.5)
    ocp.set_dynamics(v)
    ocp.add_cost(ca.sumsqr(v), terminal=ca.sumsqr(p - ca.DM([3, 0])))
    if limited:
        ocp.constrain([v <= 2, v >= -2], name="speed")
    return ocp, p, v


def check(ocp, start=(0, 0)):
    return check_assumptions(ocp, start, attempts=1)


def test_the_papers_kind_of_problem_meets_them_all():
    report = check(around_a_disc())
    assert report.holds
    assert {name: finding.verdict for name, finding in report.findings.items()} == {
        "A1′": "by construction",
        "A2′": "at the solution",
        "A3′": "by construction",
        "A4′": "by construction",
        "A2": "by construction",
        "A6": "at the solution",
    }
    assert [line.split()[0] for line in str(report).splitlines()] == [
        f"({name})" for name in report.findings
    ]
    assert check(around_a_disc().stages()) == report
    assert check(Solver(around_a_disc(), compiled=False, cost_scale=5)) == report


@pytest.mark.parametrize(
    ("term", "verdict"),
    [
        (lambda p, v: ca.sqrt(1 + ca.sumsqr(v)) + 1 / (2 + ca.sin(p[0])), "by construction"),
        (lambda p, v: ca.log(1 + ca.exp(p[0])) + v[0] ** 4, "by construction"),
        (lambda p, v: ca.fabs(v[0] - 0.3), "by construction"),  # it is rewritten
        (lambda p, v: -ca.fabs(v[0] - 0.3), "fails"),
        (lambda p, v: ca.norm_2(v), "fails"),
        (lambda p, v: ca.fmax(p[0] - 1, 0) ** 3, "fails"),  # C², but not C³
        (lambda p, v: ca.fmax(p[0] - 1, 0) ** 4, "sampled"),
        (lambda p, v: ca.if_else(v[0] > 0.3, 1, 2), "fails"),
        (lambda p, v: 1 / (p[0] - 1) ** 2, "fails"),
        (lambda p, v: -ca.log(p[0] + 1), "fails"),
        (lambda p, v: ca.sqrt(2 + v[0] ** 2 - v[0]), "sampled"),
    ],
)
def test_smoothness(term, verdict):
    ocp, p, v = plane()
    ocp.add_cost(term(p, v))
    finding = check_assumptions(ocp, [0, 0], time_limit=0)["A1'"]
    assert finding.verdict == verdict
    assert finding.terms == (() if verdict == "by construction" else ("running cost 2",))


def test_a_kink_in_a_parameter_is_no_kink():
    ocp, _, v = plane()
    gain = ocp.parameter("gain", value=0)
    ocp.add_cost(ca.fabs(gain) * v[0] + ca.if_else(gain > 0, v[1], v[1] ** 2))
    assert check(ocp)["A1'"].verdict == "by construction"


@pytest.mark.parametrize(
    ("limits", "verdict", "terms"),
    [
        (lambda p, v, lam: ca.sumsqr(v) <= 2 - lam, "by construction", ()),
        (lambda p, v, lam: [v <= 1, v[0] + v[1] >= -1], "sampled", ("control[0]", "control[1]")),
        (lambda p, v, lam: [v[0] ** 2 <= 1, v[1] <= 1], "fails", ("control[1]",)),
        (lambda p, v, lam: (v[0] + 2 * v[1]) ** 2 <= 1, "fails", ("control[0]",)),
        (lambda p, v, lam: [v[1] ** 2 <= 1, lam * v[0] ** 2 <= 1], "fails", ("control[0]",)),
        (lambda p, v, lam: p <= 9, "fails", ("control[0]", "control[1]")),
    ],
)
def test_bounded_controls(limits, verdict, terms):
    ocp, p, v = plane(limited=False)
    ocp.constrain(limits(p, v, ocp.lam))
    finding = check(ocp)["A3'"]
    assert (finding.verdict, finding.terms) == (verdict, terms)


def from_a_pivot(p, size):
    return size * (0.36 - ca.sumsqr(p - CENTER)) - (1 - size) * ca.sumsqr(p - CENTER - 0.3)


@pytest.mark.parametrize(
    ("row", "verdict", "nested"),
    [
        (lambda p, lam: lam * 0.36 - ca.sumsqr(p - CENTER), "by construction", False),
        (lambda p, lam: lam * (2 - lam) * 0.36 - ca.sumsqr(p - CENTER), "by construction", False),
        (lambda p, lam: lam - lam**2 * ca.exp(lam - 2) - ca.sumsqr(p - 2 * CENTER), "fails", False),
        (lambda p, lam: ca.sin(lam) * 0.36 - ca.sumsqr(p - CENTER), "sampled", False),
        (from_a_pivot, "by construction", True),
        (lambda p, lam: from_a_pivot(p, ca.sin(lam)), "sampled", True),
        (lambda p, lam: 0.36 - ca.sumsqr(p - lam * CENTER), "fails", False),
        (lambda p, lam: ca.if_else(lam < 0.5, 1, 0) - ca.sumsqr(p - CENTER), "fails", False),
    ],
)
def test_tightening(row, verdict, nested):
    ocp, p, _ = plane()
    ocp.constrain(row(p, ocp.lam), name="disc")
    finding = check(ocp)["A4'"]
    assert (finding.verdict, finding.reason.startswith("nested form")) == (verdict, nested)
    assert verdict == "by construction" or finding.terms == ("disc",)


@pytest.mark.parametrize(
    ("row", "verdict"),
    [
        (lambda p, lam: p[0] + p[1] <= 2, "by construction"),
        (lambda p, lam: (p[0] - 3 * p[1]) ** 2 + ca.exp(p[1]) <= 4, "by construction"),
        (lambda p, lam: p[0] == 3 * p[1], "by construction"),
        (from_a_pivot, "by construction"),
        (lambda p, lam: ca.sqrt(1 + ca.sumsqr(p)) <= 2, "sampled"),
        (lambda p, lam: ca.sumsqr(p - CENTER) >= 0.36, "fails"),
        (lambda p, lam: ca.sumsqr(p) == 1, "fails"),
        (lambda p, lam: ca.sumsqr(p - CENTER) >= 1e-7, "undecided"),
    ],
)
def test_convex_or_absent_at_first(row, verdict):
    ocp, p, _ = plane()
    ocp.constrain(row(p, ocp.lam), name="row")
    finding = check(ocp)["A2"]
    assert (finding.verdict, finding.terms) == (verdict, ("row",) * (verdict != "by construction"))


def test_nonlinear_dynamics_bend_only_the_states_they_reach():
    ocp = unicycle()
    ocp.constrain(ocp.state[2] <= 3, name="heading")
    finding = check(ocp, [0, 0, 0])["A2"]
    assert (finding.verdict, finding.terms) == ("fails", ("goal[0]", "goal[1]"))


@pytest.mark.parametrize(
    ("row", "verdict"), [(lambda x: x[0] >= 2, "undecided"), (lambda x: x[0] ** 2 <= -1, "fails")]
)
def test_infeasible_problems(row, verdict):
    ocp, x, u = cart(4)
    ocp.constrain([u <= 1, u >= -1])
    ocp.constrain_end(row(x), name="finish line")
    report = check(ocp)
    assert (report["A2'"].verdict, report["A6"].verdict) == (verdict, "undecided")
    assert "finish line" in report["A2'"].reason


def test_end_points_that_are_not_regular():
    ocp, x, u = cart(5)
    ocp.add_cost(terminal=(x[0] - 1) ** 2)
    finding = check(ocp)["A6"]
    assert finding.verdict == "fails"
    assert "flat in 4 of 5" in finding.reason

    ocp, x, u = cart(5)
    ocp.add_cost(u**2)
    ocp.constrain(u <= 0, name="idle")
    finding = check(ocp)["A6"]
    assert (finding.verdict, finding.terms[0]) == ("fails", "idle at step 0")

    ocp, x, u = cart(5)
    ocp.add_cost(u**2)
    ocp.constrain_end([x[0] >= 1, 2 * x[0] >= 2], name="twice")
    finding = check(ocp)["A6"]
    assert finding.verdict == "undecided"
    assert set(finding.terms) == {"twice[0] at the end", "twice[1] at the end"}


@pytest.mark.parametrize("method", ["stagewise", "dense"])
def test_a_filled_homotopy_is_judged_by_its_own_values_and_left_alone(method):
    ocp = unicycle(6, free_time=True)
    growth = ocp.parameter("growth", per_step=True)
    ocp.constrain(ocp.state[0] + growth * ocp.lam <= 5, name="wall")
    solver = Solver(ocp, method=method, compiled=False, cost_scale=4)
    for values, verdict in [([1] * 6, "by construction"), ([1, 1, -1, 1, 1, 1], "fails")]:
        solution = solver.solve([0, 0, 0], parameters={"growth": values}, controls=[1, 0.3])
        homotopy = solver.homotopy
        report = check_homotopy(homotopy, solved=solution.status == "solved")
        assert (report["A4'"].verdict, report["A6"].verdict) == (verdict, "at the solution")
        assert np.array_equal(homotopy.controls, solution.controls)
    assert "step 2" in report["A4'"].reason


def test_intervals_enclose_sampled_values():
    x = ca.SX.sym("x", 2)
    a, b = ca.vertsplit(x)
    terms = [a * b - a, a / b, 1 / a, -(a**2), ca.constpow(a, 3), ca.constpow(a, 4), a**b, a**0.3]
    terms += [f(a) for f in (ca.sqrt, ca.log, ca.sin, ca.cos, ca.tan, ca.cosh, ca.fabs, ca.sign)]
    terms += [ca.hypot(a, b), ca.fmin(a, b), ca.fmax(a, b), ca.if_else(a < b, a, 2 * b), a <= b]
    rng = np.random.default_rng(0)
    low, high = np.sort(rng.uniform(-3, 3, (2, 2, 2000)), axis=0)
    values = ca.Function("terms", [x], [ca.vertcat(*terms)]).map(2000)(rng.uniform(low, high))
    box = IntervalBox(x, low, high)
    for term, value in zip(terms, values.full(), strict=True):
        with np.errstate(all="ignore"):
            least, most = box(term)
        assert not (value < least).any() and not (value > most).any(), term


def test_bad_input():
    with pytest.raises(InputError, match="ocp: expected an OCP"):
        check_assumptions("field.yaml", [0, 0])
    with pytest.raises(InputError, match="samples: must be at least 1"):
        check_assumptions(around_a_disc(), [0, 0], samples=0)
