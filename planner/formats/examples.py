"""The bundled scenarios. Each is self-contained, and its first line describes it."""

from pathlib import Path

from planner.formats import fields

_FOLDER = Path(__file__).parent.parent / "examples"


def example_names() -> list[str]:
    """The names of the bundled scenarios, sorted."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example_text(name: str) -> str:
    """The YAML text of a bundled scenario."""
    stem = fields.word("example", str(name).removesuffix(".yaml"), example_names())
    return (_FOLDER / f"{stem}.yaml").read_text(encoding="utf-8")
