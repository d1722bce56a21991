import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def cases():
    """The folder of scenarios with known answers."""
    return Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark sets."""
    folder = os.environ.get("PLANNER_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PLANNER_DATA does not name the folder of public benchmark sets")
    return Path(folder)
