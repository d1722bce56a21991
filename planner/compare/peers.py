"""Who can take part in a comparison, and what each needs installed."""

import functools
import importlib
import importlib.metadata
import os
import shlex
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from planner import checks
from planner.checks import InputError
from planner.compare.runs import Solve
from planner.planning.scenario import Scenario

OPTIMISERS = ("homotopy", "fatrop", "ipopt")
FROM_LINE = tuple(f"{solver}:line" for solver in OPTIMISERS)
GEOMETRIC = {
    "rrtconnect": "RRTConnect",
    "rrtstar": "RRTstar",
    "informed-rrtstar": "InformedRRTstar",
}
# The Python bindings of OMPL 2.0 have no constructor for SST, and those of 1.7 make slower calls.
# So 1.7 is installed to one side, and only SST's worker processes import it.
SST_VERSION = "1.7.0"


@dataclass(frozen=True)
class Peer:
    """`prepare(scenario)` does the set-up and returns `solve(seed, time_limit, first)`.

    Both run in a worker process, so `prepare` must be importable there. `missing` says what to
    install, or is `None`. `folder` goes first on the worker's import path.
    """

    name: str
    prepare: Callable[[Scenario], Solve]
    missing: str | None = None
    folder: str | None = None


def catalogue() -> dict[str, Peer]:
    """Every built-in peer, by name."""
    peers = []
    for solver in OPTIMISERS:
        for guess in ("auto", "route", "line", "random"):
            name = solver if guess == "auto" else f"{solver}:{guess}"
            prepare = _lazy("optimisers.Optimiser", solver=solver, guess=guess)
            peers.append(Peer(name, prepare, _missing_plugin(solver)))
    ompl, folder = _missing_ompl(), sst_folder()
    install = f"pip install --no-deps --target {shlex.quote(str(folder))} ompl=={SST_VERSION}"
    sst = None if Path(folder, "ompl").is_dir() else f"install OMPL {SST_VERSION} with: {install}"
    peers += [
        Peer("paper", _lazy("optimisers.Optimiser", solver="paper", guess="random")),
        *(Peer(name, functools.partial(_sampler, own), ompl) for name, own in GEOMETRIC.items()),
        Peer("kinodynamic-rrt", _lazy("kinodynamic.Kinodynamic", sparse=False), ompl),
        Peer("sst", _lazy("kinodynamic.Kinodynamic", sparse=True), sst, str(folder)),
    ]
    return {peer.name: peer for peer in peers}


def usual(scenario: Scenario) -> tuple[str, ...]:
    """The peers that suit its kind of robot."""
    robot = scenario.robot
    if robot.is_planar_vehicle:
        return *OPTIMISERS, *FROM_LINE, "paper", "rrtstar", "informed-rrtstar", "sst"
    if robot.dimension == 2:
        return *OPTIMISERS, *FROM_LINE
    return *OPTIMISERS, *(() if robot.joints else FROM_LINE), *GEOMETRIC


def chosen(peers: Iterable[str | Peer]) -> list[Peer]:
    known = catalogue()
    listed = [peers] if isinstance(peers, str | Peer) else peers
    found = [
        peer if isinstance(peer, Peer) else known[checks.choice("peers", peer, tuple(known))]
        for peer in listed
    ]
    if not found:
        raise InputError("peers: name at least one")
    return list({peer.name: peer for peer in found}.values())


def sst_folder() -> Path:
    return Path(os.environ.get("PLANNER_OMPL_SST") or Path(sys.prefix, "ompl-sst")).absolute()


def _missing_ompl() -> str | None:
    try:
        if int(importlib.metadata.version("ompl").partition(".")[0]) >= 2:
            return None
    except importlib.metadata.PackageNotFoundError:
        pass
    return "install OMPL 2 with: pip install 'homotopy-planner[compare]'"


@functools.cache
def _missing_plugin(solver: str) -> str | None:
    import casadi

    if solver == "homotopy" or casadi.has_nlpsol(solver):
        return None
    return f"this CasADi has no {solver}; its wheel does: pip install --force-reinstall casadi"


def _sampler(algorithm: str, scenario: Scenario) -> Solve:
    home = "spatial.SpatialSampler" if scenario.robot.dimension == 3 else "sampling.Sampler"
    return _prepare(home, scenario, algorithm=algorithm)


def _lazy(home: str, **options: Any) -> Callable[[Scenario], Solve]:
    return functools.partial(_prepare, home, **options)


def _prepare(home: str, scenario: Scenario, **options: Any) -> Solve:
    module, name = home.split(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)(scenario, **options)
