"""Searches by sampling in a robot's configuration space. They find guesses, and never plans."""
