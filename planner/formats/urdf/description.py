"""A URDF's links and joints, as yourdfpy reads them.

That library repairs broken XML, pads short vectors and stumbles on faults in parts that we do not
need. So it is given a checked copy of only the elements that bear on planning.
"""

import io
import math
from collections import Counter
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, tostring

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.formats import fields
from planner.formats.files import within
from planner.formats.urdf import markup

KINDS = ("revolute", "continuous", "prismatic", "fixed")
SHAPES = ("sphere", "box", "cylinder", "capsule", "mesh")


class _Rule(NamedTuple):
    """What is read of an element."""

    required: tuple[str, ...] = ()  # among its attributes and children
    numbers: tuple[tuple[str, int], ...] = ()  # attributes, and how many numbers each holds
    children: tuple[str, ...] = ()


_ROD = _Rule(("radius", "length"), (("radius", 1), ("length", 1)))
_RULES = {
    "link": _Rule(("name",), children=("collision",)),
    "collision": _Rule(("geometry",), children=("origin", "geometry")),
    "geometry": _Rule(children=SHAPES),
    "sphere": _Rule(("radius",), (("radius", 1),)),
    "box": _Rule(("size",), (("size", 3),)),
    "cylinder": _ROD,
    "capsule": _ROD,
    "mesh": _Rule(("filename",), (("scale", 3),)),
    "joint": _Rule(
        ("name", "type", "parent", "child"),
        children=("parent", "child", "origin", "axis", "limit", "mimic"),
    ),
    "parent": _Rule(("link",)),
    "child": _Rule(("link",)),
    "origin": _Rule(numbers=(("xyz", 3), ("rpy", 3))),
    "axis": _Rule(numbers=(("xyz", 3),)),
    "limit": _Rule(numbers=(("lower", 1), ("upper", 1), ("velocity", 1))),
    "mimic": _Rule(("joint",), (("multiplier", 1), ("offset", 1))),
}


class Collision(NamedTuple):
    """`size` is a sphere's radius, a box's sides, a radius and a length, or a mesh's scale."""

    link: str
    origin: Array
    shape: str
    size: Array
    filename: str = ""


class UrdfJoint(NamedTuple):
    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    axis: Array
    lower: float
    upper: float
    max_speed: float  # infinite if none is given
    mimic: tuple[str, float, float] | None  # the leader, a multiplier and an offset


class Description(NamedTuple):
    name: str
    links: list[str]
    joints: list[UrdfJoint]
    collisions: list[Collision]


def describe(text: str) -> Description:
    top = markup.parse(text, "robot")
    copy = Element("robot", name=fields.label("name", top.get("name")) or "arm")
    for tag in ("link", "joint"):
        names = [markup.attribute(element, "name") for element in top.findall(tag)]
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"{tag} {name:.60}: the name is given {count} times")
        for name, element in zip(names, top.findall(tag), strict=True):
            with within(f"{tag} {name:.60}"):
                copy.append(_checked(element))
    shapes = [geometry[0].tag for geometry in copy.iter("geometry")]
    for capsule in copy.iter("capsule"):
        capsule.tag = "cylinder"  # which has the same attributes, and is known to the library
    robot = _read(copy)
    placed = [(link.name, each) for link in robot.links for each in link.collisions]
    return Description(
        robot.name,
        [link.name for link in robot.links],
        [_joint(joint) for joint in robot.joints],
        [_collision(*pair, shape) for pair, shape in zip(placed, shapes, strict=True)],
    )


def _checked(element: Element) -> Element:
    """A copy that holds what its rule names, and no more."""
    tag, rule = element.tag, _RULES[element.tag]
    copy = Element(tag)
    copy.extend([_checked(child) for child in element if child.tag in rule.children])
    if tag == "geometry" and not len(copy) == len(element) == 1:
        raise InputError(f"<geometry> must hold just one of {', '.join(SHAPES)}")
    for key in rule.children:
        if key != "collision" and len(copy.findall(key)) > 1:
            raise InputError(f"<{key}> is given twice")
    for key in rule.required:
        if key not in rule.children:
            copy.set(key, markup.attribute(element, key))
        elif copy.find(key) is None:
            raise InputError(f"<{key}> is missing")
    for key, count in rule.numbers:
        if key in element.attrib:
            words = markup.attribute(element, key).split()
            values = checks.array(f"{tag} {key}", fields.numbers(f"{tag} {key}", words), count)
            copy.set(key, " ".join(map(repr, values.tolist())))
    if tag == "joint":
        if copy.get("type") in ("floating", "planar"):
            raise InputError(f"is {copy.get('type')}; make it fixed, or a chain of simple joints")
        checks.choice("type", copy.get("type"), KINDS)
    return copy


def _read(copy: Element) -> Any:
    try:
        import yourdfpy
    except ImportError:
        raise InputError("a URDF needs yourdfpy: pip install 'homotopy-planner[arms]'") from None
    file = io.BytesIO(tostring(copy))
    return yourdfpy.URDF.load(file, build_scene_graph=False, load_meshes=False).robot


def _joint(joint: Any) -> UrdfJoint:
    limit, mimic, moves = joint.limit, joint.mimic, joint.type != "fixed"
    lower, upper, length = -math.inf, math.inf, np.linalg.norm(joint.axis)
    with within(f"joint {joint.name:.60}"):
        if joint.type in ("revolute", "prismatic"):
            if limit is None:
                raise InputError(f"a {joint.type} joint needs a <limit>")
            lower, upper = limit.lower or 0.0, limit.upper or 0.0
        if moves and not length:
            raise InputError("its axis is zero")
    speed = limit.velocity if limit and (limit.velocity or 0) > 0 else math.inf
    return UrdfJoint(
        joint.name, joint.type, joint.parent, joint.child, _origin(joint),
        joint.axis / (length or 1), lower, upper, speed,
        (mimic.joint, mimic.multiplier, mimic.offset) if mimic and moves else None,
    )  # fmt: skip


def _collision(link: str, collision: Any, shape: str) -> Collision:
    geometry = collision.geometry
    if mesh := geometry.mesh:
        scale = np.ones(3) if mesh.scale is None else mesh.scale
        if not scale.all():
            raise InputError(f"link {link:.60}: mesh scale: must not be zero")
        return Collision(link, _origin(collision), shape, scale, mesh.filename)
    if rod := geometry.cylinder:
        size = np.array([rod.radius, rod.length])
    else:
        size = geometry.box.size if geometry.box else np.array([geometry.sphere.radius])
    checks.number(f"link {link:.60}: the size of a {shape}", size.min(), at_least=0)
    return Collision(link, _origin(collision), shape, size)


def _origin(placed: Any) -> Array:
    return np.eye(4) if placed.origin is None else placed.origin
