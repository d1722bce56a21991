"""A sample of the benchmark problems. The benchmarks run them all."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import planner
from benchmarks import sets
from planner.cli.app import app


def solved(scenario, iterations, **options):
    plan = planner.plan(scenario, **options)
    assert plan.solved, f"{scenario.name}: {plan.message}"
    assert plan.stats["iterations"] <= iterations, scenario.name
    return plan


def test_fields_of_overlapping_discs():
    for scenario in sets.disc_fields(25):
        solved(scenario, 300)


def test_far_obstacles_change_nothing():
    scenario = next(sets.disc_fields(1))
    far = [planner.Circle(xy, 0.3) for xy in np.random.default_rng(0).uniform(60, 260, (10_000, 2))]
    plain = solved(scenario, 300)
    crowded = solved(replace(scenario, obstacles=[*scenario.obstacles, *far]), 300)
    assert crowded.cost == pytest.approx(plain.cost, rel=1e-4)
    assert crowded.stats["iterations"] <= 1.2 * plain.stats["iterations"]


def test_barn(data):
    for scenario in itertools.islice(sets.barn(data), 0, None, 3):
        assert solved(scenario, 250).duration < 5.6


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
    plan = solved(scenario, 600)
    assert plan.duration <= 1.02 * sets.published_duration(data, name)
    assert np.diff(plan.times).max() <= scenario.horizon.max_dt
    assert plan.clearance >= sets.DYNOBENCH_MARGIN - 1e-6


# The first release's durations.
TPCAP = {1: 11.85, 3: 12.52, 5: 7.90, 7: 43.90, 9: 16.87, 11: 14.96, 13: 12.78, 15: 12.34, 17: 6.98,
         19: 30.70}  # fmt: skip


@pytest.mark.parametrize("number", TPCAP)
def test_the_command_solves_tpcap_on_the_vector_path(data, number, tmp_path):
    out = tmp_path / "plan.json"
    result = CliRunner().invoke(
        app, ["plan", str(data / "tpcap" / f"Case{number}.csv"), "--out", str(out)]
    )
    assert result.exit_code == 0, result.output
    plan = planner.load_plan(out)
    assert plan.solved and plan.stats["compiled"]
    # Two cases have many minima close together: a score of shunts, and a choice of places to turn.
    is_rugged = number in (7, 19)
    assert plan.duration < (1.08 if is_rugged else 1.005) * TPCAP[number]
    assert plan.stats["iterations"] < (6000 if is_rugged else 800)


def test_maps(data):
    for path, radius in sets.maps(data):
        for scenario in sets.map_queries(path, radius, 2):
            solved(scenario, 500)
