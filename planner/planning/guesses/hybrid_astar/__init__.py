"""Hybrid A* for vehicles that move along their heading. It yields guesses, not plans."""

from planner.planning.guesses.hybrid_astar.manoeuvres import manoeuvres
from planner.planning.guesses.hybrid_astar.vehicle import Vehicle

__all__ = ["Vehicle", "manoeuvres"]
