"""What is fixed when a tracking MPC is made."""

import numpy as np

from planner import checks
from planner.planning.formulation import Formulation
from planner.planning.mpc.braking import Brake
from planner.planning.mpc.feedforward import InverseDynamics
from planner.planning.mpc.options import OPTIONS
from planner.robots.mobility import half_widths


class Design:
    """The robot, the horizon, and the scales and weights that follow from them."""

    def __init__(
        self, formulation: Formulation, horizon: int, dt: float, cushion: float | None
    ) -> None:
        scenario, mobility = formulation.scenario, formulation.mobility
        self.robot, self.kinematics = scenario.robot, formulation.kinematics
        self.horizon, self.dt, self.brake = horizon, dt, Brake(self.robot, dt)
        self.mobility, self.euler = mobility, scenario.integrator == "euler"
        self.inverse = InverseDynamics(self.robot, horizon + 1, formulation.method.compiled)
        self.zones = formulation.zones
        # Added to a state of the solver's, this gives the user's.
        self.shift = self.kinematics.offset(np.zeros_like(scenario.start), formulation.origin)
        self.nowhere = np.zeros_like(formulation.origin)

        self.stride = mobility.top_speed * dt
        self.span = span = OPTIONS.span * self.stride
        self.unit = max(formulation.reach, 2 * self.stride)  # of the clearance rows
        if cushion is None:
            cushion = OPTIONS.cushion * min(self.stride, formulation.size / 2)
        self.margin, self.cushion = scenario.margin, checks.number("cushion", cushion, at_least=0)

        position, angles = self.kinematics.position, list(self.robot.angles)
        self.control_sizes = half_widths(*mobility.control_ranges)
        self.state_sizes = sizes = half_widths(*mobility.state_ranges)
        sizes[angles], sizes[position] = span / max(span, formulation.reach), span
        weights = np.full(len(sizes), OPTIONS.state_weight)
        weights[angles] = OPTIONS.angle_weight
        weights[self.robot.attitude] = 4 * OPTIONS.angle_weight  # it holds half angles
        weights[position] = 1.0
        self.weights = weights / sizes**2  # on the squared error of each state
