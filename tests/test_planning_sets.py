"""A sample of the benchmark problems. benchmarks/planning.py runs them all."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import planner
from benchmarks import sets


def solved(scenario, iterations, **options):
    plan = planner.plan(scenario, **options)
    assert plan.solved, f"{scenario.name}: {plan.message}"
    assert plan.stats["iterations"] <= iterations, scenario.name
    return plan


def test_fields_of_overlapping_discs():
    for scenario in sets.disc_fields(25):
        solved(scenario, 600)


def test_far_obstacles_change_nothing():
    scenario = next(sets.disc_fields(1))
    far = [planner.Circle(xy, 0.3) for xy in np.random.default_rng(0).uniform(60, 260, (10_000, 2))]
    plain = solved(scenario, 300)
    crowded = solved(replace(scenario, obstacles=[*scenario.obstacles, *far]), 300)
    assert crowded.cost == pytest.approx(plain.cost, rel=1e-4)
    assert crowded.stats["iterations"] <= 1.2 * plain.stats["iterations"]


def test_barn(data):
    for scenario in itertools.islice(sets.barn(data), 0, None, 3):
        assert solved(scenario, 600).duration < 7


@pytest.mark.parametrize(
    "name",
    [
        "unicycle1_v0/parallelpark_0",
        "unicycle1_v2/wall_0",
        "unicycle2_v0/parallelpark_0",
        "quad2d_v0/empty_0",
    ],
)
def test_dynobench_against_the_published_duration(data, name):
    scenario = next(scenario for scenario in sets.dynobench(data) if scenario.name == name)
    plan = solved(scenario, 2000, compiled=False)
    assert plan.duration <= 1.02 * sets.published_duration(data, name)
    assert np.diff(plan.times).max() <= scenario.horizon.max_dt
    assert plan.clearance >= sets.DYNOBENCH_MARGIN - 1e-6


@pytest.mark.parametrize("name", ["Case1", "Case13"])
def test_tpcap(data, name):
    assert (
        solved(
            planner.load(data / "tpcap" / f"{name}.csv"), 400, attempts=1, compiled=False
        ).duration
        < 16
    )


def test_maps(data):
    for path, radius in sets.maps(data):
        for scenario in sets.map_queries(path, radius, 2):
            solved(scenario, 1500)
