"""The tracking MPC's tuning.

A stride is the length of a step at top speed. A span is the position error that costs as much as
a full control, and weights are relative to that of an error of one span.
"""

from dataclasses import dataclass

from planner.checks import Tuning

LARGEST = 1e20  # of a state's entries, so that their powers stay finite


@dataclass(frozen=True, kw_only=True)
class TrackingOptions(Tuning):
    # The problem on one horizon.
    horizon: int = 25  # with `dt`, longer than the built-in models take to stop
    dt: float = 0.1
    span: float = 5.0  # in strides: an error is made up within a fifth of the horizon
    angle_weight: float = 0.3  # angles and speeds yield to the position, which they must correct
    state_weight: float = 0.1
    control_weight: float = 0.3  # enough that noise does not throw the controls between limits
    cushion: float = 0.5  # in strides, or in half bodies if less: more would close narrow gaps
    cushion_weight: float = 50.0  # so that the cushion wins against a reference on the margin
    penalty: float = 200.0  # for a broken rule: more than tracking can ever gain, so it is exact
    pad: float = 2e-3  # in strides, for what a parabola leaves out of the motion between nodes
    step_error: float = 1e-5  # of the integrator: a tenth of what the verifier allows
    most_discs: int = 20  # that are cheaper to hold on every step than to choose among
    fewest_discs: int = 4  # slots for circles that may turn up later
    most_covering: int = 200  # discs along one side of an obstacle that no slot suits

    # Its solves.
    cold_b: float = 0.1  # small, so that a curve from λ = 0 keeps to the route of its guess
    cold_c: float = 0.02
    cold_iterations: int = 300  # a longer curve is not worth waiting for

    # The reference.
    rows: int = 8  # in each step, so that progress is measured finer than noise moves the robot
    catch_up: int = 3  # the most steps of progress in one, so that a loop is not cut short
    punctuality: float = 0.3  # the clock's weight in progress, which carries it through a stop
    # A plan rides its limits. A reference this far beyond them makes them bind firmly, where one
    # exactly on them would leave Newton's method to decide each anew.
    overreach: float = 0.1
    fade: float = 0.03  # of the distance to go: the most cushion, as a goal may touch the margin
    free_weight: float = 1e-3  # on entries that are not asked for; it keeps the minimum strict
    goal_weight: float = 2.0  # so that arriving matters more than the way there
    approach: int = 3  # steps that take the goal's weight, for a robot that cannot stop

    # Global plans.
    goal_share: float = 0.2  # of the goal's tolerance: a quickest plan would stop on its very edge
    stalled: float = 0.25  # of the plan's own pace: slower progress counts as none
    patience: int = 8  # steps without progress before a new plan, since noise stalls a few
    longest_wait: int = 128  # steps between failed searches, so that an opened door is noticed
    blocked: float = 0.5  # of the body's reach: a shallower cut is left to the horizon to avoid
    attempts: int = 6  # of a search inside the loop, where a late plan is of little use

    # Braking.
    braking_effort: float = 0.03  # a full control's weight beside a full speed's: it brakes hard
    trim_steps: int = 5  # of Newton's method; one is enough if the model is affine in the control
    riccati_steps: int = 200  # far longer than any stop

    # Simulation.
    plant_substeps: int = 10  # finer than the controller's integrator ever is
    slowness: int = 3  # a run may take this many times its plan's steps, for detours
    spare_steps: int = 300  # and these, for the waits between searches


OPTIONS = TrackingOptions()
