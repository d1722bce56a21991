"""Machine code against CasADi's interpreter, bit for bit."""

import contextlib
import functools
import itertools
import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from ocp_problems import around_a_disc, unicycle

import planner
from planner.native import llvm, sweeps, vector
from planner.native.buffers import table
from planner.native.vector import StageFunction

LANES = (2, 4, 8)
AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.3, -0.7, 2.5, -3.5, 1e-310, 1e22, math.inf, -math.inf, math.nan]


@functools.cache
def scalar_operations():
    """Every operation that CasADi can put in an SX function, found by trying them all."""
    x, y, found = ca.SX.sym("x"), ca.SX.sym("y"), {}
    structural = ("OP_CONST", "OP_INPUT", "OP_OUTPUT", "OP_PARAMETER", "OP_CALL", "OP_PRINTME")
    for name in (name for name in dir(ca) if name.startswith("OP_") and name not in structural):
        code = getattr(ca, name)
        for make, operands in ((ca.SX.binary, (x, y)), (ca.SX.unary, (x,))):
            with contextlib.suppress(RuntimeError):
                function = ca.Function(name, [x, y], [make(code, *operands)])
                if not math.isnan(float(function(0.5, 0.25)) * 0) or name == "OP_ACOSH":
                    found.setdefault(name, function)
    return found


def test_the_search_for_operations_finds_them():
    assert {"OP_ADD", "OP_ATAN2", "OP_ERFINV", "OP_IF_ELSE_ZERO", "OP_SIGN"} <= {
        *scalar_operations()
    }
    left = {name for name, f in scalar_operations().items() if not vector.is_compilable(f)}
    assert left == {"OP_ERFINV"}  # the C library has none


@pytest.mark.parametrize("lanes", [1, *LANES])
def test_every_scalar_operation_gives_the_interpreters_bits(lanes):
    functions = list(scalar_operations().values())
    stages = [StageFunction(function, parallel=True) for function in functions]
    library = sweeps.library(None, lambda: stages, compiled=True, lanes=lanes)
    randoms = np.random.default_rng(0).uniform(-4, 4, (200, 2))
    pairs = np.vstack([list(itertools.product(AWKWARD, AWKWARD)), randoms])
    for function in functions:
        (ours,) = library.evaluate(function.name(), pairs[:, :1], pairs[:, 1:])
        theirs = function.map(len(pairs))(pairs[:, 0], pairs[:, 1]).full().T
        np.testing.assert_array_equal(ours, theirs, err_msg=function.name())
        if function.name() not in ("OP_FMIN", "OP_FMAX"):  # C leaves min(0, -0) open
            assert (np.signbit(ours) == np.signbit(theirs))[theirs == 0].all(), function.name()


@pytest.mark.parametrize("parallel", [False, True])
def test_a_function_in_pieces_gives_the_interpreters_bits(parallel, monkeypatch):
    monkeypatch.setattr(vector, "LONGEST_WHOLE", 20)
    monkeypatch.setattr(vector, "PIECE", 7)
    x, rows = ca.SX.sym("x", 4), np.random.default_rng(0).normal(size=(11, 4))
    curvature, slope = ca.hessian(ca.sin(3 * ca.sumsqr(x)) / (2 + x[0] * x[3] ** 2), x)
    function = ca.Function("long", [x], [ca.densify(ca.vertcat(slope, 3, ca.vec(curvature)))])
    library = sweeps.library(None, lambda: [StageFunction(function, parallel)], compiled=True)
    (ours,) = library.evaluate("long", rows)
    np.testing.assert_array_equal(ours, function.map(len(rows))(rows.T).full().T)


@pytest.fixture(params=[None, *LANES], ids=lambda lanes: f"{lanes or 'no'} lanes")
def adder(request):
    scale, total, term = ca.SX.sym("scale"), ca.SX.sym("total", 2), ca.SX.sym("term", 2)
    stages = [
        StageFunction(ca.Function("add", [scale, total, term], [total + scale * term]), True, 1),
        StageFunction(ca.Function("horner", [total, scale, term], [scale * total + term])),
    ]
    return sweeps.library(None, lambda: stages, compiled=bool(request.param), lanes=request.param)


@pytest.mark.parametrize("rows", [1, 7, 8, 9, 21])
def test_rows_beyond_the_last_and_masked_rows_are_left_alone(adder, rows):
    whole, terms, mask = table(rows + 3, 2), table(rows, 2), table(rows, 1)[:, 0]
    whole[:], terms[:], mask[:] = 1, math.nan, np.arange(rows) % 10 < 2
    terms[mask != 0] = 5
    totals = whole[1 : rows + 1]
    sweeps.bind(adder.sweep("add", [np.array([2.0]), totals, terms], [totals], mask))()
    assert whole[:, 0].tolist() == whole[:, 1].tolist() == [1, *(1 + 10 * mask), 1, 1]
    sweeps.bind(adder.sweep("add", [np.zeros(1), totals, table(rows, 2)], [terms]))()
    assert terms.tolist() == totals.tolist() and np.count_nonzero(terms.base) == terms.size


def test_a_recursion_runs_either_way(adder):
    totals, terms, ten = np.zeros((4, 2)), np.arange(1.0, 7).reshape(3, 2), np.array([10.0])
    sweeps.bind(adder.sweep("horner", [totals[:-1], ten, terms], [totals[1:]]))()
    assert totals[-1].tolist() == [135, 246]
    totals[:] = 0
    sweeps.bind(adder.sweep("horner", [totals[1:], ten, terms], [totals[:-1]]).reversed())()
    assert totals[0].tolist() == [531, 642]


@pytest.mark.parametrize(
    "misfit", [np.zeros((5, 2)), table(5, 3), table(4, 2), np.zeros(2), np.zeros((2, 5)).T]
)
def test_memory_that_vectors_would_overrun_is_refused(misfit):
    x = ca.SX.sym("x", 2)
    stages = [StageFunction(ca.Function("twice", [x], [2 * x]), parallel=True)]
    library = sweeps.library(None, lambda: stages, compiled=True)
    with pytest.raises(ValueError, match=r"does not fit|tables"):
        sweeps.bind(library.sweep("twice", [misfit], [table(5, 2)]))


@pytest.fixture(params=LANES)
def lanes(request, monkeypatch):
    """Kernels are built for this many lanes, whatever the processor has."""
    monkeypatch.setattr(sweeps, "library", functools.partial(sweeps.library, lanes=request.param))
    monkeypatch.setattr("planner.native.cache._recent", {})


@pytest.mark.parametrize("steps", [1, 5, 11, 17])
@pytest.mark.parametrize("problem", [around_a_disc, functools.partial(unicycle, free_time=True)])
def test_a_users_problem_takes_the_same_steps(lanes, problem, steps):
    ocp = problem(steps)
    start = np.zeros(ocp.state.numel())
    fast, slow = (planner.Solver(ocp, compiled=flag).solve(start) for flag in (True, False))
    assert (fast.stats["compiled"], slow.stats["compiled"]) == (True, False)
    assert fast.status == slow.status and (fast.status == "solved" or steps == 1)
    assert fast.stats["iterations"] == slow.stats["iterations"]
    np.testing.assert_array_equal(fast.curve, slow.curve)
    np.testing.assert_array_equal(fast.controls, slow.controls)


@pytest.mark.parametrize(("name", "steps"), [("trailer", 43), ("field", 61)])
def test_a_plan_takes_the_same_steps(lanes, name, steps):
    scenario = replace(planner.example(name), horizon=planner.Horizon(steps=steps))
    fast, slow = (planner.plan(scenario, compiled=flag, trace=True) for flag in (True, False))
    assert fast.solved and (fast.stats["compiled"], slow.stats["compiled"]) == (True, False)
    assert fast.stats["iterations"] == slow.stats["iterations"]
    np.testing.assert_array_equal(fast.trace.states, slow.trace.states)
    np.testing.assert_array_equal(fast.controls, slow.controls)


def test_without_llvm_everything_is_interpreted(monkeypatch):
    expected = planner.plan(planner.example("overlap"))
    monkeypatch.setattr(llvm, "processor", lambda: None)
    monkeypatch.setattr("planner.native.cache._recent", {})
    plan = planner.plan(planner.example("overlap"))
    assert not plan.stats["compiled"] and plan.cost == pytest.approx(expected.cost)


def drag(kind, speed):
    """About speed²/4, by way of something that CasADi cannot write as scalar operations."""
    if kind == "table":
        grid = np.linspace(-4, 4, 17)
        return ca.interpolant("drag", "bspline", [grid], grid**2 / 4)(speed)
    if kind == "integrator":
        y = ca.MX.sym("y", 2)
        ode = {"x": y, "ode": ca.vertcat(0, y[0] ** 2)}
        flow = ca.integrator("flow", "cvodes", ode, 0, 0.25, {"abstol": 1e-10, "reltol": 1e-10})
        return flow(x0=ca.vertcat(speed, 0))["xf"][1]
    if kind == "linear solve":
        return ca.solve(ca.blockcat(4, speed, 0, 1), ca.vertcat(0, -speed), "qr")[0]
    return speed**2 / 4


@pytest.mark.parametrize("kind", ["table", "integrator", "linear solve"])
def test_calls_in_a_users_problem(kind):
    def solved(kind):
        x, u = ca.MX.sym("x", 2), ca.MX.sym("u")
        ocp = planner.OCP(x, u, steps=5, dt=0.4)
        ocp.set_dynamics([x[1], u - drag(kind, x[1])], integrator="euler")
        ocp.add_cost(u**2 + drag(kind, x[0]))
        ocp.constrain(drag(kind, x[1]) <= 0.1)
        ocp.constrain_end(x[0] == 0.9)
        return planner.Solver(ocp).solve([0, 0], controls=0.3)

    solution, plain = solved(kind), solved("plain")
    assert solution.status == plain.status == "solved" and solution.stats["compiled"]
    assert solution.controls == pytest.approx(plain.controls, abs=1e-5)


@pytest.mark.parametrize("kind", ["table", "linear solve"])
def test_calls_in_a_users_robot(kind):
    def planned(kind):
        x, u = ca.MX.sym("x", 4), ca.MX.sym("u", 2)
        robot = planner.Robot.from_expressions(
            x, u, [x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), u[0], u[1] - drag(kind, x[3])],
            state_names=["x", "y", "heading", "speed"], control_names=["turn", "push"],
            limits={"speed": (-1, 1), "turn": (-1, 1), "push": (-1, 1)},
            heading="heading", speeds=["speed"], radius=0.2,
        )  # fmt: skip
        obstacles = [planner.Circle((2, 0.1), 0.6)]
        return planner.plan(
            planner.Scenario(robot=robot, start=[0, 0], goal=[4, 0], obstacles=obstacles)
        )

    plan = planned(kind)
    assert plan.solved and plan.stats["compiled"]
    assert plan.cost == pytest.approx(planned("plain").cost, rel=1e-4)
