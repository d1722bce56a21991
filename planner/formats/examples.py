"""The bundled scenarios. The first line of each describes it."""

import re
from pathlib import Path

from planner.formats import fields
from planner.formats.files import BUNDLED, EXAMPLES
from planner.formats.scenarios import load
from planner.planning.scenario import Scenario


def example(name: str) -> Scenario:
    """A bundled scenario. `planner example` lists them."""
    return load(_file(name))


def example_names() -> list[str]:
    """The names of the bundled scenarios, sorted."""
    return sorted(path.stem for path in EXAMPLES.glob("*.yaml"))


def example_text(name: str) -> str:
    """The YAML text of a bundled scenario, or the text of a file that one names.

    The scenario names those files as `example:NAME`, so it can be saved anywhere.
    """
    others = [path.name for path in EXAMPLES.iterdir() if path.is_file() and path.suffix != ".yaml"]
    if name in others:
        return (EXAMPLES / name).read_text(encoding="utf-8")
    text = _file(name).read_text(encoding="utf-8")
    for other in others:
        text = re.sub(rf"(?<=: ){re.escape(other)}\b", f'"{BUNDLED}{other}"', text)
    return text


def _file(name: str) -> Path:
    stem = fields.word("example", str(name).removesuffix(".yaml"), example_names())
    return EXAMPLES / f"{stem}.yaml"
