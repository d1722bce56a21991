"""Solution paths: how the stationary points of a nonlinear program move with one parameter."""

from planner.continuation.paths.result import Event, EventKind, SolutionPath
from planner.continuation.paths.trace import solution_path

__all__ = ["Event", "EventKind", "SolutionPath", "solution_path"]
