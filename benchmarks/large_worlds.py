"""Short trips in worlds that are far larger than the trip needs."""

import json
from pathlib import Path

import numpy as np
from PIL import Image

ROBOT = {"model": "unicycle", "max_speed": 1, "max_turn_rate": 2, "radius": 0.2}


def noisy_map(folder: Path, size: int = 4000) -> Path:
    """A corridor with one block in it, in the corner of a map whose other cells are noise."""
    is_unknown = np.random.default_rng(0).random((size, size)) < 0.3
    cells = np.where(is_unknown, 205, 254).astype(np.uint8)
    cells[-60:-10, 10:240] = 254
    cells[-30:-10, 110:130] = 0
    Image.fromarray(cells).save(folder / "noisy.pgm")
    header = {"image": "noisy.pgm", "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    thresholds = {"occupied_thresh": 0.65, "free_thresh": 0.196}
    (folder / "noisy-map.yaml").write_text(json.dumps(header | thresholds))
    return _scenario(folder / "noisy.yaml", "noisy-map.yaml", [1.5, 1.4, 0], [10, 1.4])


def round_polygon(folder: Path, vertices: int = 50_000) -> Path:
    """The way round a circle that is drawn as a polygon."""
    points = 10 * np.exp(2j * np.pi * (np.arange(vertices + 1) % vertices) / vertices)
    ring = ", ".join(f"{point.real:.12f} {point.imag:.12f}" for point in points)
    (folder / "round.wkt").write_text(f"POLYGON (({ring}))")
    return _scenario(folder / "round.yaml", "round.wkt", [-13, 1, 0], [13, 1])


def _scenario(path: Path, world: str, start: list[float], goal: list[float]) -> Path:
    fields = {"robot": ROBOT, "start": start, "goal": goal, "obstacles": [{"file": world}]}
    path.write_text(json.dumps(fields))
    return path
