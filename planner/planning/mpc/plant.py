"""The simulated robot. It shares only its equations with the controller.

It takes ten Runge-Kutta steps in each of the controller's, unless the scenario says that Euler's
map is the truth. Noise is a drift that is constant over each step, so the motion is continuous and
can be checked for contact.
"""

import math

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.mpc.arrival import Itinerary
from planner.planning.mpc.options import LARGEST, OPTIONS
from planner.planning.scenario import Scenario
from planner.robots.attitude import stepped
from planner.robots.robot import Robot

_SHORTEST = 1e-6  # of a step: the record's times must increase


class Plant:
    """`times`, `states` and `controls` are the record; the fine ones sample it between its nodes.

    `gains` multiply the controls. If the robot `stops` at no goal, the record ends as it passes.
    """

    def __init__(self, scenario: Scenario, dt: float, gains: Array, *, stops: bool) -> None:
        self._count = math.ceil(dt / (scenario.horizon.max_dt or dt) - 1e-9)
        self._dt, self._gains = dt / self._count, gains
        self._itinerary = Itinerary(scenario.robot, scenario.goal, scenario.waypoints, stops=stops)
        self.has_arrived = self._itinerary.observe(scenario.start, 0 * gains)
        self._flow = _flow(scenario.robot, euler=scenario.integrator == "euler")
        self.times, self.states, self.controls = [0.0], [scenario.start], list[Array]()
        self.fine_times, self.fine_states = [0.0], [scenario.start]

    @property
    def state(self) -> Array:
        return self.states[-1]

    @property
    def stops_left(self) -> int:
        """The waypoints at which it has yet to stop."""
        return sum(waypoint.stop for waypoint in self._itinerary.waypoints)

    def drive(self, control: Array, drift: Array) -> bool:
        """Hold `control` for a step, or until the goal is passed. Is the state still finite?"""
        itinerary, goal, acting = self._itinerary, self._itinerary.end, self._gains * control
        for _ in range(self._count):
            span, states = self._dt, self._motion(control, drift, self._dt)
            if not np.abs(states).max() <= LARGEST:
                return False
            may_end = not (itinerary.rests or itinerary.waypoints)
            if may_end and (share := goal.closest_approach(self.state, states[-1])) > _SHORTEST:
                cut = self._motion(control, drift, share * span)
                if goal.holds(cut[-1], acting):
                    span, states = share * span, cut
            self.fine_times.extend(self.times[-1] + np.linspace(0, span, len(states) + 1)[1:])
            self.fine_states.extend(states)
            self.times.append(len(self.controls) * self._dt + span)
            self.states.append(states[-1])
            self.controls.append(control)
            is_through = itinerary.observe(self.state, acting)
            self.has_arrived = is_through and goal.holds(self.state, acting)
            if self.has_arrived and not itinerary.rests:
                break
        return True

    def _motion(self, control: Array, drift: Array, span: float) -> Array:
        return self.state + self._flow(self.state, self._gains * control, drift, span).full()


def _flow(robot: Robot, *, euler: bool) -> ca.Function:
    """The change of state after each substep. A change keeps its digits far from the origin."""
    with SYMBOLIC:
        x, u = robot.dynamics.sx_in()
        change, drift, span = ca.SX.sym("dx", x.shape), ca.SX.sym("w", x.shape), ca.SX.sym("span")
        given, count = ca.vertcat(x, u, drift), OPTIONS.plant_substeps
        rate = ca.Function("rate", [change, given], [robot.dynamics(x + change, u) + drift])
        if euler:
            changes = span * rate(0, given)
        else:
            changes = ca.simpleRK(rate, 1).mapaccum(count)(0 * x, given, span / count)
        for k in range(changes.shape[1]) if robot.quaternion is not None else ():
            turned = stepped(robot, x, changes[:, k], euler=euler) - x
            changes[robot.attitude, k] = turned[robot.attitude]
        return ca.Function("plant", [x, u, drift, span], [changes.T])
