"""Scenario, mesh and plan files for robots in three dimensions and for linkages."""

import json
import struct
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from test_cli import run
from test_schema import complaints

import planner
from planner import InputError, formats, models
from planner.formats import meshes

DRONE = "robot: quadrotor3d\nstart: [0, 0, 1]\ngoal: [4, 0, 1]\n"
ROVER = "robot: unicycle\nstart: [0, 0]\ngoal: [4, 0]\n"
ARM = 'robot: {urdf: "example:arm.urdf"}\n'
CORNERS = np.array([[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]], dtype=float)
TETRAHEDRON = CORNERS[[[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]]
BINARY = b"solid, as some exporters begin".ljust(80) + struct.pack("<I", 4)
BINARY += b"".join(struct.pack("<12fH", 0, 0, 0, *face.ravel(), 0) for face in TETRAHEDRON)
FACETS = [
    "facet normal 0 0 0\n outer loop\n"
    + "".join(f"  vertex {x} {y} {z}\n" for x, y, z in face)
    + " endloop\nendfacet\n"
    for face in TETRAHEDRON
]
ASCII = f"solid vertex normal\n{''.join(FACETS)}endsolid\n"
POINTS = "".join(f"v {x} {y} {z}\n" for x, y, z in CORNERS)
OBJ = (
    f"mtllib absent.mtl\n{POINTS}vn 0 0 1\nusemtl red\nf 1 3 2\nf 1//1 2//1 4//1\nf 1 4 3\nf 2 3 4"
)


@pytest.fixture
def write(tmp_path):
    def write(content, name="scenario.yaml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def triangles(mesh):
    return sorted(map(sorted, mesh.vertices[mesh.faces].round(12).tolist()))


def test_every_solid_and_its_motion(write):
    write(OBJ, "room.obj")
    write("time,z,x,y,note\n0,1,2,3,a\n5,4,5,6,b\n", "track.csv")
    text = f"""{DRONE}
bounds: [[-1, -1, 0], [5, 5, 3]]
waypoints: [[1, 2, 3], {{position: [2, 2, 2], stop: true}}]
obstacles:
  - sphere: {{center: [2, 0, 1], radius: 0.5, velocity: [0, 0, 1]}}
  - {{box: {{center: [1, 1, 1], size: [1, 2, 3]}}, quaternion: [0, 0, 0.6, 0.8]}}
  - {{cylinder: {{center: [3, 0, 1], radius: 0.2, height: 2}}, path: track.csv}}
  - hull: {CORNERS.tolist()}
  - convex_hull: {{vertices: {CORNERS.tolist()}, name: rock}}
  - {{file: room.obj, path: [[0, 1, 1, 1], [1, 2, 2, 2]]}}
  - {{file: {{path: room.obj, convex: true}}, path: track.csv}}
  - {{file: room.obj, velocity: [1, 0, 0], scale: 2, position: [0, 0, 1]}}
"""
    scenario = planner.load(write(text))
    assert complaints(yaml.safe_load(text)) == []
    ball, crate, post, hull, rock, room, solid, moved = scenario.obstacles
    assert ball == planner.Sphere((2, 0, 1), 0.5, velocity=(0, 0, 1), name="obstacles[0]")
    assert crate == planner.box(
        (1, 1, 1), (1, 2, 3), quaternion=(0, 0, 0.6, 0.8), name="obstacles[1]"
    )
    assert post.path == solid.path == ((0, 2, 3, 1), (5, 5, 6, 4)) and post.height == 2
    assert triangles(hull) == triangles(rock) == triangles(room) == triangles(solid)
    assert (type(room), type(solid), rock.name) == (planner.Mesh, planner.ConvexHull, "rock")
    assert (room.path[1], moved.velocity, moved.center) == ((1, 2, 2, 2), (1, 0, 0), (1, 2, 4))
    assert [place.position.tolist() for place in scenario.waypoints] == [[1, 2, 3], [2, 2, 2]]
    assert (scenario.goal.position.tolist(), scenario.goal.heading) == ([4, 0, 1], None)


@pytest.mark.parametrize(
    "start, entry, cause",
    [
        (DRONE, "circle: {center: [0, 0, 0], radius: 1}", r"\[0\].circle: is 2-D.*use sphere"),
        (DRONE, "box: {center: [0, 0], size: [1, 1]}", r"\[0\].box: is 2-D, but the quadrotor3d"),
        (DRONE, "box: {center: [0, 0, 0], size: [1, 1]}", "size: expected 3 numbers"),
        (DRONE, "box: {center: [0, 0, 0], size: [1, 1, 1], angle: 0}", "angle: turns a 2-D box"),
        (DRONE, "sphere: {center: [0, 0, 0], radius: 1, velocity: [1, 0]}", "velocity: expected 3"),
        (DRONE, "sphere: {center: [0, 0, 0], radius: 1, path: flat.csv}", "a motion in 2-D"),
        (DRONE, "hull: [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]", "not in one plane"),
        (DRONE, "file: discs.csv", r"discs.csv line 2 \(circle at 1, 2\) is 2-D"),
        (DRONE, "{file: room.obj, scale: [1, 2]}", "scale: expected one number or three"),
        (DRONE, "{file: room.obj, radius: 1}", "radius: unknown key"),
        (ROVER, "sphere: {center: [0, 0], radius: 1}", r"\[0\].sphere: is 3-D.*use circle"),
        (ROVER, "box: {center: [0, 0], size: [1, 1], quaternion: [0, 0, 0, 1]}", "turns a 3-D"),
        (ROVER, "circle: {center: [0, 0], radius: 1, path: high.csv}", "a motion in 3-D"),
        (ROVER, "file: room.obj", r"room.obj \(mesh at .*\) is 3-D"),
        (ROVER, "{file: discs.csv, path: [[0, 1, 1]]}", "only a shape can follow"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(write, start, entry, cause):
    write(OBJ, "room.obj")
    write("x,y,radius\n1,2,3\n", "discs.csv")
    write("time,x,y\n0,1,2\n", "flat.csv")
    write("time,x,y,z\n0,1,2,3\n", "high.csv")
    with pytest.raises(InputError, match=cause):
        planner.load(write(f"{start}obstacles:\n  - {entry}"))


MESHES = {
    "binary.STL": BINARY,
    "ascii.stl": ASCII,
    "windows.stl": ASCII.upper().replace("\n", "\r\n").encode("utf-16"),
    "parts.stl": "".join(f"solid part\n{facet}endsolid part\n" for facet in FACETS),
    "plain.obj": OBJ,
    "typed.obj": OBJ.replace("\nf 1 4 3", " # side\n  f\t1 4 \\\n 3").replace(".0\n", ".0 1 0 0\n"),
    "relative.obj": "".join(
        "".join(f"v {x} {y} {z}\n" for x, y, z in face) + "f -3 -2 -1\n" for face in TETRAHEDRON
    ),
}


@pytest.mark.parametrize("name", MESHES)
def test_each_way_to_write_a_mesh(write, name):
    (mesh,) = planner.load_obstacles(write(MESHES[name], name))
    assert triangles(mesh) == sorted(map(sorted, TETRAHEDRON.tolist())) and len(mesh.vertices) == 4


def test_a_mesh_is_scaled_then_turned_then_moved(write):
    options = {"scale": [2, 1, 1], "quaternion": [0, 0, 0.7071, 0.7071], "position": [5, 0, 0]}
    (mesh,) = planner.load_obstacles(write(BINARY, "part.stl"), **options)
    assert sorted(mesh.vertices.round(9).tolist()) == [[3, 0, 0], [5, 0, 0], [5, 0, 3], [5, 2, 0]]


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(
    "outline, area",
    [("00 10 12 22 20 30 33 03", 7), ("00 30 33 03 00 11 12 22 21 11", 8), ("00 30 33 03", 9)],
    ids=["door", "window", "wall"],
)
def test_a_concave_face_keeps_its_opening(write, outline, area, axis):
    corners = np.roll([[int(a), int(b), 7] for a, b in outline.split()], axis, axis=1)
    text = "".join(f"v {x} {y} {z}\n" for x, y, z in corners)
    text += "f " + " ".join(str(index + 1) for index in range(len(corners)))
    (mesh,) = planner.load_obstacles(write(text, "wall.obj"))
    a, b, c = mesh.vertices[mesh.faces].transpose(1, 0, 2)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == area
    assert (mesh.vertices[:, (2 + axis) % 3] == 7).all()


DAMAGED = {
    "length is not that of a binary": ("a.stl", BINARY[:-10]),
    "holds no triangles": ("a.stl", bytes(84)),
    "must be a finite number": ("a.stl", BINARY[:-6] + struct.pack("<fH", np.nan, 0)),
    "cut short": ("a.stl", ASCII + "solid\n" + FACETS[0]),
    "is cut short": ("a.stl", ASCII + "solid\n" + FACETS[0][:50]),
    "line 7: expected three vertices": ("a.stl", ASCII.replace("  vertex 0.0 0.0 0.0\n", "", 1)),
    "line 4: .*with a point": ("a.stl", ASCII.replace(".", ",")),
    "line 11: '9' is none of the 4": ("a.obj", OBJ + " 9"),
    "line 2: expected x, y and z": ("a.obj", OBJ.replace("v 0.0 ", "v ", 1)),
    "no triangles": ("a.obj", POINTS),
    "only STL and OBJ": ("a.dae", "<COLLADA/>"),
}


@pytest.mark.parametrize("cause", DAMAGED)
def test_a_damaged_mesh_is_refused(write, cause):
    name, content = DAMAGED[cause]
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        planner.load_obstacles(write(content, name))


def test_meshes_have_a_limit_and_stl_names_its_extra(write, monkeypatch):
    monkeypatch.setattr(meshes, "MAX_TRIANGLES", 3)
    with pytest.raises(InputError, match="more than 3 triangles"):
        planner.load_obstacles(write(BINARY, "a.stl"))
    monkeypatch.setitem(sys.modules, "trimesh.exchange.stl", None)
    with pytest.raises(InputError, match=r"homotopy-planner\[mesh\]"):
        planner.load_obstacles(write(BINARY, "a.stl"))


def test_an_arm_with_its_files_beside_the_scenario(write):
    write(run("example", "arm.urdf").stdout, "mine.urdf")
    usual = planner.example("arm").robot
    link, zeros = usual.tree.links[-1], [0] * usual.joints
    text = f"""
robot:
  urdf: mine.urdf
  max_accel: 2
  max_speed: 0.5
  upright: {{link: {link}, tolerance: 0.2}}
  packages: {{mine: .}}
start: {zeros}
waypoints: [{zeros}, {{joints: {zeros}}}]
goal: {{link: {link}, position: [0.3, 0, 0.3], quaternion: [0, 1, 0, 0]}}
"""
    scenario = planner.load(write(text))
    robot = scenario.robot
    assert complaints(yaml.safe_load(text)) == []
    assert set(robot.ranges(robot.control_names)[1]) == {2} and link in robot.swept_constraints[0]
    assert set(robot.ranges(robot.state_names)[1][robot.joints :]) == {0.5}
    assert (scenario.goal.link, scenario.goal.quaternion.tolist()) == (link, [0, 1, 0, 0])
    assert [place.joints.tolist() for place in scenario.waypoints] == [zeros, zeros]
    assert planner.load(write(f"{ARM}start: {zeros}\ngoal: {zeros}")).goal.joints.tolist() == zeros


@pytest.mark.parametrize(
    "robot, cause",
    [
        ("urdf: absent.urdf", "robot.urdf: .*absent.urdf: no such file"),
        ("urdf: 'example:../checks.py'", "no such file"),
        ("urdf: 'example:arm.urdf', radius: 1", "robot.radius: unknown key"),
        ("urdf: 'example:arm.urdf', max_accel: [1]", "robot.*max_accel: expected"),
        ("urdf: 'example:arm.urdf', packages: {a: absent}", "absent: no such folder"),
    ],
)
def test_a_bad_arm(write, robot, cause):
    with pytest.raises(InputError, match=cause):
        planner.load(write(f"robot: {{{robot}}}\nstart: [0, 0]\ngoal: [1, 1]"))


def wandering(name):
    """A scenario, and a plan for its robot whose angles go round more than once."""
    robot = planner.example("arm").robot if name == "arm" else models.MODELS[name]()
    states = robot.sample_states(9)
    states[:, list(robot.angles)] = np.arange(9.0)[:, None]
    plan = planner.Plan(
        status="solved", message="", state_names=robot.state_names, robot=robot,
        control_names=robot.control_names, times=np.arange(9) / 70, states=states,
        controls=np.ones((8, len(robot.control_names))) / 3, pinch=states[0, : robot.positions],
    )  # fmt: skip
    return planner.Scenario(robot=robot, start=states[0], goal={"state": states[-1]}), plan


@pytest.mark.parametrize(
    "name", ["quadrotor3d", "double_integrator3d", "acrobot", "quadrotor_pole", "arm"]
)
def test_plans_come_back_as_they_were(tmp_path, name):
    scenario, plan = wandering(name)
    for file in ("plan.csv", "plan.yaml", "plan.json"):
        for saved in (plan.at_fixed_rate(0.05), plan) if file != "plan.yaml" else [plan]:
            planner.save_plan(saved, tmp_path / file)
            back = planner.load_plan(tmp_path / file, scenario)
            for key in ("times", "states", "controls"):
                assert getattr(back, key) == pytest.approx(getattr(saved, key), abs=1e-14)
    assert back.pinch == tuple(plan.pinch)
    written = np.array(yaml.safe_load((tmp_path / "plan.yaml").read_text())["states"])
    assert (np.abs(written[:, list(plan.robot.angles)]) <= np.pi).all()


def test_a_linkages_columns_may_come_in_any_order(write):
    path = write("torque,elbow_rate,shoulder_rate,elbow,shoulder,t\n5,4,3,2,1,0\n", "plan.csv")
    assert planner.load_plan(path, wandering("acrobot")[0]).states.tolist() == [[1, 2, 3, 4]]


def test_an_obstacle_that_follows_joint_values_gets_a_warning(write, tmp_path):
    planner.save_plan(wandering("acrobot")[1], tmp_path / "swing.json")
    entry = "circle: {center: [0, 0], radius: 1, path: swing.json}"
    with pytest.warns(planner.InputWarning, match="shoulder, elbow are taken as x, y"):
        planner.load(write(f"{ROVER}obstacles:\n  - {entry}"))


def test_a_quaternion_is_found_by_name_and_written_of_unit_length(write, tmp_path):
    scenario, plan = wandering("quadrotor3d")
    planner.save_plan(replace(plan, states=1.01 * plan.states), tmp_path / "plan.yaml")
    back = planner.load_plan(tmp_path / "plan.yaml")
    assert back.states[:, 3:7] == pytest.approx(plan.states[:, 3:7])
    header = "t px py pz quat_w quat_x quat_y quat_z vx vy vz omega_x omega_y omega_z "
    text = header + " ".join(plan.control_names) + "\n" + " ".join(map(str, range(18)))
    assert planner.load_plan(write(text, "a.csv"), scenario).states[0, 2:8].tolist() == [
        3, 5, 6, 7, 4, 8,
    ]  # fmt: skip


def test_a_file_is_refused_where_it_has_no_meaning(tmp_path):
    origin = planner.GeoOrigin(longitude=13, latitude=52)
    arm, drone = (replace(wandering(n)[1], geo_origin=origin) for n in ("arm", "quadrotor3d"))
    for plan, name, kind, cause in [
        (arm, "a.geojson", None, "GeoJSON holds places"),
        (arm, "a.csv", "joint_trajectory", "as .yaml or .json"),
        (arm, "a.yaml", "moveit", "format: 'moveit' is not known"),
        (replace(arm, status="failed"), "a.yaml", "joint_trajectory", "status is `failed`"),
        (drone, "a.yaml", "joint_trajectory", "not the quadrotor3d model"),
    ]:
        with pytest.raises(InputError, match=cause):
            planner.save_plan(plan, tmp_path / name, format=kind)
    assert not list(tmp_path.iterdir())
    planner.save_plan(drone, tmp_path / "a.geojson")
    assert (planner.load_plan(tmp_path / "a.geojson").states == drone.states).all()


@pytest.mark.parametrize("name, unit", [("drone", " m\n"), ("arm", " rad in joint space\n")])
def test_a_printed_example_is_planned_and_checked(write, tmp_path, name, unit):
    file = write(run("example", name).stdout)
    planned = run("plan", file, "--out", tmp_path / "plan.csv")
    checked = run("check", file, tmp_path / "plan.csv")
    for result in (planned, checked):
        assert (result.exit_code, result.stderr) == (0, "")
        assert result.stdout.partition("  length")[2].splitlines(True)[0].endswith(unit)


def test_an_arms_plan_for_ros(write, tmp_path):
    file, out = write(formats.example_text("arm")), tmp_path / "ros.json"
    options = "--out", out, "--format", "joint-trajectory"
    failed = run("plan", file, "--margin", 5, *options)
    assert failed.exit_code == 1 and "nothing to" in failed.stdout and not out.exists()
    assert run("plan", file, "--sample", 0.1, *options).exit_code == 2
    assert run("plan", file, *options).exit_code == 0
    message, scenario = json.loads(out.read_text()), planner.load(file)
    joints = scenario.robot.joints
    assert message["joint_names"] == list(scenario.robot.state_names[:joints])
    assert message["points"][0]["positions"] == pytest.approx(scenario.start[:joints])
    assert "is a JointTrajectory" in run("check", file, out).stderr
    assert run("plan", file, "--format", "joint-trajectory").exit_code == 2
