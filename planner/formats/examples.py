"""The bundled scenarios. Each is self-contained, and its first line describes it."""

from pathlib import Path

from planner.formats import fields
from planner.formats.scenarios import load
from planner.planning.scenario import Scenario

_FOLDER = Path(__file__).parent.parent / "examples"


def example(name: str) -> Scenario:
    """A bundled scenario. `planner example` lists them."""
    return load(_file(name))


def example_names() -> list[str]:
    """The names of the bundled scenarios, sorted."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example_text(name: str) -> str:
    """The YAML text of a bundled scenario."""
    return _file(name).read_text(encoding="utf-8")


def _file(name: str) -> Path:
    stem = fields.word("example", str(name).removesuffix(".yaml"), example_names())
    return _FOLDER / f"{stem}.yaml"
