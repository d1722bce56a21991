"""What `import planner` offers, and what it leaves alone. Each probe needs a new interpreter."""

import subprocess
import sys
from pathlib import Path

import pytest

import planner

GLOBAL_STATE = """
import gc, logging, os, random, signal, sys, threading, warnings

# What the dependencies do on their own import is not ours to answer for.
import casadi, matplotlib.figure, numpy, scipy.integrate, scipy.sparse.linalg, scipy.spatial

def state():
    options = casadi.GlobalOptions
    loggers = [logging.root, logging.getLogger("planner"), logging.getLogger("matplotlib")]
    return {
        "casadi": {name: getattr(options, name)() for name in dir(options) if name[:3] == "get"},
        "casadi printing": str(casadi.DM([1 / 3, 1e9])),
        "matplotlib": dict(dict.items(matplotlib.rcParams)),  # plain reading picks a backend
        "colour maps": list(matplotlib.colormaps),
        "pyplot": "matplotlib.pyplot" in sys.modules,
        "logging": [(log.level, log.handlers[:], log.filters[:], log.propagate) for log in loggers],
        "logging switch": logging.root.manager.disable,
        "numpy": (numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1].tolist()),
        "random": random.getstate(),
        "warnings": (warnings.filters[:], warnings.showwarning),
        "environment": dict(os.environ),
        "process": (signal.getsignal(signal.SIGINT), gc.get_threshold(), threading.active_count()),
        "interpreter": (sys.path[:], sys.excepthook, sys.getrecursionlimit()),
    }

before = state()
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    before["warnings"] = state()["warnings"]
    from planner import *
    import planner.cli.app
    after = state()
home = os.path.dirname(planner.__file__)
print(*(key for key in before if before[key] != after[key]), end="")
print(*(warning for warning in caught if warning.filename.startswith(home)), end="")
"""


def output(source):
    root = Path(planner.__file__).parent.parent
    done = subprocess.run([sys.executable, "-c", source], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_importing_changes_no_global_state():
    assert output(GLOBAL_STATE) == ""


def test_importing_prints_nothing():
    assert output("from planner import *") == ""


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import planner", {"casadi", "numpy", "shapely"}),
        ("from planner import load, plan", {"PIL", "matplotlib", "ompl", "rich", "scipy"}),
    ],
)
def test_a_script_loads_only_what_it_uses(statement, unwanted):
    loaded = output(f"import sys; {statement}; print(*sys.modules)").split()
    assert "planner" in loaded and unwanted.isdisjoint(loaded)


def test_every_line_of_the_stub_gives_its_name():
    declared = {}
    exec(Path(planner.__file__).with_suffix(".pyi").read_text("utf-8"), {}, declared)
    assert declared == {name: getattr(planner, name) for name in dir(planner)}


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="Planer"):
        _ = planner.Planer


def test_a_bundled_scenario_loads_by_name():
    scenario = planner.example("overlap")
    assert (scenario.name, len(scenario.obstacles)) == ("overlap", 2)
    with pytest.raises(planner.InputError, match="overlap"):
        planner.example("overlp")


def test_a_planar_plan_and_its_controller_load_no_spatial_routines():
    code = (
        "import sys, planner; scenario = planner.example('field'); planner.Planner(scenario); "
        "import planner.planning.mpc.tracking, planner.compare.optimisers; "
        "sys.exit('planner.world.spatial' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
