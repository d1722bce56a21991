"""How much a file may ask of us. Each limit is far above real use; past it we refuse at once."""

from planner.checks import InputError

MAX_BYTES = 100_000_000
MAX_DEPTH = 32
MAX_ALIASED_VALUES = 1_000_000  # counted after expansion, which is what an alias bomb inflates
MAX_PIXELS = 64_000_000  # over all the maps of a scenario
MAX_TRIANGLES = 1_000_000  # over all the meshes of a scenario
MAX_RUNS = 200_000  # of like cells along the rows of a mask, which are merged into polygons
MAX_FILES = 100  # `file:` entries in one scenario
MAX_MAGNITUDE = 1e15  # past this, doubles are more than 0.1 apart


def enforce(what: str, amount: float, limit: float) -> None:
    """Refuse more than `limit` of `what`."""
    if amount > limit:
        raise InputError(f"more than {limit:,.0f} {what}, which is the limit")
