"""The lengths of the steps, where each phase has its own."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.planning.discretisation import StartingPoint
from planner.planning.query import Query
from planner.planning.transcription import Task, Transcriber

SHRINKAGE = 0.01  # the most that one of several phases shrinks on a grid; its logarithm is a state


class Clock(Task):
    """Log dt is a state. It changes on a phase's first step: by `stretch`, and freely by `jump`."""

    @property
    def structure(self) -> Any:
        return "clock"

    def declare(self, problem: Transcriber) -> None:
        shortest, longest, is_first = ca.vertsplit(problem.parameter("steps", 3, per_step=True))
        outside = (problem.log_dt - shortest) * (problem.log_dt - longest) / (longest - shortest)
        problem.constrain(problem.switched(outside, is_first), "the limits on the duration")
        problem.ocp.add_cost((1 - problem.is_free) * problem.jump**2 / 2)  # idle, but not singular

    @staticmethod
    def changes(start: StartingPoint) -> Mapping[str, Any]:
        """The values of its parameters, which a guess needs before it can be written."""
        logs = np.log([phase.duration / phase.steps for phase in start.phases])
        firsts = [0, *(step + 1 for step in start.last_steps[:-1])]
        changes, ranges = np.zeros((start.steps, 2)), np.tile([0.0, 1.0, 0.0], (start.steps, 1))
        changes[firsts[1:], 0] = np.diff(logs)
        if not start.is_fixed:
            changes[firsts, 1] = 1
            less, more = np.log(np.divide(start.durations, start.duration))
            less = max(less, math.log(SHRINKAGE)) if len(firsts) > 1 else less
            longest = logs + more if math.isinf(start.max_dt) else math.log(start.max_dt)
            ranges[firsts, 0] = np.minimum(logs, longest) + less
            ranges[firsts, 1], ranges[firsts, 2] = longest, 1
        return {"changes of step": changes, "steps": ranges}


class Patience(Task):
    """A floor under a guess's duration, which falls away as λ rises.

    While the dynamics are relaxed, time is cheap to save. An underactuated robot that gives up too
    much of it early has none left for its swings, and its curve is lost.
    """

    def __init__(self, share: float) -> None:
        self.share = share

    @property
    def structure(self) -> Any:
        return "patience"

    def declare(self, problem: Transcriber) -> None:
        floor = problem.parameter("least step", per_step=True)
        problem.constrain(floor * (1 - problem.ocp.lam**4) / problem.dt - 1, "the duration")

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        steps = start.on_steps([phase.duration / phase.steps for phase in start.phases])
        return {"least step": self.share * steps * (start.controls is None)}
