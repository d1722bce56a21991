"""Dynobench's published solutions, at Dynobench's tolerances."""

from dataclasses import replace

import numpy as np

from benchmarks.sets import PLANAR_SYSTEMS, PUBLISHED_SOLUTION
from planner.formats import load, load_plan
from planner.planning.verify import DYNOBENCH, Verifier
from planner.world.shapes import Circle


def test_published_solutions_pass_and_tampered_ones_fail(data):
    found = sorted(data.glob(f"dynobench/envs/*/*/{PUBLISHED_SOLUTION}"))
    files = [file for file in found if file.parents[1].name in PLANAR_SYSTEMS]
    assert len(files) == 11
    for file in files:
        scenario = load(file.parent.with_suffix(".yaml"))
        plan = load_plan(file, scenario)
        verifier = Verifier(scenario, tolerances=DYNOBENCH)
        verdict = verifier.check(plan.times, plan.states, plan.controls)
        assert verdict.passed, f"{file}: {verdict.message}"
        assert np.isclose(verdict.cost, plan.cost)

        middle = len(plan.controls) // 2
        moved, pushed = plan.states.copy(), plan.controls.copy()
        moved[middle, 1] += 0.02
        pushed[middle, 0] = scenario.robot.ranges(scenario.robot.control_names)[1][0] + 0.02
        blocked = verifier.with_obstacles([Circle(plan.states[middle, :2], 0.01)])
        for kind, checker, tampered in [
            ("dynamics", verifier, replace(plan, states=moved)),
            ("limit", verifier, replace(plan, controls=pushed)),
            ("collision", blocked, plan),
        ]:
            verdict = checker.check(tampered.times, tampered.states, tampered.controls)
            assert kind in [fault.kind for fault in verdict.faults], file
        half = plan.times[: middle + 1], plan.states[: middle + 1], plan.controls[:middle]
        assert [fault.kind for fault in verifier.check(*half).faults] == ["goal"]
