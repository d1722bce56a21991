"""The files of an explicit law: its nodes and simplices as a table."""

import numpy as np

from planner.checks import InputError
from planner.continuation.maps.result import _REACH
from planner.continuation.status import PointKind
from planner.exporting import text
from planner.ocp.explicit import ExplicitLaw

_SOURCES = ("controller.h", "controller.c", "example.c", "check.c")
_BEYOND = 0.05  # of the box: states this far outside it are checked too


def law_files(law: ExplicitLaw, prefix: str, *, check_steps: int) -> dict[str, str]:
    """The text of each file."""
    minima = [i for r in law.map.regions if r.kind == PointKind.MINIMUM for i in r.cells]
    if not minima:
        raise InputError(f"law: covers no state ({law.message})")
    (low, high), m = law.map.span.T, law.control_size
    places, cells = (law.states - low) / (high - low), law.cells[minima]
    corners = places[cells]
    inverses = np.linalg.pinv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    slopes = np.concatenate([-inverses.sum(axis=1, keepdims=True), inverses], axis=1)
    boxes = corners.min(axis=1) - _REACH, corners.max(axis=1) + _REACH
    slack = _REACH * np.linalg.norm(slopes, axis=2)

    shares = np.random.default_rng(0).uniform(-_BEYOND, 1 + _BEYOND, (check_steps, len(low)))
    record = [
        [1, *state, *law(state)] if law.covers(state) else [0, *state, *np.zeros(m)]
        for state in low + shares * (high - low)
    ]
    sizes = {"STATES": len(low), "CONTROLS": m, "START": law.states[cells[0]].mean(axis=0)}
    paths = {name: f"law/{name}" for name in _SOURCES}
    return text.templates(
        paths | {name: name for name in ("Makefile", "CMakeLists.txt")}, prefix
    ) | {
        "problem.h": text.source(
            *text.defines({f"{prefix.upper()}_{key}": value for key, value in sizes.items()})
        ),
        "table.h": text.source(
            text.rows("double BOX[][2]", law.map.span),
            text.rows("Node NODES[]", zip(places, law.controls, law.map.cost, strict=True)),
            text.rows("Cell CELLS[]", zip(*boxes, slopes, slack, cells, strict=True)),
        ),
        "record.h": text.source(text.rows(f"double RECORD[][{1 + len(low) + m}]", record)),
    }
