"""What all the checks of one scenario share."""

from typing import NamedTuple, Self

import numpy as np

from planner.checks import Array
from planner.planning.scenario import Scenario
from planner.planning.verify.body import convex_pieces, placing_angles
from planner.planning.verify.driving import Drive
from planner.planning.verify.faults import Reporter
from planner.planning.verify.goals import StartAndGoal
from planner.planning.verify.limits import SweptLimits, SweptPosture
from planner.planning.verify.linkage import LinkageWorld
from planner.planning.verify.motion import Motion, as_points
from planner.planning.verify.placing import Placer
from planner.planning.verify.rules import limit_rules
from planner.planning.verify.scenery import Scenery
from planner.planning.verify.space import SolidWorld
from planner.planning.verify.stepper import Stepper
from planner.planning.verify.verdict import Tolerances
from planner.planning.verify.world import World
from planner.planning.verify.zones import SpeedZone


class Setting(NamedTuple):
    """A scenario, made ready. Its obstacles are those of `world`."""

    scenario: Scenario
    tolerances: Tolerances
    world: Scenery
    place: Placer | None  # unless the robot is a planar vehicle
    entries: list[int]  # of the state, besides the first two, that place the body
    origin: complex  # the start's first two
    is_swept: bool
    stepper: Stepper
    limits: SweptLimits | None
    posture: SweptPosture | None
    drive: Drive
    zones: list[SpeedZone]
    ends: StartAndGoal
    report: Reporter

    @classmethod
    def of(cls, scenario: Scenario, tolerances: Tolerances) -> Self:
        robot, obstacles, start = scenario.robot, scenario.obstacles, scenario.start
        is_swept = scenario.collision == "swept" and not tolerances.nodes_only
        world: Scenery
        place = limits = posture = None
        if robot.is_planar_vehicle:
            world = World(obstacles, convex_pieces(robot), start[:2], disc=robot.is_disc)
            world.index()
            entries = placing_angles(robot)
        else:
            place, states = Placer(robot, start), len(start)
            entries = place.entries
            if robot.dimension == 3:
                world = SolidWorld(obstacles, robot, place)
            else:
                world = LinkageWorld(obstacles, place)
            # Euler's steps are straight, so they keep what their nodes do, but for whole turns.
            among = None if scenario.integrator == "rk4" else set(robot.angles)
            limits = SweptLimits(
                list(limit_rules(scenario, tolerances)), states, range(states), among
            )
            limits = limits if is_swept and limits.rules else None
            if robot.tree and robot.swept_constraints and not tolerances.nodes_only:
                posture = SweptPosture(robot, place, tolerances.limits)
        traced = bool(scenario.waypoints or scenario.zones)
        stepper = Stepper(scenario, tolerances, entries, traced=traced, courses=bool(limits))
        zones = [SpeedZone(zone, index, start[:2]) for index, zone in enumerate(scenario.zones)]
        origin, ends = complex(*start[:2]), StartAndGoal(scenario, tolerances)
        return cls(
            scenario, tolerances, world, place, entries, origin, is_swept, stepper, limits, posture,
            Drive(robot), zones, ends, Reporter(origin, robot.positions),
        )  # fmt: skip

    def floor(self, spare: float = 0.0, margin: float | None = None) -> float:
        """The least clearance that passes. A wall thinner than the tolerance is still a wall."""
        allowed = max(self.tolerances.clearance - spare, 0.0)
        margin = self.scenario.margin if margin is None else margin
        return max(margin - allowed, -self.world.shallowest / 2)

    def nodes(self, times: Array, states: Array) -> Motion:
        return Motion.resting(times, as_points(states) - self.origin, states[:, self.entries])

    def plainly_clear(self, times: Array | None, states: Array, floor: float) -> bool:
        """True if a quick test shows single states to be clear; without `times`, at time 0."""
        world = self.world
        if isinstance(world, World):
            points = np.ascontiguousarray(states[:, :2]).view(np.complex128)[:, 0]
            return world.plainly_clear(times, points - self.origin, floor)
        nodes = self.nodes(np.zeros(len(states)) if times is None else times, states)
        return world.screens(nodes, self.scenario.margin, floor)

    def speeding(self, times: Array, states: Array) -> Array:
        """By how much each state alone (a column) is too fast for each zone (a row)."""
        if not self.zones or not self.drive.speed_is_state:
            return np.zeros((len(self.zones), len(times)))
        nodes = self.stepper.trace(self.stepper.table(times, times, states, states, 0.0))
        return np.array([zone.excess(nodes, self.tolerances.limits) for zone in self.zones])
