"""Exported C: it builds cleanly, takes Python's steps, and keeps to its own files."""

import os
import re
import resource
import shutil
import subprocess
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from typer.testing import CliRunner

import planner
from planner import InputError
from planner.cli.app import app
from planner.exporting import tracking
from planner.exporting.folder import MANIFEST, write_folder
from planner.planning.scenario import Zone

needs_c = pytest.mark.skipif(
    not (shutil.which("cc") and shutil.which("make")), reason="there is no C compiler, or no make"
)
# The address sanitiser reserves terabytes, so it cannot run under a limit on the address space.
UNLIMITED = resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY
LIBRARY = "build/libcontroller.a"
PLAIN = "-O0 -Werror"
SANITISED = f"{PLAIN} -fsanitize=undefined{',address' * UNLIMITED} -fno-sanitize-recover=all"
HOSTILE = '*/ "); exit(3); ??/ $(shell touch x) %n λ\\\n#error'


def run(folder, *command):
    """Without the flags of any `make` that is running the tests."""
    env = {key: value for key, value in os.environ.items() if key not in ("MAKEFLAGS", "MFLAGS")}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=120)


def check(folder, flags=PLAIN):
    """The output of `make check`, which must pass."""
    done = run(folder, "make", "-s", "check", f"CFLAGS={flags}")
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return done.stdout


def program(folder, body, flags=PLAIN):
    """The output of some C statements, linked to the controller that `check` has built."""
    heads = "".join(f"#include {name}\n" for name in ("<math.h>", "<stdio.h>", '"controller.h"'))
    (folder / "mine.c").write_text(f"{heads}int main(void) {{ {body} return 0; }}\n")
    built = run(folder, "cc", *flags.split(), "mine.c", LIBRARY, "-lm", "-o", "mine")
    assert built.returncode == 0, built.stderr
    done = run(folder, "./mine")
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def slider(steps=10, **grid):
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=steps, **(grid or {"dt": 0.1}))
    ocp.set_dynamics([x[1], u])
    ocp.constrain([u <= 1, u >= -1])
    return ocp, x, u


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    """A slider is drawn through a wall, so noise leaves it with no solution now and then."""
    ocp, x, u = slider()
    target = ocp.parameter(HOSTILE)
    ocp.add_cost((x[0] - target) ** 2 + 0.1 * x[1] ** 2 + ocp.parameter("int", value=0.01) * u**2)
    ocp.constrain(x[0] <= 1, name=HOSTILE)
    folder = tmp_path_factory.mktemp("a folder; $(x)")
    planner.export(
        ocp,
        folder,
        name="arm",
        parameters={HOSTILE: 2},
        start=[0.5, 0],
        noise=0.005,
        check_steps=150,
    )
    return folder, check(folder, SANITISED)


@needs_c
def test_it_agrees_with_python_in_and_out_of_the_feasible_set(wall):
    counts = {kind: int(count) for count, kind in re.findall(r"(\d+) (\w+)[,;]", wall[1])}
    assert min(counts["warm"], counts["cold"], counts["escaping"]) > 10
    assert "passed" in wall[1]


@needs_c
def test_iterations_are_bounded_and_faults_are_named(wall):
    body = """
        static arm_result r;
        double rest[] = {0, 0}, beyond[] = {1.5, 0}, lost[] = {NAN, 0};
        #define STEP(x, t, most) arm_step(x, t, most, &r); printf("%s %d %d %g %s|", \\
            arm_status_name(r.status), r.verified, r.iterations <= most, **r.controls, r.message)
        arm_init();
        STEP(rest, 0, 3); STEP(rest, 0.1, 500); STEP(r.states[1], 0.2, 0);
        STEP(r.states[1], 0.3, 500); STEP(lost, 0.4, 9);
        arm_parameters.p_int = INFINITY; STEP(rest, 0.4, 9);
        arm_parameters.p_int = 0.01; STEP(beyond, 1e300, 10); STEP(beyond, 0, 5000);
    """
    assert program(wall[0], body, SANITISED).split("|")[:-1] == [
        "braking 1 1 0 ",
        "cold 1 1 1 ",
        "previous 1 1 1 ",
        "warm 1 1 1 ",
        "bad input 0 1 0 state",
        "bad input 0 1 0 int",
        f"braking 0 1 0 {HOSTILE}",
        f"escaping 0 1 -1 {HOSTILE}",
    ]


@needs_c
def test_it_calls_no_allocator_and_exports_only_its_prefix(wall):
    if not shutil.which("nm"):
        pytest.skip("there is no nm")
    listing = run(wall[0], "nm", "-g", LIBRARY).stdout
    symbols = [line.split()[-2:] for line in listing.splitlines() if " " in line]
    names = [(kind, name) for kind, name in symbols if "san" not in name]
    assert ("T", "arm_step") in names or ("T", "_arm_step") in names
    assert all("arm_" in name for kind, name in names if kind != "U")
    assert not any(re.search("alloc|free|print", name) for _, name in names)


@needs_c
def test_the_check_fails_on_another_control(wall, tmp_path):
    folder = shutil.copytree(wall[0], tmp_path / "copy")
    record = (folder / "record.h").read_text()
    (folder / "record.h").write_text(record.replace("},", " + 3e-8},", 1))
    run(folder, "cc", *SANITISED.split(), "check.c", LIBRARY, "-lm", "-o", "altered")
    done = run(folder, "./altered")
    assert done.returncode and "step 0 is the first to differ" in done.stdout


@needs_c
def test_rates_soft_rows_and_values_per_node_agree_for_a_thousand_steps(tmp_path):
    ocp, x, u = slider(12, dt=0.2)
    ocp.set_dynamics([x[1], u - ca.sin(x[0])])
    wanted = ocp.parameter("wanted", per_step=True)
    cost = (x[0] - wanted) ** 2 + 0.1 * ca.fabs(u) + 0.01 * ocp.control_rate**2
    ocp.add_cost(cost, terminal=(x[0] - wanted) ** 2)
    ocp.constrain([ocp.control_rate <= 2, ocp.control_rate >= -2])
    ocp.constrain(x[1] <= 0.3 + 0.1 * wanted, soft=50)
    planner.export(ocp, tmp_path, parameters={"wanted": np.linspace(0, 1, 13)}, noise=0.01)
    assert "1000 of 1000" in check(tmp_path)


@needs_c
def test_a_free_final_time_agrees(tmp_path):
    ocp, x, u = slider(duration=(0.1, 20))
    ocp.add_cost(0.1 * u**2 * ocp.dt, terminal=ocp.duration)
    ocp.constrain_end(x == ca.DM([3, 0]))
    planner.export(ocp, tmp_path, check_steps=30)
    assert "30 of 30" in check(tmp_path)


@needs_c
def test_the_command_exports_a_scenario_that_passes_a_moving_disc(tmp_path):
    file, folder = tmp_path / "crossing.yaml", tmp_path / "c"
    file.write_text(CliRunner().invoke(app, ["example", "crossing"]).stdout)
    done = CliRunner().invoke(app, ["export", str(file), "--out", str(folder), "--discs", "2"])
    assert done.exit_code == 0, done.output
    assert "1000 of 1000" in check(folder)
    # A second disc turns up beside the route, and the heading is measured a turn too high.
    body = """
        static controller_result r;
        double x[] = CONTROLLER_START, *disc = controller_parameters.p_discs[1];
        controller_init();
        disc[0] = 5, disc[1] = 0.3, disc[4] = 0.2;
        for (int k = 0; k < 120; k++) {
            x[2] += 2 * acos(-1);
            controller_follow(x, 0.1 * k, 1000, &r);
            printf("%.9f %.9f %d\\n", x[0], x[1], r.verified);
            for (int i = 0; i < 3; i++) x[i] = r.states[1][i];
        }
        disc[0] = x[0], disc[1] = x[1] + 0.1;
        controller_follow(x, 12, 1000, &r);
        printf("0 0 %d\\n", r.verified);
    """
    *driven, trapped = np.loadtxt(program(folder, body).splitlines())
    places, verified = np.array(driven)[:, :2], np.array(driven)[:, 2]
    crossing = np.outer(0.1 * np.arange(120), [0, 0.5]) + np.array([3, -1.5])
    assert verified.all() and not trapped[2]
    assert np.linalg.norm(places[-1] - [6, 0]) < 0.02
    assert np.linalg.norm(places - crossing, axis=1).min() > 0.7
    assert 0.4 < np.linalg.norm(places - [5, 0.3], axis=1).min() < 0.5


def test_discs_cover_a_body_with_a_trailer():
    robot, state = planner.models.car_trailer(), ca.SX.sym("x", 9)
    pose = np.random.default_rng(0).normal(size=9)
    discs = [
        (ca.evalf(ca.substitute(place, state, pose)).full().ravel(), radius)
        for place, radius in tracking._placed(robot, state)
    ]
    for part in robot.body:
        corners = part.placed(pose[None])[0]
        for share in np.linspace(0, 1, 21):
            points = share * corners + (1 - share) * np.roll(corners, 1, axis=0)
            gaps = [np.linalg.norm(points - centre, axis=1) - radius for centre, radius in discs]
            assert (np.min(gaps, axis=0) + part.radius).max() < 1e-9


@needs_c
def test_a_law_is_a_table_that_cmake_builds_too(tmp_path):
    ocp, x, u = slider(3, dt=0.5)
    ocp.add_cost(ca.sumsqr(ocp.next_state) + 0.1 * u**2)
    ocp.constrain(x[1] <= 1)
    planner.export(planner.explicit_mpc(ocp, bounds=[-2, 2]), tmp_path)
    covered = re.search(r"1000 of 1000 .*\((\d+) covered", check(tmp_path, SANITISED))
    assert 500 < int(covered[1]) < 800
    if shutil.which("cmake"):
        for command in ("cmake -S . -B b", "cmake --build b", "b/check", "b/example"):
            assert run(tmp_path, *command.split()).returncode == 0


def test_what_cannot_be_exported_is_refused_by_name(tmp_path):
    folder, (ocp, x, _) = tmp_path / "c", slider()
    ocp.add_cost(ocp.parameter("gain") * x[0] ** 2)
    tabled, y, v = slider()
    table = ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 4])
    tabled.constrain(v <= table(y[1]), name="the torque curve")
    field = planner.example("field")
    walled = replace(field, obstacles=[*field.obstacles[:1], planner.box((5, 5), (6, 6))])
    walker = planner.Circle((3, 3), 1, path=[[0, 3, 3], [1, 4, 4]])
    for problem, options, words in [
        (tabled, {}, "^the torque curve: cannot be exported"),
        (walled, {}, r"obstacles\[1\].*polygon"),
        (
            replace(field, zones=[Zone(planner.Circle((3, 3), 1), 0.5)]),
            {},
            "zones: cannot be exported",
        ),
        (replace(field, obstacles=[walker]), {}, r"obstacles\[0\].*follows a path"),
        (field, {"discs": 3}, "discs: must be at least 13"),
        (field, {"discs": 500}, "exceed the 200"),
        (ocp, {"name": "a-b"}, "name: begins every C identifier"),
        (ocp, {"delay": True}, "option: .*'delay'"),
        (ocp, {}, "'gain': needs a value"),
        (ocp, {"parameters": {"gain": 1}, "noise": -1}, "noise"),
        ("field", {}, "problem: expected"),
    ]:
        with pytest.raises(InputError, match=words):
            planner.export(problem, folder, **options)
    assert not folder.exists()


def test_only_our_own_unchanged_files_are_replaced(tmp_path):
    def held():
        return {path.name: path.read_text() for path in tmp_path.iterdir() if path.name != MANIFEST}

    (tmp_path / "notes").write_text("mine")
    write_folder(tmp_path, {"controller.h": "1", "old.h": "1", "example.c": "1"})
    write_folder(tmp_path, {"controller.h": "2", "example.c": "2"})
    assert held() == {"notes": "mine", "controller.h": "2", "example.c": "2"}
    (tmp_path / "example.c").write_text("edited")
    (tmp_path / "link").symlink_to("controller.h")
    before = held()
    for name in ("example.c", "notes", "link"):
        with pytest.raises(InputError, match=f"{name} is there already"):
            write_folder(tmp_path, {"controller.h": "3", name: "2"})
    with pytest.raises(InputError, match="cannot be written as a folder"):
        write_folder(tmp_path / "notes", {"controller.h": "3"})
    assert held() == before
