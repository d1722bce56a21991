"""The shortest paths of the shortest homotopy classes, by A* on a lazy tangent graph.

Each class has one taut path, made of tangents and of arcs on the inflated pieces. A node is a
departure: a place on a bend where a tangent leaves. From there a path either takes the tangent or
follows the bend to the next departure. A bend's tangents are listed when a path first reaches it,
and each is tested when a path first takes it.

Distinct taut paths are in distinct classes, so A* finds the classes in order of length if it may
visit a node several times. Corners that coincide or are in line give one path several forms. These
share a signature: the sum of the turns, each weighted by its distance from the start.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

from planner.native.routines import native
from planner.native.routines.containers import IntMap, int_map
from planner.world.distance import cross, unit
from planner.world.roadmap.bends import Bend, bend_at, bend_key, tangent
from planner.world.roadmap.ends import ROOM
from planner.world.roadmap.options import OPTIONS
from planner.world.roadmap.space import Probe, Space, new_probe
from planner.world.roadmap.standoff import stand_off
from planner.world.roadmap.visibility import AngularSweep, Vicinity

_START, _GOAL = bend_key(-1, 0, 1), bend_key(-2, 0, 1)  # bends with no radius
_UNTESTED = -1


@dataclass
class _Departure:
    bend: Bend
    angle: float
    heading: complex
    begin: complex  # of the tangent
    end: complex
    target: int  # the key of the bend that the tangent leads to
    is_last: bool  # on its bend
    signatures: list[float]  # of the paths that have been here
    is_joint: bool = False  # to the next third of the closed bend `target`, with no tangent
    is_clear: int = _UNTESTED  # of the tangent
    arc_length: float = _UNTESTED  # to the next departure; infinite if blocked


class _Path(NamedTuple):
    departure: int  # where it ends
    has_left: bool  # whether it includes that departure's tangent
    length: float
    signature: float
    turn: float  # on the latest bend
    before: int  # the path that arrived at that bend, or -1


@dataclass
class GraphSearch:
    probe: Probe
    sweep: AngularSweep
    count: int
    departures: list[_Departure]
    first_departures: IntMap  # by the key of their bend
    paths: list[_Path]
    queue: list[tuple[float, int]]
    found: list[int]  # paths to the goal
    signatures: list[float]  # of those
    vertices: list[complex]
    longest: float = math.inf  # that a path may be and still be of use

    @native
    def advance(self) -> bool:
        """Do a slice of the work, and say whether there is more."""
        sweep = self.sweep
        sweep.work = 0
        if not self.first_departures.count:
            third = self._bend(_START).third(self._ahead(), self._ahead())[1]
            self._arrive(_START, third.first, _Path(-1, False, 0, 0, 0, -1))
        while self.queue and len(self.found) < self.count:
            if sweep.work > OPTIONS.slice_work:
                return True
            sweep.work += 1
            estimate, at = heapq.heappop(self.queue)
            if estimate > self.longest or (sweep.curtailed and estimate > sweep.horizon.length):
                break
            if self.paths[at].has_left:
                self._follow_tangent(at)
            else:
                self._branch(self.paths[at])
        return False

    @native
    def results(self) -> tuple[list[tuple[float, list[complex]]], float]:
        """The lengths and polylines found, and how long others may be that the horizon hid."""
        routes = [(self.paths[at].length, self._polyline(at)) for at in self.found]
        return routes, self.longest if self.sweep.curtailed and len(routes) < self.count else 0.0

    @native
    def effort(self) -> tuple[int, int, int]:
        """How many bends were reached, tangents listed and paths queued."""
        return self.first_departures.count, len(self.departures), len(self.paths)

    def _branch(self, path: _Path) -> None:
        """Go on from a departure, along its tangent and along its bend."""
        here = self.departures[path.departure]
        if len(here.signatures) == self.count or _is_among(path, here.signatures):
            return
        # Loops must not use up the visits. The shortest way here has none.
        if here.signatures and self._returns(path):
            return
        here.signatures.append(path.signature)
        if here.is_joint:
            self._arrive(here.target, here.heading, path)
        elif here.is_clear:
            length = path.length + abs(here.end - here.begin)
            self._push(_Path(path.departure, True, length, path.signature, path.turn, path.before))
        if not here.is_last:
            turn = self.departures[path.departure + 1].angle - here.angle
            if here.arc_length == _UNTESTED:
                here.arc_length = self._arc_length(here.bend, here.angle, turn)
            self._turn(path, path.departure + 1, turn, here.arc_length)

    def _follow_tangent(self, at: int) -> None:
        path, space = self.paths[at], self.probe.space
        here = self.departures[path.departure]
        if here.is_clear == _UNTESTED:
            here.is_clear = self.probe.is_clear(here.begin, here.end, space.radius + space.slack)
            self.sweep.work += len(self.probe.found)
        if not here.is_clear or self._crosses_itself(path):
            return
        if here.target != _GOAL:
            arrived = _Path(-1, False, path.length, path.signature, 0, at)
            self._arrive(here.target, here.heading, arrived)
        elif not _is_among(path, self.signatures):
            self.found.append(at)
            self.signatures.append(path.signature)
            useful = OPTIONS.stretch * path.length + OPTIONS.detour * space.radius
            self.longest = min(self.longest, useful)

    def _arrive(self, key: int, heading: complex, path: _Path) -> None:
        """Take a path that has reached a bend on to the first departure there."""
        bend, part = self._bend(key), 0
        is_closed = bend.is_closed
        if is_closed:
            part, bend = bend.third(self._ahead(), heading)
        if (at := self.first_departures.get(key + part, -2)) == -2:
            at = self._list_departures(bend, key, is_closed)
            self.first_departures.put(key + part, at)
        angle = bend.angle(heading)
        while at >= 0 and self.departures[at].angle < angle - OPTIONS.angle_slack:
            at = -1 if self.departures[at].is_last else at + 1
        if at >= 0 and len(self.departures[at].signatures) < self.count:
            turn = max(self.departures[at].angle - angle, 0.0)
            self._turn(path, at, turn, self._arc_length(bend, angle, turn))

    def _ahead(self) -> complex:
        return unit(self.sweep.horizon.goal - self.sweep.horizon.start)

    def _turn(self, path: _Path, departure: int, turn: float, arc_length: float) -> None:
        if arc_length < math.inf and path.turn + turn < math.tau + OPTIONS.angle_slack:
            bend, length = self.departures[departure].bend, path.length + arc_length
            weight = bend.sense * abs(bend.center - self.sweep.horizon.start)
            signature = path.signature + weight * turn
            self._push(_Path(departure, False, length, signature, path.turn + turn, path.before))

    def _push(self, path: _Path) -> None:
        here = self.departures[path.departure]
        rest = abs(self.sweep.horizon.goal - (here.end if path.has_left else here.begin))
        heapq.heappush(self.queue, (path.length + rest, len(self.paths)))
        self.paths.append(path)

    def _bend(self, key: int) -> Bend:
        if key >= 0:
            return bend_at(self.probe.space.pieces, key, self.sweep.reach)
        return Bend(self.sweep.horizon.start if key == _START else self.sweep.horizon.goal, 0, 1)

    def _list_departures(self, bend: Bend, key: int, goes_on: bool) -> int:
        """Add those of a bend, in order. Return the first, or -1."""
        pieces, tangents, first = self.probe.space.pieces, self.sweep.tangents, len(self.departures)
        self.sweep.run(bend, key)
        heading = tangent(pieces, bend, self._bend(_GOAL))
        if heading != 0 and bend.admits(heading):
            tangents.append((bend.angle(heading), _GOAL))
        tangents.sort()
        if goes_on:
            tangents.append((bend.angle(bend.last), key))
        for i, (angle, target) in enumerate(tangents):
            heading, is_last = bend.heading(angle), i == len(tangents) - 1
            begin, end = bend.point(pieces, heading), self._bend(target).point(pieces, heading)
            self.departures.append(
                _Departure(bend, angle, heading, begin, end, target, is_last, [])
            )
        if goes_on:
            self.departures[-1].is_joint = True
        return first if tangents else -1

    def _arc_length(self, bend: Bend, angle: float, turn: float) -> float:
        """Of an arc on `bend`; infinite if blocked. On an ellipse, a little short."""
        space = self.probe.space
        self.vertices.clear()
        if not self._wrap(bend, angle, turn, space.radius + space.slack):
            return math.inf
        length = bend.radius * turn
        if bend.oval >= 0:
            chords = math.ceil(4 * turn / OPTIONS.widest_turn)
            before = bend.core(space.pieces, bend.heading(angle))
            for chord in range(chords):
                point = bend.core(space.pieces, bend.heading(angle + turn * (chord + 1) / chords))
                length, before = length + abs(point - before), point
        return length

    def _wrap(self, bend: Bend, angle: float, turn: float, distance: float) -> bool:
        """Add to `vertices` a polyline round an arc that keeps `distance`, if the arc does."""
        if turn <= OPTIONS.angle_slack or bend.radius == 0:
            return True
        probe, pieces = self.probe, self.probe.space.pieces
        if turn <= OPTIONS.widest_turn:
            first, last = bend.heading(angle), bend.heading(angle + turn)
            begin, end = bend.point(pieces, first), bend.point(pieces, last)
            along = cross(end - begin, last) / cross(first, last)
            apex = begin + first * min(max(along, 0.0), abs(end - begin))
            if probe.is_clear(apex, end, distance) and probe.is_clear(begin, apex, distance):
                self.vertices.append(apex)
                return True
            if turn < OPTIONS.least_turn or not probe.is_clear(end, end, distance):
                return False
        half = turn / 2
        is_clear = self._wrap(bend, angle, half, distance)
        return is_clear and self._wrap(bend, angle + half, half, distance)

    def _returns(self, path: _Path) -> bool:
        """Whether a path has been at its latest corner before."""
        center, at = self.departures[path.departure].bend.center, path.before
        while at >= 0:
            if self.departures[self.paths[at].departure].bend.center == center:
                return True
            at = self.paths[at].before
        return False

    def _crosses_itself(self, path: _Path) -> bool:
        """Whether a path's latest tangent crosses an earlier one."""
        new, at = self.departures[path.departure], path.before
        while at >= 0:
            old = self.departures[self.paths[at].departure]
            if self._straddles(old, new) and self._straddles(new, old):
                return True
            at = self.paths[at].before
        return False

    def _straddles(self, tangent: _Departure, line: _Departure) -> bool:
        begin = cross(line.heading, tangent.begin - line.begin)
        end = cross(line.heading, tangent.end - line.begin)
        margin = OPTIONS.seam * self.probe.space.slack
        return min(begin, end) < -margin and max(begin, end) > margin

    def _polyline(self, last: int) -> list[complex]:
        """A path to the goal, with its arcs wrapped in straight sides."""
        stages = [last]
        while self.paths[stages[-1]].before >= 0:
            stages.append(self.paths[stages[-1]].before)
        self.vertices = [self.sweep.horizon.start]
        for at in reversed(stages):
            here, turn = self.departures[self.paths[at].departure], self.paths[at].turn
            # The arc was tested in parts, with a slack to spare.
            self._wrap(here.bend, here.angle - turn, turn, self.probe.space.radius)
        polyline, self.vertices = self.vertices, [0j]
        polyline.append(self.sweep.horizon.goal)
        return polyline


def _is_among(path: _Path, signatures: list[float]) -> bool:
    for signature in signatures:
        if abs(signature - path.signature) <= OPTIONS.same_signature * path.length:
            return True
    return False


@native
def new_search(space: Space, horizon: Vicinity, count: int) -> GraphSearch:
    """A search for `count` paths, between ends that have some room."""
    probe = new_probe(space)
    sweep = AngularSweep(
        probe, space.radius + 2 * space.slack, horizon, Bend(0j, 0, 1), [], [], [], []
    )
    return GraphSearch(probe, sweep, count, [], int_map(), [], [], [], [], [])


# These two are entries of this module, so that they are compiled with the search.


@native
def survey(space: Space, start: complex, goal: complex) -> tuple[bool, bool]:
    """Whether the disc can go straight, and whether a search can use the ends as they are."""
    probe, room = new_probe(space), ROOM * space.slack
    have_room = min(probe.nearest(start, room).gap, probe.nearest(goal, room).gap) >= room
    return probe.is_clear(start, goal, space.touching), have_room


@native
def stood_off(space: Space, path: list[complex], comfort: float) -> list[complex]:
    """A taut path, moved up to `comfort` further from obstacles. It keeps its ends and class."""
    return stand_off(new_probe(space), path, comfort)
