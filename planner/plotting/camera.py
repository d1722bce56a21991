"""Look at space from a direction, in parallel or in perspective, and find what that hides."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from planner.checks import Array
from planner.plotting.surfaces import Surface

DISTANCE = 1.7  # of the eye from the middle of a box, in diagonals
AZIMUTHS = (-55, -125, -35, -145, 35, 145, 55, 125)  # degrees from the x axis, the usual first
ELEVATIONS = (24, 36)  # degrees
GOOD_ENOUGH = 0.93  # of the best merit; the first direction that has as much is taken
LIGHT = np.array([-0.35, 0.75, 0.56])  # in the camera's frame: from above, and a little left


@dataclass(frozen=True, eq=False)
class Camera:
    """It looks at `target` from an `azimuth` and an `elevation` in degrees, with z upwards."""

    target: Array
    azimuth: float
    elevation: float
    distance: float = math.inf

    @cached_property
    def frame(self) -> Array:
        """Its rows point to the right, up, and towards the eye."""
        turn, tilt = math.radians(self.azimuth), math.radians(self.elevation)
        right = np.array([-math.sin(turn), math.cos(turn), 0])
        back = np.array([right[1] * math.cos(tilt), -right[0] * math.cos(tilt), math.sin(tilt)])
        return np.array([right, np.cross(back, right), back]).round(15)

    def project(self, points: Any) -> Array:
        """Where they are on the page, in the metres of the plane through `target`."""
        return (points - self.target) @ self.frame[:2].T * self.scale(points)[..., None]

    def nearness(self, points: Any) -> Array:
        return (points - self.target) @ self.frame[2]

    def scale(self, points: Any) -> Array:
        """How much larger things look there than at `target`."""
        return 1 / np.maximum(1 - self.nearness(points) / self.distance, 0.05)

    def facing(self, surface: Surface) -> Array:
        """For each triangle, positive if the eye is on the side of its normal."""
        sight = (
            self.frame[2] - (surface.vertices[surface.faces[:, 0]] - self.target) / self.distance
        )
        return np.einsum("ij,ij->i", surface.normals, sight)

    def crossings(self, surface: Surface, points: Array) -> Any:
        """How many triangles lie between the eye and each of `points`."""
        corners = self.project(surface.vertices)[surface.faces.T]
        (left, low), (right, high) = corners.min(axis=0).T.copy(), corners.max(axis=0).T.copy()
        facing, counts = self.facing(surface), np.zeros(len(points), dtype=int)
        for index, (point, (x, y)) in enumerate(zip(points, self.project(points), strict=True)):
            near = np.flatnonzero((left <= x) & (x <= right) & (low <= y) & (y <= high))
            spokes = (corners[:, near] - (x, y)) @ [1, 1j]
            turns = (spokes.conj() * spokes[[1, 2, 0]]).imag
            sides = (point - surface.vertices[surface.faces[near, 0]]) * surface.normals[near]
            within = (turns > 0).all(axis=0) | (turns < 0).all(axis=0)
            counts[index] = np.count_nonzero(within & (sides.sum(axis=1) * facing[near] < 0))
        return counts

    def hides(self, surface: Surface, points: Array) -> Any:
        """Which of `points` are behind something. A room that covers them all does not count."""
        counts = self.crossings(surface, points)
        return counts > counts.min()


def best_camera(box: Array, surface: Surface, points: Array) -> Camera:
    """The perspective of `box` that best shows a path through `points`.

    The path should be wide and run to the right, with no stretch seen end on, and little before it.
    """
    middle, distance = box.mean(axis=0), DISTANCE * math.dist(*box)
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1) + 1e-9 * distance

    def merit(camera: Camera) -> float:
        across = (points - middle) @ camera.frame[0]
        spread = across.std() * (1.25 if across[-1] > across[0] else 1) + 1e-9 * distance
        steps = np.diff(camera.project(points), axis=0)
        shown = (np.linalg.norm(steps, axis=1) + 1e-9 * distance) / lengths
        covers = camera.crossings(surface, points).mean()
        return float(spread**0.6 * np.quantile(shown, 0.05) ** 0.3 / (1.3 + covers))

    cameras = [Camera(middle, a, e, distance) for e in ELEVATIONS for a in AZIMUTHS]
    merits = np.array([merit(camera) for camera in cameras])
    return cameras[int(np.argmax(merits >= GOOD_ENOUGH * merits.max()))]
