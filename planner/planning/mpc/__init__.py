"""Model predictive control, and a simulator to close its loop."""

from planner.ocp.receding import Step
from planner.planning.mpc.controller import MPC
from planner.planning.mpc.simulation import Run, simulate

__all__ = ["MPC", "Run", "Step", "simulate"]
