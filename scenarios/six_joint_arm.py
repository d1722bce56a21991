"""Every way for a six-joint arm to reach one pose. A general arm has 16, and here all are real.

The unknowns are the directions z₂ to z₅ of the four inner joint axes; the base fixes z₁, and the
pose fixes z₆. Each is a unit vector at a known twist to the next. Link i is perpendicular to both
its axes, so it is a multiple of zᵢ × zᵢ₊₁, and the links and offsets must add up to the pose.

    python scenarios/six_joint_arm.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner
from planner.plotting.files import save_figure
from planner.plotting.style import BLUE, INK, MUTED, RED, heading, new_figure


class Arm(NamedTuple):
    """Denavit-Hartenberg parameters, in metres and radians. Only the last twist may be zero."""

    lengths: np.ndarray
    offsets: np.ndarray
    twists: np.ndarray

    def frames(self, joints: Any) -> np.ndarray:
        """The base's frame and each link's, as 4 × 4 matrices."""
        frames = [np.eye(4)]
        for angle, length, offset, twist in zip(joints, *self, strict=True):
            c, s, ct, st = np.cos(angle), np.sin(angle), np.cos(twist), np.sin(twist)
            link = [[c, -s * ct, s * st, length * c], [s, c * ct, -c * st, length * s]]
            frames.append(frames[-1] @ [*link, [0, st, ct, offset], [0, 0, 0, 1]])
        return np.array(frames)


# Found by a random search from Manseur and Doty's arm, for one with no zero or special parameter.
ARM = Arm(
    lengths=np.array([0.35, 1.36, 0.48, 0.8, -0.34, -0.45]),
    offsets=np.array([0.54, 0.31, 0.23, -0.37, 0.68, -0.27]),
    twists=np.radians([112, 32, 92, -52, 70, -85]),
)
POSE = ARM.frames(np.radians([-112, 35, 172, 30, 16, -48]))[-1]


def equations(arm: Arm, pose: np.ndarray) -> tuple[ca.SX, list[ca.SX]]:
    inner = ca.SX.sym("z", 3, 4)
    wrist = pose @ np.linalg.inv(Arm(*np.array(arm)[:, 5:]).frames([0])[1])  # on the last axis
    z = [ca.DM([0, 0, 1]), *ca.horzsplit(inner), ca.DM(wrist[:3, 2])]
    rows = [ca.sumsqr(axis) - 1 for axis in z[1:5]]
    rows += [ca.dot(z[i], z[i + 1]) - np.cos(arm.twists[i]) for i in range(5)]
    spans = arm.lengths[:5] / np.sin(arm.twists[:5])
    reach = sum(arm.offsets[i] * z[i] + spans[i] * ca.cross(z[i], z[i + 1]) for i in range(5))
    return inner, [*rows, reach - ca.DM(wrist[:3, 3])]


def joint_angles(arm: Arm, pose: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Each joint turns one link's direction to the next's, about its axis."""
    last = pose[:3, :3] @ [0, np.sin(arm.twists[5]), np.cos(arm.twists[5])]
    z = np.vstack([[0, 0, 1], root.reshape(4, 3), last])
    links = np.vstack(
        [[1, 0, 0], np.cross(z[:5], z[1:]) / np.sin(arm.twists[:5, None]), pose[:3, 0]]
    )
    sines = (np.cross(links[:-1], links[1:]) * z).sum(axis=1)
    return np.arctan2(sines, (links[:-1] * links[1:]).sum(axis=1))


def solve(arm: Arm = ARM, pose: np.ndarray = POSE, seed: int = 0) -> tuple[Any, np.ndarray]:
    """The roots, and the joint angles of each real one."""
    roots = planner.solve_polynomials(*equations(arm, pose), seed=seed)
    return roots, np.array([joint_angles(arm, pose, root) for root in roots.real])


def skeleton(arm: Arm, joints: np.ndarray) -> np.ndarray:
    """The arm's corners: along each axis by its offset, and then along its link."""
    frames = arm.frames(joints)
    elbows = frames[:-1, :3, 3] + arm.offsets[:, None] * frames[:-1, :3, 2]
    return np.vstack([np.hstack([frames[:-1, :3, 3], elbows]).reshape(-1, 3), frames[-1, :3, 3]])


def draw(solutions: np.ndarray) -> Figure:
    figure = new_figure(8, 7.4)
    key = "Joints are black, links blue and the hand red. Below each arm are its joint angles."
    heading(figure, f"The {len(solutions)} ways for one arm to reach one pose", key)
    view = np.array([[0.5, -0.866, 0], [0.296, 0.171, 0.94]]).T  # from 20° above
    hand = (POSE[:3, 3] + 0.3 * np.stack([np.zeros((3, 3)), POSE[:3, :3].T])) @ view
    panels = figure.subplots(4, 4, sharex=True, sharey=True).flat
    for axes, joints in zip(panels, solutions, strict=False):
        corners = skeleton(ARM, joints) @ view
        axes.plot(*corners.T, color=BLUE, lw=1.5)
        for joint in corners[:-1].reshape(6, 2, 2):
            axes.plot(*joint.T, color=INK, lw=4, solid_capstyle="round")
        axes.plot(*hand.transpose(2, 0, 1), color=RED, lw=1.5)
        axes.plot(0, 0, "^", color=MUTED, ms=11)
        angles = " ".join(f"{angle:.0f}°" for angle in np.degrees(joints))
        axes.set_title(angles, fontsize=7, color=MUTED, y=-0.1)
        axes.set_aspect("equal")
        axes.set_axis_off()
    return figure


def main(folder: str = "out") -> None:
    roots, solutions = solve()
    print(roots.message)
    for joints in solutions:
        error = np.abs(ARM.frames(joints)[-1] - POSE).max()
        print(*(f"{angle:8.2f}°" for angle in np.degrees(joints)), f"  pose error {error:.0e}")
    Path(folder).mkdir(parents=True, exist_ok=True)
    save_figure(draw(solutions), Path(folder, "six-joint-arm.png"), dpi=150)
    if roots.status != "solved":
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:2])
