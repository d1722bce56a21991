"""An arm's plan in the fields of ROS 2's trajectory_msgs/JointTrajectory."""

from typing import Any

import numpy as np

from planner.checks import InputError
from planner.planning.result import Plan, PlanStatus

_NANOSECONDS = 10**9


def joint_trajectory(plan: Plan) -> dict[str, Any]:
    """The message as plain values, with those fields that make ROS follow the verified motion.

    ROS's controller joins positions by lines, and positions with velocities by cubics. Lines are
    exact for an arm whose controls are speeds, and cubics for one whose controls are accelerations.
    A control jumps at each node, so any one value of it there would bend the curve off the plan.

    Raises:
        InputError: If the plan is not a solved one, or is not an arm's.
    """
    robot = plan.robot
    if robot is None:
        raise InputError("plan: a JointTrajectory needs its robot; use load_plan(path, scenario)")
    if robot.tree is None:
        raise InputError(f"plan: a JointTrajectory is for an arm from a URDF, not for {robot.name}")
    if plan.status == PlanStatus.SAMPLED:
        raise InputError("plan: a copy at a fixed rate cuts corners; give the solved plan itself")
    if not plan.solved:
        raise InputError(f"plan: is not solved; its status is `{plan.status}`")
    count = robot.joints
    ticks = np.rint((plan.times - plan.times[0]) * _NANOSECONDS).astype(np.int64)
    distinct = np.append(np.diff(ticks) > 0, True)  # of nodes at one instant, the last
    points = [
        {
            "positions": state[:count],
            # Euler's steps are lines, whatever the speeds do.
            "velocities": state[count:] if plan.integrator != "euler" else [],
            "accelerations": [],
            "effort": [],
            "time_from_start": {"sec": tick // _NANOSECONDS, "nanosec": tick % _NANOSECONDS},
        }
        for state, tick in zip(
            plan.states[distinct].tolist(), ticks[distinct].tolist(), strict=True
        )
    ]
    return {"joint_names": list(robot.state_names[:count]), "points": points}
