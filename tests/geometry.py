"""Pieces as Shapely shapes, for tests that take Shapely as their oracle."""

import numpy as np
import shapely


def cores(pieces):
    """The hull of each piece's corners."""
    return shapely.convex_hull(shapely.linestrings(pieces.vertices))


def shapes_and_radii(pieces, arc_steps):
    """Each piece is the points within a radius of a shape. Ellipses are drawn in chords."""
    shapes, oval = cores(pieces), np.flatnonzero(pieces.oval)
    shapes[oval] = pieces.outlines(oval, arc_steps)
    return shapes, np.where(pieces.oval, 0, pieces.radius)
