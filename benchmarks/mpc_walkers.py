"""The controller among people who change direction without warning, and pay it no heed."""

import pickle
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

import planner
from benchmarks.markdown import table, verdict
from planner import Circle, Goal, Scenario, models
from planner.planning.mpc.plant import Plant

DT, NOISE, MOST_STEPS = 0.1, 0.01, 600
COUNT, RADIUS, SPEEDS = 10, 0.3, (0.3, 1.0)
BETWEEN_TURNS = 2.0  # seconds, on average
SQUARE = 1.0, 9.0  # that they stay in; the robot crosses it diagonally
CREEP = 0.01  # metres a second: a slower robot is standing
UNICYCLE = models.unicycle(max_speed=1, max_turn_rate=2, radius=0.2)


class Walkers:
    """Places and velocities are complex numbers. A turn is abrupt, to any direction."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.places = rng.uniform(*SQUARE, (COUNT, 2)) @ [1, 1j]
        self.velocities = rng.uniform(*SPEEDS, COUNT) * self._directions()

    def report(self) -> list[Circle]:
        pairs = zip(self.places.tolist(), self.velocities.tolist(), strict=True)
        return [Circle((p.real, p.imag), RADIUS, velocity=(v.real, v.imag)) for p, v in pairs]

    def walk(self, shares: np.ndarray) -> np.ndarray:
        """Turn, just after being seen, and take a step. Where are they at these shares of it?"""
        turns = self._rng.random(COUNT) < DT / BETWEEN_TURNS
        self.velocities = np.where(
            turns, abs(self.velocities) * self._directions(), self.velocities
        )
        places, velocities = self.places.view(float), self.velocities.view(float)
        velocities[(np.clip(places, *SQUARE) - places) * velocities < 0] *= -1
        track = self.places + DT * shares[:, None] * self.velocities
        self.places = track[-1].copy()
        return track

    def _directions(self) -> np.ndarray:
        return np.exp(2j * np.pi * self._rng.random(COUNT))


class Crossing(NamedTuple):
    arrived: bool
    touched: bool
    at_fault: bool  # it touched someone while its own motion was towards them
    latencies: list[float]
    replans: int


def square(robot: planner.Robot = UNICYCLE) -> Scenario:
    goal = Goal((10, 10), tolerance=0.1)
    return Scenario(robot=robot, start=[0, 0], goal=goal, margin=0.05)


def controller_for(scenario: Scenario, **options: object) -> planner.MPC:
    return planner.MPC(scenario, delay=True, expect=[Circle((0, 0), RADIUS)] * COUNT, **options)


def cross(controller: planner.MPC, scenario: Scenario, seed: int) -> Crossing:
    """One run. The noise moves the robot too, but only its own motion can put it at fault."""
    rng, robot = np.random.default_rng(seed), scenario.robot
    walkers, pending = Walkers(rng), np.zeros(len(robot.control_names))
    plant, pose = Plant(scenario, DT, np.ones_like(pending), stops=True), [0, 1, *robot.angles]
    drift, touched, at_fault, latencies, replans = np.zeros(len(plant.state)), False, False, [], 0
    while not plant.has_arrived and len(latencies) < MOST_STEPS:
        seen, begun = walkers.report(), time.perf_counter()
        step = controller.step(plant.state, obstacles=seen)
        latencies.append(time.perf_counter() - begun)
        replans += step.replanned
        drift[pose], first = NOISE * rng.standard_normal(len(pose)) / DT, len(plant.fine_states) - 1
        plant.drive(pending, drift)
        pending, path = step.control, np.array(plant.fine_states[first:])[:, :2] @ [1, 1j]
        own = np.diff(path) / DT * (len(path) - 1) - complex(*drift[:2])
        offsets = walkers.walk(np.linspace(0, 1, len(path))[1:]) - path[1:, None]
        contacts = abs(offsets) < RADIUS + robot.reach
        closing = (offsets.conj() * own[:, None]).real > CREEP * abs(offsets)
        touched, at_fault = touched or contacts.any(), at_fault or (contacts & closing).any()
    return Crossing(plant.has_arrived, bool(touched), bool(at_fault), latencies, replans)


def crossings(seeds: Iterable[int], robot: planner.Robot = UNICYCLE) -> list[Crossing]:
    scenario = square(robot)
    fresh = pickle.dumps(controller_for(scenario))
    return [cross(pickle.loads(fresh), scenario, seed) for seed in seeds]


def section(count: int) -> str:
    runs = crossings(range(count))
    arrived, touched, at_fault = np.sum([run[:3] for run in runs], axis=0)
    steps = [len(run.latencies) for run in runs]
    median = np.median(np.concatenate([run.latencies for run in runs]))
    rows = [
        ["No contact while moving towards someone", f"{at_fault} runs", verdict(not at_fault)],
        ["At least 98% arrive", f"{arrived} of {count}", verdict(arrived >= 0.98 * count)],
    ]
    return (
        f"A unicycle crosses a square among {COUNT} walkers, with noise {NOISE} and a delay of one "
        f"step: {count} seeded runs. They walk at {SPEEDS[0]} to {SPEEDS[1]} m/s, ignore the "
        f"robot, and turn abruptly every {BETWEEN_TURNS:g} s on average. Their places and "
        f"velocities are reported at each step. In {touched} runs someone touched the robot. The "
        "median run took "
        f"{DT * np.median(steps):.1f} s, and the median step {1e3 * median:.2f} ms."
        f"\n\n{table(['Target', 'Measured', ''], rows)}"
    )
