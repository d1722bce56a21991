"""The files of a receding-horizon controller, with a closed loop of Python's to check it by."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.exporting import text
from planner.exporting.constants import constants, problem_header
from planner.exporting.model import model, refuse_calls
from planner.exporting.route import RouteTable
from planner.ocp.mpc.general import GeneralMPC
from planner.ocp.mpc.result import ControlStep, StepStatus
from planner.ocp.problem import OCP
from planner.ocp.stages import Stages
from planner.planning.mpc import MPC

TEMPLATES = (
    "controller.h", "controller.c", "horizon.h", "newton.h", "tracker.h", "measures.h", "scaling.h",
    "guesses.h", "solves.h", "example.c", "check.c", "Makefile", "CMakeLists.txt",
)  # fmt: skip
STATUSES = ("warm", "cold", "previous", "braking", "escaping")  # in the order of controller.h
RUN = 4  # horizons in one recorded run, by which most loops have settled


def general_controller(ocp: OCP, **options: Any) -> GeneralMPC:
    """That of `MPC`, with its options."""
    refuse_calls(ocp.stages())
    loop = MPC(ocp, **options)._loop
    assert isinstance(loop, GeneralMPC)
    return loop


def controller_files(
    loop: GeneralMPC,
    prefix: str,
    *,
    start: Any,
    parameters: Mapping[str, Any] | None,
    check_steps: int,
    noise: Any,
    route: RouteTable | None = None,
) -> dict[str, str]:
    """The text of each file, for a controller that has taken no step."""
    stages, horizon = loop.homotopy.stages, loop.horizon
    n, m = stages.own[0], route.controls if route else stages.own[1]
    start = np.zeros(n) if start is None else checks.flat("start", start, n)
    changes, noise = _given(stages, horizon, parameters or {}), _noise(noise, n)
    values = {name: changes.get(name, it.default) for name, it in stages.parameters.items()}
    files = _solver(loop, prefix, values, route)

    run = len(route.rows) + horizon if route else horizon * (1 if stages.free_time else RUN)
    sizes = {"CONTROLS": m, "START": start, "RUN_STEPS": run}
    sizes |= {"ROUTE_ROWS": len(route.rows)} if route else {}
    files["problem.h"] = problem_header(loop, prefix, sizes, *(route.notes if route else ()))

    def step(state: Array, time: float) -> ControlStep:
        given, reference = route.follow(state, time) if route else (state, {})
        found = loop.step(given, time, math.inf, changes | reference)
        changes.clear()
        return found

    record = (row[: 2 + n + m] for row in _record(step, start, noise, run, check_steps))
    return files | {"record.h": text.source(text.rows(f"double RECORD[][{2 + n + m}]", record))}


def _solver(
    loop: GeneralMPC, prefix: str, values: Mapping[str, Any], route: RouteTable | None
) -> dict[str, str]:
    """The templates, with the model and the constants of the problem and of its elastic form."""
    elastic, rescuer = loop._elastic, loop._rescuer
    names = TEMPLATES + ("route.h",) * bool(route) + ("elastic.h", "elastic.c") * bool(elastic)
    files = text.templates({name: name for name in names}, prefix)
    code, more = "".join(files.values()), route.declarations() if route else []
    shared = {"ELASTIC_ROWS": len(elastic.rows) if elastic else 0}
    if elastic and rescuer:
        stages = rescuer.homotopy.stages
        (prices,) = (it.at.start for name, it in stages.parameters.items() if name not in values)
        files["elastic_model.h"], widths = model(stages, audits=False)
        macros = widths | shared | {"PRICES_AT": prices}
        files["elastic_constants.h"] = constants(rescuer, prefix, values, macros, code)
        more += [
            f"static const int EASED[] = {text.braces(elastic.rows)};",
            f"static const double ELASTIC_FACTORS[] = {text.braces(elastic.factors)};",
        ]
    files["model.h"], widths = model(loop.homotopy.stages, audits=True)
    return files | {"constants.h": constants(loop, prefix, values, widths | shared, code, *more)}


def _given(stages: Stages, horizon: int, parameters: Mapping[str, Any]) -> dict[str, Array]:
    """C holds a row for each node, so the last of a row for each step is repeated."""
    stages.require(parameters)
    stages.assign(*stages.blank_values(horizon), parameters)  # which refuses unknown names
    given = {}
    for name, value in parameters.items():
        rows = stages.parameters[name].rows(name, value, horizon)
        rows = np.vstack([rows, rows[-1:]]) if 1 < len(rows) == horizon else rows
        given[name] = rows.reshape(-1, *stages.parameters[name].shape)
    return given


def _record(
    step: Callable[[Array, float], ControlStep], start: Array, noise: Array, run: int, count: int
) -> list[Array]:
    """Runs from `start`, each of `run` steps or until it is lost, as the rows of check.c."""
    rng, rows = np.random.default_rng(0), list[Array]()
    state, time, taken = start, 0.0, 0
    while len(rows) < count:
        found = step(state, time)
        if not rows and found.status is not StepStatus.COLD:
            raise InputError(
                f"start: no solution was found from {start.tolist()}, so there is no closed loop "
                f"to check the C code by ({found.message})"
            )
        rows.append(np.concatenate([[time, STATUSES.index(found.status)], state, found.control]))
        state, time, taken = found.prediction[1] + rng.normal(0, noise), found.times[1], taken + 1
        if taken == run or (found.status is StepStatus.BRAKING and not found.verified):
            state, time, taken = start, 0.0, 0
    return rows


def _noise(noise: Any, size: int) -> Array:
    given = checks.flat("noise", noise)
    if len(given) not in (1, size) or given.min() < 0:
        raise InputError(f"noise: expected 1 or {size} standard deviations, none of them negative")
    return np.broadcast_to(given, size)
