"""The generator of feasible problems."""

import numpy as np
import pytest

from benchmarks.drives import problem
from planner.planning.verify import Verifier
from planner.robots.models import VEHICLES


@pytest.mark.parametrize("seed", range(40))
def test_the_drive_solves_its_problem_with_little_room(seed):
    scenario, drive = problem(seed)
    verifier = Verifier(scenario)
    verdict = verifier.check(*drive)
    assert verdict.passed, verdict.message
    assert verifier.check_endpoints() is None
    assert verdict.cost == pytest.approx(drive.duration)
    assert verdict.clearance - scenario.margin < 0.03 + scenario.robot.reach / 2


def test_seeds_repeat_and_cover_every_model():
    assert {problem(seed)[0].robot.name for seed in range(len(VEHICLES))} == set(VEHICLES)
    (first, drive), (second, again) = problem(5), problem(5)
    assert first.obstacles == second.obstacles and np.array_equal(drive.states, again.states)
