"""One run: set a peer up, time it, and hand what it claims to the verifier."""

import functools
import math
import pickle
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from planner.compare import runs, workers
from planner.compare.peers import Peer
from planner.compare.runs import Answer, Milestone, RunRecord, RunStatus, Solve, Unsupported
from planner.native import stopwatch
from planner.planning.scenario import Scenario
from planner.planning.verify import Verdict, Verifier
from planner.robots.robot import Robot

WARM_UP_SECONDS = 0.2
# A peer is stopped after this many time limits and this many seconds. The optimisers may go twice.
PATIENCE, GRACE = 2.0, 3.0
LATE = 1.1  # time limits, within which a first solution counts

_warm: set[str] = set()  # the peers that this worker has run


@dataclass(frozen=True)
class Trial:
    name: str
    scenario: bytes  # pickled once for all its trials
    peer: Peer
    seed: int
    time_limit: float
    first: bool

    def record(self, status: str, message: str, **figures: Any) -> RunRecord:
        return RunRecord(
            scenario=self.name, peer=self.peer.name, seed=self.seed, time_limit=self.time_limit,
            status=status, message=message, **figures,
        )  # fmt: skip


class _Prepared(NamedTuple):
    solve: Solve
    setup_seconds: float
    compile_seconds: float


def isolated(owner: str, trial: Trial) -> RunRecord:
    """What an executor is given to do. Whatever the peer does, a record comes back."""
    try:
        return workers.call(owner, trial.peer.folder, _run, trial)
    except workers.Lost as lost:
        return trial.record(RunStatus.HUNG if lost.hung else RunStatus.CRASHED, str(lost))
    except Unsupported as reason:
        return trial.record(RunStatus.UNSUPPORTED, str(reason))
    except Exception as error:
        return trial.record(RunStatus.ERROR, f"{type(error).__name__}: {error!s:.500}")


def _run(trial: Trial) -> RunRecord:
    workers.allow(workers.SETUP_SECONDS)
    scenario, verifier, prepared = _load(trial.scenario)
    if trial.peer.name not in prepared:
        prepared[trial.peer.name] = _prepare(trial, scenario)
    solve, setup_seconds, compile_seconds = prepared[trial.peer.name]
    workers.allow(PATIENCE * trial.time_limit + GRACE)
    begun, compiled = time.perf_counter(), stopwatch.compile_seconds()
    answer = solve(trial.seed, trial.time_limit, trial.first)
    seconds = time.perf_counter() - begun if answer.seconds is None else answer.seconds
    workers.allow(workers.SETUP_SECONDS)
    figures: dict[str, Any] = dict(answer.figures, solve_seconds=seconds)
    # Whatever was built during the run, for a new horizon say, is set-up too.
    compiling = stopwatch.compile_seconds() - compiled
    building = max(figures.get("setup_seconds", 0.0) - compiling, 0.0)
    figures.update(
        setup_seconds=setup_seconds + building, compile_seconds=compile_seconds + compiling
    )
    return _judged(trial, verifier, answer, figures)


@functools.lru_cache(maxsize=2)
def _load(pickled: bytes) -> tuple[Scenario, Verifier, dict[str, _Prepared]]:
    scenario = pickle.loads(pickled)
    return scenario, Verifier(scenario), {}


def _prepare(trial: Trial, scenario: Scenario) -> _Prepared:
    begun, compiled = time.perf_counter(), stopwatch.compile_seconds()
    solve = trial.peer.prepare(scenario)
    compiling = stopwatch.compile_seconds() - compiled
    seconds = max(time.perf_counter() - begun - compiling, 0.0)
    if trial.peer.name not in _warm:
        # A brief run that is thrown away, so that no timed one pays for imports.
        workers.allow(PATIENCE * trial.time_limit + GRACE)
        solve(trial.seed, min(WARM_UP_SECONDS, trial.time_limit), True)
        _warm.add(trial.peer.name)
    return _Prepared(solve, seconds, compiling)


def _judged(trial: Trial, verifier: Verifier, answer: Answer, figures: dict[str, Any]) -> RunRecord:
    """The record of `answer`. It is solved only if it passes the verifier and came in time."""
    if answer.states is None:
        status = RunStatus.REJECTED if answer.status == RunStatus.SOLVED else answer.status
        return trial.record(status, answer.message, **figures)
    verdict = _verify(verifier, answer)
    if not verdict.passed:
        return trial.record(RunStatus.REJECTED, verdict.message, **figures)
    history = answer.history or (Milestone(figures["solve_seconds"], verdict.length, verdict.cost),)
    first_seconds = history[0].seconds
    if first_seconds > LATE * trial.time_limit:
        message = f"its first solution came after {first_seconds:.3g} s"
        return trial.record(RunStatus.TIMEOUT, message, **figures)
    figures = figures | _quality(answer, verdict, verifier.scenario.robot)
    return trial.record(
        RunStatus.SOLVED, answer.message, first_seconds=first_seconds, history=history, **figures
    )


def _verify(verifier: Verifier, answer: Answer) -> Verdict:
    """A trajectory gets every check, and a geometric path those that need no controls."""
    assert answer.states is not None
    if answer.times is None or answer.controls is None:
        return verifier.check_path(answer.states, turning_radius=answer.turning_radius)
    return verifier.check(answer.times, answer.states, answer.controls)


def _quality(answer: Answer, verdict: Verdict, robot: Robot) -> dict[str, Any]:
    """The fields of a record that describe its solution. None is taken on the peer's word."""
    positions = np.array(answer.states, dtype=float)[:, : robot.positions]
    turning = [angle for angle in robot.angles if angle < robot.joints]
    positions[:, turning] = np.unwrap(positions[:, turning], axis=0)
    points = runs.evenly_spaced(positions)
    return {
        "cost": verdict.cost,
        "length": verdict.length,
        "clearance": verdict.clearance,
        "duration": math.nan if answer.times is None else float(answer.times[-1] - answer.times[0]),
        "turning": runs.turning(points),
        "path": tuple(map(tuple, points.round(6).tolist())),
    }
