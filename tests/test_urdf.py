"""Arms from URDF and SRDF files, and their plans as a JointTrajectory."""

import json
import math
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline, make_interp_spline

import planner
from benchmarks import panda
from planner import InputError
from planner.checks import InputWarning
from planner.formats.joint_trajectory import joint_trajectory
from planner.formats.urdf import load_urdf
from planner.robots.kinematics import kinematics_of

pytest.importorskip("yourdfpy")
trimesh = pytest.importorskip("trimesh")

ARM = Path(planner.__file__).parent / "examples" / "arm.urdf"
LIMIT = '<limit lower="-2" upper="2" velocity="1" effort="1"/>'
BALL = '<sphere radius="0.05"/>'
COLLADA = """<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<asset><unit meter="0.01"/><up_axis>Y_UP</up_axis></asset>
<library_geometries><geometry id="g"><mesh>
<source id="p"><float_array id="a" count="9">0 0 0 2 0 0 0 2 0</float_array>
<technique_common><accessor source="#a" count="3" stride="3"><param name="X" type="float"/>
<param name="Y" type="float"/><param name="Z" type="float"/></accessor></technique_common></source>
<vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
<triangles count="1"><input semantic="VERTEX" source="#v" offset="0"/><p>0 1 2</p></triangles>
</mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="s"><node><translate>0 0 30</translate>
<instance_geometry url="#g"/></node></visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#s"/></scene></COLLADA>"""


def link(name, shape=BALL, at="0 0 0"):
    inner = f'<collision><origin xyz="{at}"/><geometry>{shape}</geometry></collision>'
    return f'<link name="{name}">{inner if shape else ""}</link>'


def joint(name, parent, child, kind="revolute", inner=LIMIT, origin='xyz="0 0 0.3"'):
    ends = f'<parent link="{parent}"/><child link="{child}"/><origin {origin}/>'
    return f'<joint name="{name}" type="{kind}">{ends}{inner}</joint>'


def robot(*parts):
    return f'<robot name="r">{"".join(parts)}</robot>'


def chain(tip=BALL, *more):
    joints = joint("one", "a", "b"), joint("two", "b", "c")
    return robot(link("a"), link("b"), link("c", tip), *joints, *more)


def mimic(name, leader, factor, inner=LIMIT, kind="revolute", offset=0):
    follows = f'<mimic joint="{leader}" multiplier="{factor}" offset="{offset}"/>'
    return link(name, "") + joint(name, "c", name, kind, inner + follows)


def mesh(filename, scale="1 1 1"):
    return chain(f'<mesh filename="{filename}" scale="{scale}"/>')


@pytest.fixture
def load(tmp_path):
    def load(text, srdf=None, **options):
        (tmp_path / "r.urdf").write_text(text)
        (tmp_path / "r.srdf").write_text(srdf or "")
        return load_urdf(tmp_path / "r.urdf", srdf and tmp_path / "r.srdf", **options)

    return load


def configuration(pin, model, values):
    """Pinocchio's, in which a continuous joint has a cosine and a sine."""
    steps = np.zeros(model.nv)
    for name, value in values.items():
        steps[model.joints[model.getJointId(name)].idx_v] = value
    return pin.integrate(model, pin.neutral(model), steps)


@pytest.mark.filterwarnings("ignore::planner.checks.InputWarning")
@pytest.mark.parametrize("seed", range(5))
def test_balls_are_where_pinocchio_puts_them(load, seed):
    pin, rng = pytest.importorskip("pinocchio"), np.random.default_rng(seed)

    def triple(size=1):
        return " ".join(map(str, rng.uniform(-size, size, 3)))

    kinds = ["revolute", "continuous", "prismatic", "fixed"] * 3
    follows = {"j4": ("j2", -0.5, 0.1), "j6": ("j4", 1.5, -0.2), "j9": ("j1", -2, 0.3)}
    parts = [link(f"l{i}", at=triple()) for i in range(len(kinds) + 1)]
    for i, kind in enumerate(kinds):
        inner = f'{LIMIT}<axis xyz="{triple()}"/>'
        if f"j{i}" in follows:
            inner += '<mimic joint="{}" multiplier="{}" offset="{}"/>'.format(*follows[f"j{i}"])
        parent, origin = f"l{rng.integers(i // 2, i + 1)}", f'xyz="{triple()}" rpy="{triple(3)}"'
        parts.append(joint(f"j{i}", parent, f"l{i + 1}", kind, inner, origin))
    text = robot(*rng.permutation(parts))
    arm, model = load(text), pin.buildModelFromXML(text)
    free = {f"j{i}" for i, kind in enumerate(kinds) if kind != "fixed"} - set(follows)
    assert list(arm.state_names) == sorted(free, key=lambda n: text.index(f'<joint name="{n}"'))
    assert {arm.state_names[i] for i in arm.angles} == {"j1", "j5"}
    states, data = arm.sample_states(5), model.createData()
    for state, centres in zip(states, kinematics_of(arm).centres(states), strict=True):
        values = dict(zip(arm.state_names, state, strict=True))
        for name, (leader, factor, offset) in follows.items():
            values[name] = factor * values[leader] + offset
        pin.framesForwardKinematics(model, data, configuration(pin, model, values))
        expected = [data.oMf[model.getFrameId(ball.link)].act(ball.center) for ball in arm.body]
        assert centres == pytest.approx(np.array(expected), abs=1e-8)


def test_a_mimic_narrows_its_leader_and_keywords_set_the_rest(load):
    text = chain(BALL, mimic("d", "one", -4, offset=1))
    arm = load(text)
    assert np.array(arm.ranges(["one", "two"])).tolist() == [[-0.25, -2], [0.75, 2]]
    assert arm.ranges(arm.control_names)[1].tolist() == [0.25, 1]
    arm = load(text.replace('velocity="1"', 'velocity="0"'), max_speed=[3, 4], max_accel=5)
    assert arm.ranges(arm.state_names)[1].tolist() == [0.75, 2, 3, 4]
    assert arm.ranges(arm.control_names)[1].tolist() == [5, 5]


FAULTS = {
    "line 1: is not XML": chain()[:-3],
    "expected a <robot>": "<sdf/>",
    "DOCTYPE": '<!DOCTYPE robot [<!ENTITY r "0.05">]>' + chain('<sphere radius="&r;"/>'),
    "r.urdf: is a xacro file": chain(BALL, '<xacro:include filename="hand.xacro"/>'),
    "link c: .*xacro": chain('<sphere radius="${r}"/>'),
    "has no <link>": robot(),
    "both carry c: a closed chain": chain(BALL, joint("three", "a", "c")),
    "closed chain.*three": chain(BALL, joint("three", "c", "a")),
    "no joints lead from link a to d": chain(BALL, link("d")),
    "there is no link d": chain(BALL, joint("three", "c", "d")),
    "link b: the name is given 2": chain(BALL, link("b")),
    "joint one: the name is given 2": chain(BALL, link("d"), joint("one", "c", "d")),
    "joint one: is floating": chain().replace("revolute", "floating"),
    "joint one: is planar": chain().replace("revolute", "planar"),
    "type: expected one of": chain().replace("revolute", "ball"),
    "at least two movable": chain().replace("revolute", "fixed"),
    "<parent> is missing": chain().replace('<parent link="a"/>', ""),
    "<limit> is given twice": chain().replace(LIMIT, 2 * LIMIT),
    "needs a <limit>": chain().replace(LIMIT, ""),
    "0 to 0 leave no room": chain().replace('lower="-2" upper="2"', ""),
    "one, two; add it, or give `max_speed`": chain().replace('velocity="1"', ""),
    "axis is zero": chain().replace(LIMIT, LIMIT + '<axis xyz="0 0 0"/>'),
    "origin xyz: expected 3 numbers": chain().replace("0 0 0.3", "0.3"),
    "origin xyz: expected a number": chain().replace("0 0 0.3", "0 0 nan"),
    "limit upper: must be finite": chain().replace('upper="2"', 'upper="1e999"'),
    "not a comma": chain().replace("0.05", "0,05"),
    "size of a box: must be at least 0": chain('<box size="1 -1 1"/>'),
    "just one of": chain('<cone radius="1"/>'),
    "no link has a <collision>": chain().replace("collision", "visual"),
    "mimics none": chain(BALL, mimic("d", "none", 1)),
    "in a circle": chain(BALL, mimic("d", "e", 1), mimic("e", "d", 1)),
    "leave one no room": chain(BALL, mimic("d", "one", 1, offset=5)),
    "outside its limits": chain(BALL, mimic("d", "one", 0, offset=5)),
    "a whole turn": chain(BALL, mimic("d", "one", 0.5)).replace("revolute", "continuous"),
    "link c: mesh gone.stl: .*no such file": mesh("gone.stl"),
    "give `packages` the folder of gone": mesh("package://gone/a.stl"),
    "nothing is fetched": mesh("https://example.invalid/a.stl"),
    "its suffix": mesh("r.urdf"),
    "scale: must not be zero": mesh("a.stl", "1 0 1"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(load, cause):
    with pytest.raises(InputError, match=cause):
        load(FAULTS[cause])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.dae", '<!DOCTYPE COLLADA [<!ENTITY e "1">]>' + COLLADA, "DOCTYPE"),
        ("a.dae", COLLADA.replace('url="#g"', 'url="#gone"'), "cannot be read as COLLADA"),
        ("a.stl", "solid cut short", "endsolid"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 nan 0\nf 1 2 3", "line 3"),
    ],
    ids=range(4),
)
def test_a_bad_mesh_is_named(load, tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"link c: mesh {name}: .*{cause}"):
        load(mesh(name))


def test_the_extra_is_named(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "yourdfpy", None)
    with pytest.raises(InputError, match=r"homotopy-planner\[arms\]"):
        load(chain().replace('"r"', '"never read before"'))


def test_what_planning_does_not_need_may_be_broken(load):
    junk = '<visual><geometry><mesh filename="gone.dae"/></geometry></visual><inertial/></link>'
    text = chain(BALL, "<gazebo><sensor:camera/></gazebo>").replace("</link>", junk)
    assert len(load(f'\n<?xml version="1.0"?>{text}').body) == 3


@pytest.mark.parametrize("suffix", ["STL", "obj", "dae"])
def test_a_mesh_is_scaled_and_a_changed_one_is_read_again(load, tmp_path, suffix):
    file, corners = tmp_path / f"a.{suffix}", np.array([[0, 0, 30], [2, 0, 30], [0, 2, 30]]) / 100
    for height in (1, 2):
        if suffix == "dae":
            file.write_text(COLLADA.replace("0 0 30", f"0 0 {30 * height}"))
        else:
            trimesh.Trimesh(corners * [1, 1, height], [[0, 1, 2]]).export(file)
        (ball,) = load(mesh(file.name, "-1 1 2"), overhang=0.03).body[2:]
        assert np.linalg.norm(corners * [-1, 1, 2 * height] - ball.center, axis=1).max() < (
            ball.radius + 1e-7  # the files hold single precision
        )
        assert ball.radius < 0.04


@pytest.mark.parametrize("way", ["given", "above", "manifest", "file", "ros", "ament"])
def test_a_package_is_found(tmp_path, monkeypatch, way):
    home = tmp_path / {"manifest": "my checkout", "ros": "src/repo/x"}.get(way, "share/kit")
    folder = home / "urdf" if way in ("above", "manifest") else tmp_path / "elsewhere"
    for each in (home / "meshes", folder):
        each.mkdir(parents=True)
    if way in ("manifest", "ros"):
        (home / "package.xml").write_text("<package><name>kit</name></package>")
    (home / "meshes" / "a b.dae").write_text(COLLADA)
    name = (home / "meshes/a b.dae").as_uri() if way == "file" else "package://kit/meshes/a b.dae"
    (folder / "r.urdf").write_text(mesh(name))
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path / "src") * (way == "ros"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{folder}{os.pathsep}{tmp_path}" * (way == "ament"))
    arm = load_urdf(folder / "r.urdf", packages={"kit": home} if way == "given" else None)
    assert arm.body[-1].center == pytest.approx([0, 0, 0.3], abs=0.03)


def test_adjacent_rigid_and_disabled_pairs_do_not_count(load):
    more = link("flange", ""), link("tool"), joint("f", "c", "flange", "fixed")
    text = chain(BALL, *more, joint("t", "flange", "tool", "fixed"))
    assert load(text).tree.self_collisions == (("a", "c"), ("a", "tool"), ("b", "tool"))
    srdf = robot('<disable_collisions link1="c" link2="a"/>')
    assert load(text, srdf).tree.self_collisions == (("a", "tool"), ("b", "tool"))
    rules = '<disable_default_collisions link="tool"/><enable_collisions link1="tool" link2="b"/>'
    assert load(text, robot(rules)).tree.self_collisions == (("a", "c"), ("b", "tool"))
    with pytest.warns(InputWarning, match="lacks: z"):
        load(text, srdf.replace('"c"', '"z"'))
    with pytest.raises(InputError, match=r"r\.srdf: has a <!DOCTYPE"):
        load(text, "<!DOCTYPE robot>" + srdf)


@pytest.mark.parametrize(
    ("lowest", "highest", "srdf", "kept", "warning"),
    [
        (0.068, 0.085, None, False, None),
        (0.068, 0.085, robot(), False, "and the links in none"),
        (0.0, 0.045, None, False, "though the links may collide"),
        (0.03, 0.12, robot(), True, "plans must avoid"),
        (0.03, 2.0, None, True, None),
    ],
)
def test_covers_that_overlap_lose_their_pair_only_with_cause(
    load, lowest, highest, srdf, kept, warning
):
    """One cube of 4 cm slides away from another."""
    cube, slide = (
        '<box size="0.04 0.04 0.04"/>',
        LIMIT.replace('"-2"', '"{}"').replace('"2"', '"{}"'),
    )
    text = robot(
        link("a", cube), link("b", ""), link("c", cube),
        joint("one", "a", "b", origin=""),
        joint("two", "b", "c", "prismatic", slide.format(lowest, highest), origin=""),
    )  # fmt: skip
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert bool(load(text, srdf, overhang=0.03).tree.self_collisions) == kept
    said = [str(each.message) for each in caught if each.category is InputWarning]
    assert [warning in message for message in said] == [True] * bool(warning)


def test_the_public_panda():
    data = Path(os.environ.get("PLANNER_DATA", "no data"))
    if not (data / "arms").is_dir():
        pytest.skip("needs the public sets")
    problems = list(panda.problems(data))
    (arm,) = {problem.robot for problem in problems}
    links, pairs = [ball.link for ball in arm.body], arm.tree.self_collisions
    assert (len(problems), arm.joints, len(links), len(pairs)) == (70, 7, 59, 21)
    assert sum(links.count(a) * links.count(b) for a, b in pairs) == 690


@pytest.mark.filterwarnings("ignore::planner.checks.InputWarning")
def test_an_arm_of_meshes_from_a_package_plans_among_boxes():
    models, pin, coal = map(pytest.importorskip, ("airo_models", "pinocchio", "coal"))
    path = Path(models.get_urdf_path("ur5e"))
    arm = load_urdf(path)
    assert len(arm.body) <= 300
    boxes = [
        planner.Cuboid([0.6, 0, 0.25], [0.4, 0.1, 0.5]),
        planner.Cuboid([0, 0, 1.1], [2, 2, 0.1]),
    ]
    start, goal = ([pan, -1.2, 1.6, -1.97, -1.57, 0] for pan in (-1.2, 0.8))
    plan = planner.plan(planner.Scenario(robot=arm, start=start, goal=goal, obstacles=boxes))
    assert plan.solved, plan.message
    swing = [[0, -1.2, 1.6, wrist, 0, 0] for wrist in (0, 3)]  # past the forearm, by 1 cm
    past = planner.Scenario(robot=arm, start=swing[0], goal=swing[1])
    assert planner.Verifier(past).check_path(swing).passed
    model = pin.buildModelFromUrdf(str(path))
    meshes = pin.buildGeomFromUrdf(model, str(path), pin.COLLISION, package_dirs=[str(path.parent)])
    count = meshes.ngeoms
    for i, box in enumerate(boxes):
        place = pin.SE3(np.eye(3), np.array(box.center))
        added = meshes.addGeometryObject(pin.GeometryObject(f"{i}", 0, place, coal.Box(*box.size)))
        for own in range(count):
            meshes.addCollisionPair(pin.CollisionPair(own, added))
    data, placed = model.createData(), meshes.createData()

    def collides(state):
        values = configuration(pin, model, dict(zip(arm.state_names, state, strict=True)))
        return pin.computeCollisions(model, data, meshes, placed, values, True)

    assert any(map(collides, np.linspace(start, goal, 50)))
    assert not any(map(collides, plan.sample(np.linspace(0, plan.duration, 500)).states))


def rolled_out(max_accel, steps=(0.4, 0.7, 0.0, 1e-11, 1.3)):
    """A plan of random controls, with steps too short for a nanosecond."""
    arm, rng = load_urdf(ARM, max_accel=max_accel), np.random.default_rng(0)
    controls, states = rng.uniform(-1, 1, (len(steps), 6)), [np.zeros(len(arm.state_names))]
    for step, control in zip(steps, controls, strict=True):
        mean = np.append(states[-1][6:] + step * control / 2, control) if max_accel else control
        states.append(states[-1] + step * mean)
    return planner.Plan(
        status="solved", message="", state_names=arm.state_names, control_names=arm.control_names,
        times=np.cumsum([0, *steps]), states=np.array(states), controls=controls, robot=arm,
    )  # fmt: skip


@pytest.mark.parametrize("max_accel", [None, 2])
def test_a_controllers_splines_follow_the_plan(max_accel):
    plan = rolled_out(max_accel)
    message = json.loads(json.dumps(joint_trajectory(plan)))
    assert message["joint_names"] == ["pan", "lift", "bend", "roll", "pitch", "twist"]
    fields = {key: [point[key] for point in message["points"]] for key in message["points"][0]}
    stamps = [(each["sec"], each["nanosec"]) for each in fields["time_from_start"]]
    assert stamps == [(0, 0), (0, 400_000_000), (1, 100_000_000), (2, 400_000_000)]
    times = np.array(stamps) @ [1, 1e-9]
    assert not any(fields["accelerations"]) and any(fields["velocities"]) == bool(max_accel)
    if max_accel:
        spline = CubicHermiteSpline(times, fields["positions"], fields["velocities"])
    else:
        spline = make_interp_spline(times, fields["positions"], k=1)
    dense = np.linspace(0, plan.duration, 200)
    assert spline(dense) == pytest.approx(plan.sample(dense).states[:, :6], abs=1e-8)


def test_only_a_solved_plan_of_an_arm_is_a_joint_trajectory():
    plan = rolled_out(None)
    for other, cause in [
        (replace(plan, status="failed"), "is not solved"),
        (plan.at_fixed_rate(math.pi / 10), "cuts corners"),
        (replace(plan, robot=None), "needs its robot"),
        (replace(plan, robot=planner.models.acrobot()), "an arm from a URDF"),
    ]:
        with pytest.raises(InputError, match=cause):
            joint_trajectory(other)
