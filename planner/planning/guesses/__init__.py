"""Initial guesses. They need not be drivable: the homotopy produces every plan."""

from planner.planning.guesses.search import GuessSource, Search
from planner.planning.guesses.sources import automatic
from planner.planning.guesses.timing import Guess

__all__ = ["Guess", "GuessSource", "Search", "automatic"]
