"""Hybrid A* for vehicles that move along their heading. It yields guesses, not plans."""

from planner.planning.guesses.hybrid_astar.manoeuvres import HybridAStar, Manoeuvre
from planner.planning.guesses.hybrid_astar.options import HybridAStarOptions
from planner.planning.guesses.hybrid_astar.vehicle import Trailer, Vehicle

__all__ = ["HybridAStar", "HybridAStarOptions", "Manoeuvre", "Trailer", "Vehicle"]
