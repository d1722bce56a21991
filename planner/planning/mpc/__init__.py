"""Model predictive control, and a simulator to close its loop."""

from planner.ocp.mpc.result import ControlStep, StepStatus
from planner.planning.mpc.controller import MPC
from planner.planning.mpc.record import ClosedLoop, LoopStatus
from planner.planning.mpc.simulation import simulate

__all__ = ["MPC", "ClosedLoop", "ControlStep", "LoopStatus", "StepStatus", "simulate"]
