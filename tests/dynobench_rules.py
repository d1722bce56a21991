"""Dynobench's acceptance tests for its quadrotors, acrobot and rotor with a pole.

An oracle: it uses nothing of the package, and knows the four standard models by their constants.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from numpy import cos, sin
from numpy.linalg import norm

DT, G = 0.01, 9.81
ENDS, SLACK, UNIT = 0.03, 0.01, 1e-5  # start and goal; defects, bounds and depth; a quaternion
FREE = np.inf


class Model(NamedTuple):
    step: Callable  # (states, actions, steps as a column) -> the next states
    distance: Callable  # between rows of states
    depth: Callable  # (states, a box's centre, its size) -> the penetration at each
    most_state: list
    least_action: list
    most_action: list
    bounded: int  # the leading states that `min` and `max` limit
    angles: slice


def broken_rules(environment, solution):
    """Each rule that the solution file breaks, with the amount; empty if it is accepted."""
    problem, found = (
        yaml.load(Path(path).read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        for path in (environment, solution)
    )
    world, (task,) = problem["environment"], problem["robots"]
    model = MODELS[task["type"]]
    x, u = np.array(found["states"], float), np.array(found["actions"], float)
    times = np.array(found.get("times", DT * np.arange(len(x))), float)
    shapes = (len(times), len(model.most_state)), (len(times) - 1, len(model.most_action))
    if (x.shape, u.shape) != shapes or not len(u):
        return {"shape": np.nan}
    dt, start, goal = np.diff(times), *(np.array([task[end]], float) for end in ("start", "goal"))
    upper = np.array(model.most_state, float)
    lower = -upper
    n = model.bounded
    lower[:n], upper[:n] = world["min"][:n], world["max"][:n]
    boxes = world["obstacles"] or []
    assert all(box["type"] == "box" for box in boxes)
    depths = [model.depth(x, *(np.array(b[k], float) for k in ("center", "size"))) for b in boxes]
    rules = {
        "start": (model.distance(x[:1], start), ENDS),
        "goal": (model.distance(x[-1:], goal), ENDS),
        "dynamics": (model.distance(model.step(x[:-1], u, dt[:, None]), x[1:]), SLACK),
        "state bounds": (np.maximum(lower - x, x - upper), SLACK),
        "action bounds": (np.maximum(model.least_action - u, u - model.most_action), SLACK),
        "collision": (depths or 0, SLACK),
        "quaternion": (abs(norm(x[:, 3:7], axis=1) - 1) if x.shape[1] == 13 else 0, UNIT),
        "wrapping": (np.append(abs(x[:, model.angles]) - np.pi, 0), 1e-5),  # files keep six digits
        "step": (np.maximum(dt - DT, -dt), 1e-7),
        "cost": (abs(float(found["cost"]) - dt.sum()), 1e-6),
    }
    worst = {name: float(np.max(amounts)) for name, (amounts, _) in rules.items()}
    return {name: worst[name] for name, (_, limit) in rules.items() if not worst[name] < limit}


def short_way(angles):
    return abs((angles + np.pi) % (2 * np.pi) - np.pi)


def rectangle_depth(middle, angle, sides, center, size):
    """Of rectangles, whose first side is at `angle`, in a box: the least overlap on any axis."""
    along, across = np.c_[cos(angle), sin(angle)], np.c_[-sin(angle), cos(angle)]
    overlaps = []
    for axis in (along, across, np.array([[1.0, 0.0]]), np.array([[0.0, 1.0]])):
        own = sides[0] * abs((along * axis).sum(1)) + sides[1] * abs((across * axis).sum(1))
        apart = abs(((middle - center[:2]) * axis).sum(1))
        overlaps.append((own + abs(axis) @ size[:2]) / 2 - apart)
    return np.min(overlaps, axis=0)


def rod_depth(pivot, angle, center, size):
    """A rod of 1 by 0.1, which at an angle of 0 hangs straight down."""
    middle = pivot + np.c_[sin(angle), -cos(angle)] / 2
    return rectangle_depth(middle, angle, (0.1, 1), center, size)


def quadrotor(mass, inertia, wrench, least, most):
    """`wrench` takes an action to the thrust and the three torques."""

    def step(x, u, dt):
        p, q, v, w = np.split(x, [3, 7, 10], axis=1)
        axis, real = np.split(q / norm(q, axis=1, keepdims=True), [3], axis=1)
        thrust, torque = np.split(u @ wrench.T, [1], axis=1)
        half = norm(w, axis=1, keepdims=True) * dt / 2
        turn, rest = w * dt / 2 * np.sinc(half / np.pi), cos(half)
        twice = 2 * np.cross(axis, [0, 0, 1])
        up = [0, 0, 1] + real * twice + np.cross(axis, twice)
        return np.c_[
            p + dt * v,
            real * turn + rest * axis + np.cross(axis, turn),
            real * rest - (axis * turn).sum(1, keepdims=True),
            v + dt * (up * thrust / mass - [0, 0, G]),
            w + dt * (np.cross(inertia * w, w) + torque) / inertia,
        ]

    def distance(a, b):
        p, _, v, w = (norm(part, axis=1) for part in np.split(a - b, [3, 7, 10], axis=1))
        dot = abs((a[:, 3:7] * b[:, 3:7]).sum(1))
        return p + 0.5 * np.arccos(np.where(dot > 1 - UNIT, 1, dot)) + 0.1 * v + 0.05 * w

    def depth(x, center, size):
        gaps = abs(x[:, :3] - center) - size / 2
        return 0.25 - norm(np.maximum(gaps, 0), axis=1) - np.minimum(gaps.max(1), 0)

    return Model(step, distance, depth, [FREE] * 7 + [4] * 3 + [8] * 3, least, most, 3, slice(0))


def acrobot_step(x, u, dt):
    (q1, q2, w1, w2), inertia = x.T, 0.33333
    c, s, outer = cos(q2), sin(q2), 0.5 * G * sin(q1 + q2)
    mass = [[2 * inertia + 1 + c, inertia + c / 2], [inertia + c / 2, np.full_like(c, inertia)]]
    force = np.c_[
        s * w2 * (w1 + w2 / 2) - 1.5 * G * sin(q1) - outer, u[:, 0] - s * w1**2 / 2 - outer
    ]
    return x + dt * np.c_[w1, w2, np.linalg.solve(np.transpose(mass), force[..., None])[..., 0]]


def acrobot_distance(a, b):
    return 0.5 * short_way((a - b)[:, :2]).sum(1) + 0.2 * norm((a - b)[:, 2:], axis=1)


def acrobot_depth(x, *box):
    q1, q2 = x[:, :2].T
    return np.maximum(rod_depth(0, q1, *box), rod_depth(np.c_[sin(q1), -cos(q1)], q1 + q2, *box))


def pole_step(x, u, dt):
    _, _, theta, q, _, _, w, vq = x.T
    m, load, inertia, arm = 2.5, 0.25, 1.2, 0.25
    first, second = u.T * m * G / 2
    thrust, phi, turning = first + second, theta + q, arm * (first - second) / inertia
    tension = load * (thrust * cos(q) + m * (w + vq) ** 2) / (m + load)
    ax = (tension * sin(phi) - thrust * sin(theta)) / m
    ay = (thrust * cos(theta) - tension * cos(phi)) / m - G
    return x + dt * np.c_[x[:, 4:], ax, ay, turning, -thrust * sin(q) / m - turning]


def pole_distance(a, b):
    place, angles, speed, rates = np.split(a - b, [2, 4, 6], axis=1)
    motion = norm(speed, axis=1) + abs(rates).sum(1)
    return norm(place, axis=1) + 0.5 * short_way(angles).sum(1) + 0.2 * motion


def pole_depth(x, *box):
    body = rectangle_depth(x[:, :2], x[:, 2], (0.5, 0.25), *box)
    return np.maximum(body, rod_depth(x[:, :2], x[:, 2] + x[:, 3], *box))


SIGNS = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]])
LEVERS = np.diag([1, 0.707106781 * 0.046, 0.707106781 * 0.046, 0.006])
MODELS = {
    "quad3d_v0": quadrotor(
        0.034, 1e-6 * np.array([16.571710, 16.655602, 29.261652]), 0.034 * G / 4 * LEVERS @ SIGNS,
        [0] * 4, [1.3] * 4,
    ),
    "quad3d_omplapp": quadrotor(
        1, np.ones(3), np.diag([G, 20, 20, 20]), [0, -2, -2, -2], [1.5, 2, 2, 2]
    ),
    "acrobot_v0": Model(
        acrobot_step, acrobot_distance, acrobot_depth, [FREE, FREE, 8, 8], [-10], [10], 0, slice(2)
    ),
    "quad2dpole_v0": Model(
        pole_step, pole_distance, pole_depth, [FREE, FREE, 1.570796, FREE, 3, 3, 5, 5],
        [0, 0], [3, 3], 2, slice(2, 4),
    ),
}  # fmt: skip
