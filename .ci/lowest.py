"""Print pip constraints that pin each requirement in pyproject.toml to its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        name, _, bound = requirement.partition(">=")
        if bound:
            print(f"{name.partition('[')[0]}=={bound}")  # a constraint may not name extras
