"""Record what a release promises, for test_release.py to hold later versions to.

Run it with that release installed, and give it a checkout of the same release:

    python record.py CHECKOUT
"""

import ast
import dataclasses
import enum
import inspect
import json
import pkgutil
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import shapely
import typer.main

import planner
from planner.cli.app import app

HERE = Path(__file__).parent
PLANS = [f"{name}.{kind}" for name in ("solved", "refused") for kind in ("json", "csv", "yaml")]
ROBOT = "name state_names control_names limits body heading angles speeds"


def plain(value):
    """A scenario, a plan or any part of one, in JSON's types."""
    if isinstance(value, planner.Robot):  # the rest of it is symbolic
        return {name: plain(getattr(value, name)) for name in ROBOT.split()}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {"class": type(value).__name__} | {n: plain(getattr(value, n)) for n in names}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, shapely.Geometry):
        return value.wkt
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def parameters(function):
    """Each parameter as `name`, `name=` if it is optional, and `*name` if it cannot be counted."""
    if inspect.isclass(function) and issubclass(function, Exception | enum.Enum):
        return []
    marks = {"KEYWORD_ONLY": "*{}", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(each.kind.name, "{}").format(each.name) + "=" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
    ]


def attributes(kind):
    """The public methods, properties and fields that the package gives to a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("planner")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if not name.startswith("_"))


def commands():
    """The flags of each command, and its arguments by their place."""
    root = typer.main.get_command(app)
    found = {}
    for name, command in {"": root, **root.commands}.items():
        found[name] = [
            (f"argument {place}" if each.param_type_name == "argument" else flag)
            + "=" * (not each.required)
            for place, each in enumerate(command.params)
            for flag in each.opts + each.secondary_opts
        ]
    return found


def _paths_in(source):
    """The dotted names that some code takes from the package."""
    nodes, bound = list(ast.walk(ast.parse(source))), {"planner": "planner"}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("planner"):
            bound |= {name.asname or name.name: f"{node.module}.{name.name}" for name in node.names}
    yield from bound.values()
    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            home = bound.get(node.value.id)
            if home and hasattr(pkgutil.resolve_name(home), node.attr):  # or a local name hides it
                yield f"{home}.{node.attr}"


def _interface(sources, prose):
    """The parameters of every public name; None for one that is not called."""
    paths = {f"planner.{name}" for name in planner.__all__}
    paths |= {path for source in sources for path in _paths_in(source)}
    paths |= set(re.findall(r"`(planner(?:\.\w+)+)", prose))
    paths |= {f"planner.formats.{name}" for name in planner.formats.__all__ if f"`{name}" in prose}
    paths |= {
        f"planner.models.{name}"
        for name, value in inspect.getmembers(planner.models, inspect.isfunction)
        if value.__module__ == planner.models.__name__ and f"`{name}" in prose
    }
    found = {}
    for path in sorted(paths - {"planner", "planner.__file__"}):
        value = pkgutil.resolve_name(path)
        found[path] = parameters(value) if callable(value) else None
        for name in attributes(value) if inspect.isclass(value) else ():
            member = getattr(value, name, None)
            found[f"{path}.{name}"] = parameters(member) if inspect.isroutine(member) else None
    return found


def _write(name, entries):
    lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in entries.items())
    (HERE / name).write_text(f"{{\n{lines}\n}}\n", "utf-8")


def _record_manual(checkout):
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    texts = {page.name: page.read_text("utf-8") for page in pages}
    blocks = {name: re.findall(r"(?ms)^```python\n(.*?)^```$", texts[name]) for name in texts}
    code = {name: "\n".join(found) for name, found in blocks.items() if found}
    sections = [f"## {name}\n\n```python\n{source}```\n" for name, source in code.items()]
    (HERE / "manual.txt").write_text("\n".join(sections), "utf-8")
    scripts = [script.read_text("utf-8") for script in checkout.glob("scenarios/*.py")]
    _write("interface.json", _interface([*code.values(), *scripts], "".join(texts.values())))
    _write("commands.json", commands())


def _record_files(checkout):
    for name in ("everything.yaml", "environment.yaml", "parking.csv"):
        shutil.copy(checkout / "tests" / "files" / name, HERE / "scenarios")
    for name in ("parking.yaml", "trailer.yaml", "quadrotor.yaml", "paper-linear.yaml"):
        shutil.copy(checkout / "planner" / "examples" / name, HERE / "scenarios")
    scenario = planner.load(HERE / "scenarios" / "short.json")
    plans = {"solved": planner.plan(scenario), "refused": planner.plan(scenario, start=[2, 0.2])}
    for name in PLANS:
        planner.save_plan(plans[Path(name).stem], HERE / "plans" / name)
    contents = {f"scenarios/{path.name}": planner.load(path) for path in HERE.glob("scenarios/*")}
    contents |= {f"plans/{name}": planner.load_plan(HERE / "plans" / name) for name in PLANS}
    _write("contents.json", {name: plain(contents[name]) for name in sorted(contents)})


if __name__ == "__main__":
    _record_manual(Path(sys.argv[1]))
    _record_files(Path(sys.argv[1]))
    names = planner.formats.example_names()
    _write("costs.json", {name: planner.plan(planner.example(name)).cost for name in names})
