"""Plan files: our JSON, CSV, and Dynobench's solution format.

Numbers are written with all their digits, so that a plan read back verifies as it did.
"""

import csv
import io
import json
import math
import re
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
import yaml

from planner.checks import Array
from planner.formats.fields import FORMAT
from planner.formats.files import PathLike, atomic_write, check_writable
from planner.planning.result import Plan

# What makes a spreadsheet take a cell for a formula, and the apostrophe that stops it.
FORMULA_START = re.compile(r"'*\s*[=+\-@]")


def save_plan(plan: Plan, path: PathLike) -> None:
    """Write a plan. The file appears whole or not at all.

    Args:
        plan: Any plan, solved or not.
        path: Ends in `.json`, `.csv`, or `.yaml` for Dynobench's solution format.
    """
    target = check_writable(path, PLAN_SUFFIXES)
    text = _WRITERS[target.suffix.lower()](plan)
    with atomic_write(target) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def _json(plan: Plan) -> str:
    keys = (
        "status", "message", "state_names", "control_names", "times", "states", "controls",
        "cost", "duration", "length", "clearance", "pinch", "stats",
    )  # fmt: skip
    entries = [f'  "format": {FORMAT}']
    for key in keys:
        value = _plain(getattr(plan, key))
        text = json.dumps(value, allow_nan=False)
        if key in ("states", "controls") and value:  # one row a line
            text = "[\n    " + text[1:-1].replace("], [", "],\n    [") + "\n  ]"
        entries.append(f'  "{key}": {text}')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _plain(value: Any) -> Any:
    """`value` in strict JSON's types, which have no NaN or infinity."""
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv(plan: Plan) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if not plan.solved:  # or a failed attempt would pass for a plan
        message = " ".join(plan.message.split())
        csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(
            [f"# {plan.status}: {message}"]
        )
    names = ("time", *plan.state_names, *plan.control_names)
    writer.writerow([f"'{name}" if FORMULA_START.match(name) else name for name in names])
    controls = [*plan.controls.tolist(), [""] * len(plan.control_names)]  # none at the last time
    rows = zip(plan.times.tolist(), plan.states.tolist(), controls, strict=False)
    writer.writerows([time, *state, *control] for time, state, control in rows)
    return text.getvalue()


def _dynobench(plan: Plan) -> str:
    states = _plain(_wrapped(plan))
    document = {
        "status": _plain(plan.status),
        "message": plan.message,
        "cost": _plain(plan.duration),
        "feasible": int(plan.solved),
        "start": states[0].copy() if states else [],
        "goal": states[-1].copy() if states else [],
        "num_states": len(states),
        "states": states,
        "num_actions": len(plan.controls),
        "actions": _plain(plan.controls),
        "times": _plain(plan.times),
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=1000)


def _wrapped(plan: Plan) -> Array:
    """The states with headings in [-π, π), which Dynobench insists on."""
    states = np.array(plan.states, dtype=float)
    for index, name in enumerate(plan.state_names if len(states) else ()):
        if name.endswith("heading"):
            angles = states[:, index]
            outside = np.isfinite(angles) & ((angles < -np.pi) | (angles >= np.pi))
            angles[outside] = (angles[outside] + np.pi) % (2 * np.pi) - np.pi
    return states


_WRITERS: dict[str, Callable[[Plan], str]] = {
    ".json": _json,
    ".csv": _csv,
    ".yaml": _dynobench,
    ".yml": _dynobench,
}
PLAN_SUFFIXES = tuple(_WRITERS)
