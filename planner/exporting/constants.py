"""problem.h and constants.h: one controller's sizes, parameters and tuning, as C declarations."""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from planner.checks import Array
from planner.continuation.descent import LEAP
from planner.continuation.euler_newton import CONTROL
from planner.continuation.options import RESTARTS
from planner.continuation.tracking import BLOW_UP, SHORTEST_STEP
from planner.exporting import text
from planner.native.buffers import LINE, pitch
from planner.ocp.guesses import _usual
from planner.ocp.measures import _pattern
from planner.ocp.mpc.general import GeneralMPC
from planner.ocp.mpc.receding import CORRECTOR, OPTIONS
from planner.ocp.options import ACCEPTANCE, GUESSES, SCALING
from planner.ocp.stages import CLOCK, DT, PREVIOUS_CONTROL, START_TIME, Stages
from planner.ocp.stagewise import MULTIPLIER_METRIC

_PARAMETER = """
typedef struct {
    const char *name;
    size_t offset;        /* among the values that the user writes */
    const double *values; /* as exported, repeated if there are too few */
    int count, size, per_step, is_previous_control;
    int at, rise, final; /* its places among p and q; the last two are 0 if it has none */
} Parameter;
"""


def problem_header(loop: GeneralMPC, prefix: str, sizes: Mapping[str, Any], *notes: str) -> str:
    """What a user's code sees. `sizes` are further macros, and `notes` are lines of comment."""
    stages, members = loop.homotopy.stages, []
    for (name, it), field in zip(
        stages.parameters.items(), text.fields(stages.parameters), strict=True
    ):
        shape = [loop.horizon + 1] * it.per_step + [n for n in it.shape or [it.size] if n > 1]
        remark = text.literal(name) + ", with a row for each node" * it.per_step
        members.append(f"    double {field}{''.join(f'[{n}]' for n in shape)}; /* {remark} */")
    named = {"HORIZON": loop.horizon, "STATES": stages.own[0], **sizes}
    return text.source(
        *(f"/* {note} */" for note in notes),
        *text.defines({f"{prefix.upper()}_{key}": value for key, value in named.items()}),
        "\ntypedef struct {",
        *(members or ["    char none;"]),
        f"}} {prefix}_values;",
    )


def constants(
    loop: GeneralMPC,
    prefix: str,
    values: Mapping[str, Array],
    more_macros: Mapping[str, int],
    code: str,
    *more: str,
) -> str:
    """Of a controller that has taken no step. `values` are those of the parameters that the user
    writes, in their order. Only macros that `code` uses are written.
    """
    stages, steps, used = loop.homotopy.stages, loop.horizon, set(re.findall(r"\w+", code))
    macros = _sizes(stages, steps) | dict(more_macros) | _tuning(loop)
    random = loop._rng.bit_generator.state["state"]
    arrays = {
        "double CLOCK[]": loop.homotopy.global_params[: len(CLOCK)],
        "double GIVEN_SIZES[]": loop._search._sizes,
        "double BRAKE[]": loop._brake,
        "double PUSH_PATTERN[][1 + NU]": _pattern(steps, stages.control_size),
        "int IS_EQUALITY[]": stages.equalities + stages.end_equalities,
        "int IS_FREE[]": [i in stages.free_start for i in range(stages.state_size)],
        "int LIKE[][2]": stages.added.units or [(0, 0)],
        "int SLACKS[]": stages.added.slacks,
    }
    names = stages.row_names + stages.end_row_names
    rules = ", ".join(map(text.literal, ("the cost", "the dynamics", *names)))
    return text.source(
        "#include <math.h>\n#include <stddef.h>\n#include <stdint.h>\n",
        *text.defines({key: value for key, value in macros.items() if key in used}),
        "",
        *(f"static const {key} = {text.braces(value)};" for key, value in arrays.items()),
        *(
            f"static const uint64_t RANDOM_{name}[] = {{{whole >> 64:#x}u, {whole % 2**64:#x}u}};"
            for name, whole in (("STATE", random["state"]), ("INCREMENT", random["inc"]))
        ),
        f"static const char *const RULE_NAMES[] = {{{rules}}};",
        *_parameters(stages, prefix, values),
        *more,
    )


def _sizes(stages: Stages, steps: int) -> dict[str, Any]:
    (phase,), ends = stages.phases, len(stages.end_row_names)
    return {
        "N": steps, "NODES": steps + 1, "NX": stages.state_size, "NU": stages.control_size,
        "OWN_NX": stages.own[0], "OWN_NU": stages.own[1],
        "ROWS": len(stages.row_names), "END_ROWS": ends,
        "GLOBAL_PARAMS": stages.transition.nnz_in(2), "STAGE_PARAMS": stages.sizes.params,
        "CLOCK_SIZE": len(CLOCK), "DT": DT, "START_TIME": START_TIME,
        "SCALES_AT": stages.scales.start,
        "LIKE_COUNT": len(stages.added.units), "SLACK_COUNT": len(stages.added.slacks),
        "FREE_TIME": stages.free_time, "SHORTEST": float(phase.least), "LONGEST": float(phase.most),
        "USUAL_DURATION": float(_usual(phase)),
        "RANDOM_PITCH": pitch(steps), "RANDOM_END_PITCH": LINE * -(-ends // LINE),
    }  # fmt: skip


def _tuning(loop: GeneralMPC) -> dict[str, Any]:
    groups: dict[str, Any] = {
        "CORRECTOR": CORRECTOR, "TRACKER": loop.tracker, "STEP": CONTROL, "LEAP": LEAP,
        "RECEDING": OPTIONS, "RESTARTS": RESTARTS, "GUESSES": GUESSES, "SCALING": SCALING,
        "ACCEPTANCE": ACCEPTANCE,
    }  # fmt: skip
    return {
        "MULTIPLIER_METRIC": MULTIPLIER_METRIC,
        "BLOW_UP": BLOW_UP,
        "SHORTEST_STEP": SHORTEST_STEP,
        "COST_SCALE": loop._search._cost_scale or math.nan,
    } | {
        f"{group}_{key.upper()}": value
        for group, options in groups.items()
        for key, value in asdict(options).items()
    }


def _parameters(stages: Stages, prefix: str, values: Mapping[str, Array]) -> list[str]:
    arrays, entries = [], []
    for name, field in zip(values, text.fields(values), strict=True):
        it = stages.parameters[name]
        given = np.ravel(values[name])
        places = [place.start if place else 0 for place in (it.at, it.rise, it.final)]
        numbers = [given.size, it.size, it.per_step, name == PREVIOUS_CONTROL, *places]
        arrays.append(f"static const double exported_{field}[] = {text.braces(given)};")
        entries.append(
            f"    {{{text.literal(name)}, offsetof({prefix}_values, {field}), exported_{field}, "
            f"{', '.join(map(text.number, numbers))}}},"
        )
    return [_PARAMETER, *arrays, "static const Parameter PARAMETERS[] = {", *entries, "    {0}\n};"]
