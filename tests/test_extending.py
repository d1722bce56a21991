"""A task, a source of guesses and a local solver plug into the pipeline from outside it."""

import inspect
import math
from dataclasses import replace

import numpy as np
import pytest

from planner import Circle, Goal, Scenario, Status, models
from planner.planning.local import LocalResult, Work
from planner.planning.pipeline import Pipeline, Request
from planner.planning.transcription import Task
from planner.planning.verify import Fault

# The shorter way round the disc is over the top, where the path reaches y = 0.8.
SCENARIO = Scenario(
    robot=models.unicycle(max_speed=1, max_turn_rate=2, radius=0.2),
    start=[0, 0, 0],
    goal=Goal([6, 0]),
    obstacles=[Circle((3, -0.2), 0.8)],
)


class SpeedLimit(Task):
    """No faster than `speed` on any step."""

    def __init__(self, speed):
        self.speed = speed

    def declare(self, problem):
        problem.constrain(problem.control[0] - problem.parameter("speed limit"), "speed limit")

    def constants(self):
        return {"speed limit": self.speed}

    def faults(self, times, states, controls):
        too_fast = np.flatnonzero(controls[:, 0] > self.speed + 1e-6)
        return [Fault("speed limit", int(step), "it is too fast") for step in too_fast[:1]]


class Through:
    """Two straight legs, by way of a point."""

    def __init__(self, point):
        self.point = point

    def guesses(self, search):
        start, goal = search.query.ends
        points = search.timing.evenly(np.array([start, self.point, goal]))
        yield search.timing.along("through", search.query, points)[0]


class NaturalParameter:
    """Raises λ by a fixed schedule, and corrects at each value. It cannot pass a fold."""

    def solve(self, iterate, lam, budget):
        curve, work = iterate.homotopy.anchor(lam), Work()
        for gap in np.geomspace(1 - lam, 1e-9, 60):
            curve.frame[0, 0] = 1 - gap
            for _ in range(20):
                distance, _, index, _ = curve.correct(math.inf, max(gap / 3, 1e-5))
                work.iterations += 1
                if not distance > 1e-4:
                    break
            if not distance <= 1e-4:
                return LocalResult(Status.STALLED, 1 - gap, work)
        iterate.homotopy.read()
        return LocalResult(Status.SADDLE if index else Status.SOLVED, 1 - gap, work)


def solve(scenario=SCENARIO, **parts):
    return Pipeline(scenario, **parts).solve(
        Request(start=scenario.start, goal=scenario.goal, attempts=2)
    )


@pytest.mark.parametrize("extension", [SpeedLimit, Through, NaturalParameter])
def test_each_extension_is_short(extension):
    assert len(inspect.getsourcelines(extension)[0]) < 40


def test_a_new_task_is_met():
    slower = replace(SCENARIO, robot=models.unicycle(max_speed=0.5, max_turn_rate=2, radius=0.2))
    plan = solve(tasks=[SpeedLimit(0.5)])
    assert plan.solved
    assert plan.duration == pytest.approx(solve(slower).duration, rel=1e-3)


def test_a_plan_that_breaks_a_new_task_is_not_solved():
    class Unenforced(SpeedLimit):
        def constants(self):
            return {"speed limit": 10.0}

    plan = solve(tasks=[Unenforced(0.5)])
    assert plan.status == "failed"
    assert "it is too fast" in plan.message


def test_a_new_source_decides_the_way():
    usual, plan = solve(), solve(sources=[Through([3, -2])])
    assert plan.solved and plan.stats["guess"] == "through"
    assert usual.states[:, 1].max() > 0.79
    assert plan.states[:, 1].min() < -1.19


def test_a_new_local_solver_finds_the_same_plan():
    plan = solve(solver=NaturalParameter())
    assert plan.solved and plan.stats["steps"] == 0
    assert plan.cost == pytest.approx(solve().cost, rel=1e-5)
