"""A kinematic search for vehicles that move along their heading. It yields guesses, not plans."""

from planner.world.shunting.search import Manoeuvre, Shunter
from planner.world.shunting.vehicle import Trailer, Vehicle

__all__ = ["Manoeuvre", "Shunter", "Trailer", "Vehicle"]
