"""The shape of the source tree: what may import what, and what may be committed."""

import ast
import graphlib
import re
import subprocess
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = (
    "checks native continuation ocp world robots planning formats plotting exporting compare cli "
    "__main__"
)
HEIGHTS = {name: height for height, name in enumerate(LAYERS.split())}
DATA_MODEL = (
    "planner.checks",
    "planner.native",
    "planner.continuation.expressions",
    "planner.robots.body",
    "planner.robots.robot",
    "planner.robots.tree",
    "planner.world.rotations",
    "planner.world.solids",
    "planner.world.shapes",
    "planner.planning.goals",
    "planner.planning.scenario",
)
# The compiler of routines needs the decorator's types, and is loaded only on a miss in the cache.
LOADED_LATE = {("planner.native.routines", "planner.native.routines.boundary")}
MACHINE_PATH = re.compile(r"(?<![\w.~/-])/(work|tmp|root|home|Users|opt)/|\.\./shared\b")


def modules():
    """Each module but the top one, which gathers the public names from every layer."""
    for path in sorted((ROOT / "planner").rglob("*.py")):
        if path != ROOT / "planner" / "__init__.py":
            yield ".".join(path.relative_to(ROOT).with_suffix("").parts), path.read_text("utf-8")


def imports(module, source):
    """The full names that `source` imports from the package, wherever the statement stands."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names += [f"{home}.{alias.name}" for alias in node.names]
    return [name for name in names if name.partition(".")[0] == "planner"]


def points_down(module, name):
    ours, theirs = module.split(".")[1], [*name.split("."), None][1]
    # The package itself holds names from every layer, so only the commands may use it.
    return HEIGHTS.get(theirs, HEIGHTS["cli"]) <= HEIGHTS[ours]


def within(name, *packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def test_imports_point_down():
    assert {module.split(".")[1] for module, _ in modules()} == set(HEIGHTS)
    upward = [
        f"{module} imports {name}"
        for module, source in modules()
        for name in imports(module, source)
        if not points_down(module, name)
    ]
    assert upward == []


@pytest.mark.parametrize(
    "source",
    [
        "def late():\n    from planner.formats import load",
        "from ..planning import scenario",
        "import planner.robots.body",
        "from planner import Plan",
        "import planner",
    ],
)
def test_an_upward_import_is_noticed(source):
    (name,) = imports("planner.world.pieces", source)
    assert not points_down("planner.world.pieces", name)


def import_circle(sources):
    """Modules that import each other in a ring, if any do. An import in a function counts too."""
    names = {module: module.removesuffix(".__init__") for module in sources}
    known, graph = set(names.values()), {}
    for module, source in sources.items():
        importer = names[module]
        homes = {n if n in known else n.rpartition(".")[0] for n in imports(module, source)}
        graph[importer] = {home for home in homes if (importer, home) not in LOADED_LATE}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


def test_no_modules_import_each_other_in_a_circle():
    assert import_circle(dict(modules())) == set()


def test_a_circle_is_noticed():
    sources = {
        "planner.a.__init__": "from .b import first",
        "planner.a.b": "from planner.a import c",
        "planner.a.c": "import math",
    }
    assert import_circle(sources) == set()
    sources["planner.a.c"] = "def late():\n    from planner.a import first"
    assert import_circle(sources) == {"planner.a", "planner.a.b", "planner.a.c"}


def test_the_verifier_reads_only_the_data_model():
    verifier = "planner.planning.verify"
    used = {
        name
        for module, source in modules()
        if within(module, verifier, *DATA_MODEL)  # nor may the solver come in through the model
        for name in imports(module, source)
    }
    assert any(within(name, verifier) for name in used)
    assert {name for name in used if not within(name, verifier, *DATA_MODEL)} == set()


def test_no_committed_file_names_a_path_of_one_machine():
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    listed = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    found = []
    for name in listed.split("\0"):
        content = (ROOT / name).read_bytes() if (ROOT / name).is_file() else b""
        if b"\0" not in content and (match := MACHINE_PATH.search(content.decode("latin-1"))):
            found.append(f"{name}: {match[0]}")
    assert found == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for _, source in modules()
        for node in ast.parse(source).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []
