"""A plan as one HTML file that can be turned, zoomed and played. It loads nothing.

The page is given plain geometry and the pose of all that moves at each frame, so it knows nothing
of robots. Lengths are from the middle of the box, where single precision is enough.
"""

import base64
import json
import math
from importlib import resources
from string import Template
from typing import Any

import numpy as np
import shapely
from matplotlib.colors import to_rgb

from planner.checks import Array
from planner.formats.files import PathLike, atomic_write
from planner.plotting import driving, motion, style
from planner.plotting.contents import Contents
from planner.plotting.strokes import Stroke, floor, lifted
from planner.plotting.surfaces import Surface, flat, surfaces_of

FRAME_RATE, FEWEST_FRAMES, MOST_FRAMES = 60, 200, 3000
MOST_NUMBERS = 500_000  # that place what moves, in all frames together
MOST_EDGES = 20_000  # a rough scan has more creases, which would hide it
SCRIPTS = "renderer.js", "viewer.js"


def save_page(contents: Contents, words: list[str], path: PathLike) -> None:
    """`words` are the title, and any lines under it."""
    folder = resources.files(__package__).joinpath("templates")
    page, *scripts = (folder.joinpath(name).read_text("utf-8") for name in ("page.html", *SCRIPTS))
    # With no `<` left in it, no text can end the element that holds it.
    data = json.dumps(_data(contents, words), allow_nan=False).replace("<", "\\u003c")
    with atomic_write(path) as draft:
        draft.write_text(Template(page).substitute(data=data, script="\n".join(scripts)), "utf-8")


def _data(contents: Contents, words: list[str]) -> dict[str, Any]:
    scenario, plan, origin = contents.scenario, contents.plan, contents.box.mean(axis=0)
    robot, camera, (times, states) = scenario.robot, contents.camera, _frames(contents)
    (centres, radii), (glyph, poses) = contents.balls(states), contents.glyph(states)
    strokes, marks = contents.strokes, contents.marks
    if robot.dimension == 3:
        grid, names = floor(contents.box, contents.ground, contents.path, camera.frame[2])
        strokes, marks = grid + strokes, names + marks
    if motion.is_driven(plan) and math.isfinite(plan.clearance):
        words = [f"{words[0]}, clearance {plan.clearance:.3g} m", *words[1:]]
    return {
        "words": [style.plain(line) for line in words],
        "planar": robot.dimension == 2,
        "extent": np.ptp(contents.box, axis=0).tolist(),
        "angles": [math.radians(camera.azimuth), math.radians(camera.elevation)],
        "times": times.tolist(),
        "things": [
            *_obstacles(contents, times, origin),
            *(_lines(stroke, origin) for stroke in strokes),
            _path(contents, origin),
            *_predictions(contents, origin),
            *_parts(contents, states, origin),
            *(_lines(stroke, np.zeros(3)) | _posed(poses, origin) for stroke in glyph),
        ],
        "balls": {
            "centres": _packed(centres - origin),
            "radii": radii.tolist(),
            "colour": _tint(contents.colour, 0.55),
            "clear": robot.quaternion is not None,  # its attitude is drawn inside
        },
        "reach": robot.reach,
        "track": _packed(contents.track(states) - origin),
        "marks": [mark._asdict() | {"point": list(mark.point - origin)} for mark in marks],
    }


def _frames(contents: Contents) -> tuple[Array, Array]:
    """The times and the states that can be played. With no motion, the start alone."""
    scenario = contents.scenario
    if not len(contents.times):
        return np.zeros(1), scenario.start[None]
    numbers = 3 * len(scenario.robot.body) + 12 * sum(each.moves for each, _ in contents.obstacles)
    count = min(FRAME_RATE * contents.plan.duration, MOST_NUMBERS / numbers, MOST_FRAMES)
    return contents.frames(max(math.ceil(count), FEWEST_FRAMES))


def _obstacles(contents: Contents, times: Array, origin: Array) -> list[dict[str, Any]]:
    """Speed zones, the fixed solids as one thing, those of glass as another, and what moves."""
    areas = [shape for zone in contents.scenario.zones for shape in zone.area]
    zones = Surface.joined(surfaces_of(areas, contents.box))
    things = [_triangles(zones, origin, _tint(style.ZONE, 0.4), style.ZONE, "speed zone")]
    fixed = [
        (contents.is_glass(*pair), pair[1]) for pair in contents.obstacles if not pair[0].moves
    ]
    fill = _tint(style.OBSTACLE, 0.75 if contents.scenario.robot.dimension == 3 else 1)
    for glass in (False, True):
        whole = Surface.joined([surface for is_glass, surface in fixed if is_glass == glass])
        things.append(_triangles(whole, origin, fill, style.OBSTACLE_EDGE) | {"glass": glass})
    for each, surface in contents.obstacles:
        if each.moves:
            middle = surface.vertices.mean(axis=0)
            poses = np.tile(np.eye(3, 4), (len(times), 1, 1))
            poses[:, :, 3] = middle + lifted(each.offsets(times))
            thing = _triangles(surface, middle, style.MOVING, style.MOVING_EDGE, "moving")
            things.append(thing | _posed(poses, origin))
    return [thing for thing in things if thing["faces"]]


def _parts(contents: Contents, states: Array, origin: Array) -> list[dict[str, Any]]:
    """Those of a planar body."""
    robot, things = contents.scenario.robot, []
    for part in robot.body if robot.dimension == 2 else ():
        core = (shapely.Polygon if len(part.outline) > 1 else shapely.MultiPoint)(part.outline)
        origins, turns = part.frames(states)
        columns = np.column_stack([turns, 1j * turns, 0 * turns, origins])
        poses = np.stack([columns.real, columns.imag, np.tile(np.eye(4)[2], (len(states), 1))], 1)
        shape, colour = flat(core.buffer(part.radius)), contents.colour
        things.append(
            _triangles(shape, np.zeros(3), _tint(colour, 0.3), colour) | _posed(poses, origin)
        )
    return things


def _path(contents: Contents, origin: Array) -> dict[str, Any]:
    thing = _lines(Stroke(contents.path, contents.colour, 2.6, contents.label), origin)
    if (speeds := contents.speeds) is not None:
        thing["colours"] = _packed(driving.SPEED_COLOURS(speeds / (speeds.max() or 1.0))[:, :3])
        thing["label"] += f": {driving.speed_label(contents.scenario)} from 0 to {speeds.max():.3g}"
        thing["scale"] = style.SPEEDS
    return thing


def _predictions(contents: Contents, origin: Array) -> list[dict[str, Any]]:
    """Each shows from its own step to the next."""
    begins = [float(step.times[0] - contents.steps[0].times[0]) for step in contents.steps]
    things = []
    for step, *span in zip(
        contents.steps, begins, [*begins[1:], contents.plan.duration], strict=False
    ):
        stroke = Stroke(contents.track(step.prediction), style.ORANGE, 2.0, "prediction")
        things.append(_lines(stroke, origin) | {"during": span})
    return things


def _triangles(
    surface: Surface, origin: Array, fill: Any, edge: str, label: str = ""
) -> dict[str, Any]:
    ends = surface.lines(surface.edges.is_sharp)
    return {
        "vertices": _packed(surface.vertices - origin), "faces": _packed(surface.faces, "<u4"),
        "fill": to_rgb(fill), "colour": to_rgb(edge), "width": 0.7, "label": label,
        "segments": _packed(surface.vertices[ends if len(ends) <= MOST_EDGES else []] - origin),
    }  # fmt: skip


def _lines(stroke: Stroke, origin: Array) -> dict[str, Any]:
    segments = np.stack([stroke.points[:-1], stroke.points[1:]], axis=1)
    segments = segments[np.isfinite(segments).all(axis=(1, 2))]
    return {
        "segments": _packed(segments - origin), "colour": to_rgb(stroke.colour),
        "width": stroke.width, "label": stroke.label if len(segments) else "",
    }  # fmt: skip


def _posed(poses: Array, origin: Array) -> dict[str, str]:
    """A 3 by 4 matrix for each frame, column by column."""
    return {"poses": _packed((poses - np.outer(origin, np.eye(4)[3])).transpose(0, 2, 1))}


def _tint(colour: str, share: float) -> tuple[float, ...]:
    return tuple(1 - share * (1 - value) for value in to_rgb(colour))


def _packed(numbers: Any, kind: str = "<f4") -> str:
    return base64.b64encode(np.asarray(numbers, dtype=kind).tobytes()).decode()
