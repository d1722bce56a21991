"""The HTML view, in a real browser and judged by its pixels."""

import base64
import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from pictured import acrobot, drone, flown, looped, reacher
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from scipy.spatial.transform import Rotation

import planner
from planner import Circle, Ellipse, Grid, Scenario, models

FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--enable-unsafe-swiftshader",
]  # fmt: skip
SMALL = {"width": 560, "height": 400}
# After the page's own next frame, and before the browser discards what that drew.
CANVAS = """new Promise((done) => {
    redraw();
    requestAnimationFrame(() => done(canvas.toDataURL()));
})"""


@pytest.fixture(scope="module")
def tab():
    """One for all the tests, since each new one compiles the shaders again."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield browser.new_page(viewport=SMALL, has_touch=True)
        browser.close()


@pytest.fixture
def show(tab, tmp_path):
    """Opens a plan's page. It must load nothing but itself, and log no error."""
    path, requests, messages = tmp_path / "plan.html", set(), []
    tab.on("request", lambda request: requests.add(request.url))
    tab.on("pageerror", lambda error: messages.append(str(error)))
    tab.on("console", lambda message: messages.append(message.text))

    def opened(scenario, result, plot=planner.plot):
        plot(scenario, result, path)
        tab.goto(path.as_uri())
        return tab

    yield opened
    assert requests == {path.as_uri()}
    assert [text for text in messages if "GPU stall" not in text] == []  # from reading pixels


def pixels(page):
    data = base64.b64decode(page.evaluate(CANVAS).partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGB"), dtype=int)


def colours_at(page, *points):
    """Of the pixels that show `points`, which are measured from the start."""
    image = pixels(page)
    places = page.evaluate(
        """(offsets) => offsets.map((offset) => camera.project(
            data.marks.find(({ kind }) => kind === "start").point.map((at, i) => at + offset[i]),
            canvas.width, canvas.height))""",
        np.asarray(points, dtype=float).tolist(),
    )
    return [image[int(y), int(x)] for x, y in places]


def is_blue(colour):
    return colour[2] > colour[0] + 25


def differ(first, second):
    return (np.abs(first - second).max(axis=2) > 10).mean() > 0.005


def test_the_pointer_the_keys_and_fingers_turn_and_zoom(show):
    page = show(*drone())
    first = pixels(page)
    touch = page.context.new_cdp_session(page)

    def drag():
        page.mouse.move(200, 150)
        page.mouse.down()
        page.mouse.move(280, 170)
        page.mouse.up()

    def fingers(before, after):
        for kind, xs in (("touchStart", before), ("touchMove", after), ("touchEnd", [])):
            points = [{"x": x, "y": 150, "id": i} for i, x in enumerate(xs)]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    for act, changes in (
        (drag, "azimuth"),
        (lambda: page.mouse.wheel(0, -300), "distance"),
        (lambda: page.keyboard.press("ArrowUp"), "elevation"),
        (lambda: fingers([200], [280]), "azimuth"),
        (lambda: fingers([280, 360], [240, 400]), "distance"),
    ):
        before = page.evaluate(f"camera.{changes}")
        act()
        page.wait_for_function(f"() => camera.{changes} !== {before}")
        assert differ(first, pixels(page))
        page.keyboard.press("0")
    assert not differ(first, pixels(page))
    page.get_by_label("See through").uncheck()
    assert differ(first, pixels(page))


def test_playing_moves_an_arm_to_its_goal(show):
    page = show(*reacher())
    boom = np.array([np.cos(1.5) * np.cos(0.5), np.sin(1.5) * np.cos(0.5), np.sin(0.5)])
    before, after = (-0.25, 0, 0), 0.75 * boom - (1, 0, 0)
    assert list(map(is_blue, colours_at(page, before, after))) == [True, False]
    page.locator("#rate").select_option("4")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#clock")).to_have_text("1.000 s")
    assert list(map(is_blue, colours_at(page, before, after))) == [False, True]

    page.locator("#rate").select_option("0.1")
    page.locator("canvas").focus()
    for label in ("Pause", "Play"):
        page.keyboard.press("Space")
        expect(page.locator("#play")).to_have_text(label)
    page.get_by_label("Time").fill("100")
    page.keyboard.press(",")
    expect(page.locator("#clock")).to_have_text(f"{99 / 199:.3f} s")


def test_the_frames_are_the_plans_own_samples(show):
    scenario, plan = drone()
    page = show(scenario, looped(plan), planner.plot_run)
    times = np.array(page.evaluate("times"))
    states = plan.sample(times).states
    poses = page.evaluate("things.filter((it) => it.poses).map((it) => [...it.poses])")
    ball, rotors, _ = np.reshape(poses, (3, -1, 4, 3))
    centres = np.reshape(page.evaluate("[...centres]"), (-1, 3))
    assert np.allclose(centres - centres[0], states[:, :3] - states[0, :3], atol=1e-5)
    turns = Rotation.from_quat(states[:, 3:7]).as_matrix()
    assert np.allclose(rotors[:, :3].transpose(0, 2, 1), turns, atol=1e-6)
    assert np.allclose(ball[:, 3] - centres[0], np.outer(times, (2, 0, 0)) + 1, atol=1e-5)
    page.keyboard.press("End")
    ((red, green, _),) = colours_at(page, (4, 1, 1))
    assert red > green + 10  # the moving ball, through the wall
    expect(page.locator("#key")).to_contain_text("prediction")


def test_a_planar_world_is_shown_from_above(show):
    cells = np.zeros((8, 10), dtype=bool)
    cells[6, 1] = True
    shapes = (
        Grid(cells),
        Ellipse((7, 6), (1.5, 0.4), np.pi / 4),
        Circle((1, 3), 0.5, velocity=(2, 0)),
    )
    robot = models.single_integrator(radius=0.7)
    scenario = Scenario(robot=robot, start=(1, 1), goal=(9, 1), obstacles=shapes)
    page = show(scenario, flown(scenario, (2, 0), 4.0))
    page.keyboard.press("End")
    places = [(1.5, 6.5), (7.7, 6.7), (7.7, 5.3), (1, 3.3), (9, 3.3), (9, 1.4)]
    found = colours_at(page, *((x - 1, y - 1, 0) for x, y in places))
    cell, ellipse, beside, gone, come, body = found
    assert max(*cell, *ellipse) < 200 and min(*beside, *gone) == 255
    assert come[0] > come[1] + 20 and is_blue(body)

    scenario, plan = acrobot()
    page = show(scenario, plan)
    page.keyboard.press("End")
    shoulder = plan.states[-1, 0]
    assert is_blue(*colours_at(page, (np.sin(shoulder) / 2 - 2, -np.cos(shoulder) / 2, 0)))


def test_a_users_text_stays_text(show):
    name = "</script><img src=x onerror=alert(1)> $data &amp; λ"
    message = "<!--<script> \"' \\u003c ${script} </SCRIPT >"
    refusal = planner.Plan(status="no_route", message=message, state_names=(), control_names=())
    page = show(replace(drone()[0], name=name), refusal)
    assert page.title() == page.locator("h1").text_content() == f"{name}: no route"
    assert page.locator("#message").text_content() == message
    assert page.locator("img").count() == 0 and page.locator("#play").is_disabled()
    assert (pixels(page) < 250).mean() > 0.05
