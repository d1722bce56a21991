"""Optimal-control path planning by probability-one homotopy.

The public names are listed once, in `__init__.pyi`, where editors and type checkers find them.
Each is imported on first use, so that a short script pays only for what it touches.
"""

import re as _re
from pathlib import Path as _Path

_STUB = _Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: home for home, name in _re.findall(r"(?m)^from (\S+) import (\w+)", _STUB)}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'planner' has no attribute {name!r}")
    # Unlike import_module, this also finds a name that is itself a module.
    globals()[name] = getattr(__import__(_HOMES[name], fromlist=[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
