"""Routes for a disc in distinct homotopy classes, and proofs that there is none."""

from planner.world.roadmap.queries import Roadmap, Route

__all__ = ["Roadmap", "Route"]
