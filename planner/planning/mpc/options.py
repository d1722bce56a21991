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
    flight_horizon: int = 24  # a drone's steps are dear, and these fill whole vectors
    dt: float = 0.1
    turn: float = 0.4  # radians in a step at most: a drone's steps are shorter than `dt`
    span: float = 5.0  # in strides: an error is made up within a fifth of the horizon
    angle_weight: float = 0.3  # angles and speeds yield to the position, which they must correct
    state_weight: float = 0.1
    control_weight: float = 0.3  # enough that noise does not throw the controls between limits
    cushion: float = 0.5  # in strides, or in half bodies if less: more would close narrow gaps
    cushion_weight: float = 50.0  # so that the cushion wins against a reference on the margin
    penalty: float = 200.0  # for a broken rule: more than tracking can ever gain, so it is exact
    pad: float = 2e-3  # in strides, for what a parabola leaves out of the motion between nodes
    limit_pad: float = 0.01  # the same for a state's limits, of half their range
    step_error: float = 1e-5  # of the integrator: a tenth of what the verifier allows
    most_discs: int = 20  # that are cheaper to hold on every step than to choose among
    fewest_discs: int = 4  # slots for circles that may turn up later
    most_covering: int = 200  # discs along one side of an obstacle that no slot suits
    light: int = 64  # corners and circles that a step can take in; more are a map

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
    approach: int = 3  # steps that take the goal's weight, where the robot only passes through

    # What is derived from a user's rows.
    fit_steps: int = 4  # of the Gauss-Newton method: a feedforward needs only a few digits
    fit_damping: float = 1e-4  # at rest, steering has no effect on the pose
    deepest: int = 3  # states between position and control: a quadrotor's speed, tilt and spin
    crawl: float = 1e-3  # of the top speed: slower rows give no direction
    cusp: float = 2.4  # radians: a sharper turn from one row to the next is a change of gear
    path_points: int = 2  # in each step along a path, so that its corners are kept
    comfort: float = 0.7  # of the top acceleration or turn rate, which leaves some for feedback

    # Detours from a user's reference.
    astray: float = 0.5  # of the body's reach, or a stride: a horizon that ends so far off is held
    sight: float = 2.0  # in horizons: an obstacle further along can wait
    lead: float = 2.0  # in reaches, beyond a turning radius: the way to rejoin after an obstacle

    # Being stuck.
    standstill: float = 2.0  # in strides: noise moves a robot that is held fast by less
    turned: float = 0.5  # radians: a robot that turns so far on the spot is getting somewhere

    # Obstacles that change course.
    steady: float = 0.05  # of its speed: a smaller change of velocity is no change of course
    wariness: float = 3.0  # on the largest change seen so far, since the next may be larger
    forgetting: float = 0.995  # what is left of that after each report
    berth: float = 2.5  # on how far one may stray before the robot reacts: the cushion from it

    # The estimate of a constant disturbance.
    observer_gain: float = 0.25  # on a step's error: it settles within a horizon, and damps noise
    outlier: float = 2.0  # in typical sizes: a larger error is a jump, which no force explains

    # Zones.
    zone_share: float = 0.995  # of a zone's speed, for what it may rise between two nodes
    unlimited: float = 4.0  # in strides: a limit that no step comes near
    zone_rounds: int = 3  # solves, since a solution may enter a zone on other steps than its guess

    # The deadline. Time is set aside for checking a solution and, if it fails, the fallbacks.
    reserve: float = 8.0  # in typical checks: three of them, some with two passes, and roll-outs
    measuring: float = 12.0  # in the same: what it may take to measure a motion that is not clear
    falling_back: float = 7.0  # and to check the last solution, and braking after it
    last_check: float = 3.5  # and for any one check, should it need both passes
    reserve_range: tuple[float, float] = (0.45, 0.6)  # of the deadline
    usable: float = 0.9  # the λ from which a curve that is cut short is worth checking
    latest_resumption: float = 0.9995  # the λ, while the robot stands and the problem with it
    starved: float = 0.75  # of the reserve, while the robot brakes and waits for a solution
    timing_gain: float = 0.05  # on the typical check, as a factor, so that an outlier counts little

    # Global plans.
    goal_share: float = 0.2  # of the goal's tolerance: a quickest plan would stop on its very edge
    waypoint_share: float = 0.9  # of a tolerance, since a chord between samples is not the path
    stalled: float = 0.25  # of the plan's own pace: slower progress counts as none
    patience: int = 8  # steps without progress before a new plan, since noise stalls a few
    longest_wait: int = 128  # steps between failed searches, so that an opened door is noticed
    late: float = 2.0  # steps behind a timetable, from which the traffic ahead is checked again
    blocked: float = 0.5  # of the body's reach: a shallower cut is left to the horizon to avoid
    attempts: int = 6  # of a search inside the loop, where a late plan is of little use

    # Braking.
    braking_effort: float = 0.03  # a full control's weight beside a full speed's: it brakes hard
    headings: int = 12  # of a drone, with a gain for each: it is then at most 15° off
    trim_steps: int = 5  # of Newton's method; one is enough if the model is affine in the control
    riccati_steps: int = 200  # far longer than any stop

    # Simulation.
    plant_substeps: int = 10  # finer than the controller's integrator ever is
    slowness: int = 3  # a run may take this many times its plan's steps, for detours
    spare_steps: int = 300  # and these, for the waits between searches


OPTIONS = TrackingOptions()
