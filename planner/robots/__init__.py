"""Dynamics, limits and bodies of vehicles."""
