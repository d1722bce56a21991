"""Searches beside a path, on a lattice of stations along it and lanes across it.

Among traffic the lanes are offsets to either side, and the search runs in time as well: the robot
waits, follows, overtakes or steps aside. At a pinch the lanes are headings.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.native.routines import Flags
from planner.planning import options
from planner.planning.guesses.search import GuessSource, Search
from planner.planning.guesses.timing import Guess, Points, as_points, engaged, interpolated
from planner.world.growth import Growing
from planner.world.pieces import Indices


class Evading:
    """The guesses followed so far that run into traffic, with the waits and swerves to avoid it."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        untimed = [g for g in search.followed if not g.is_timed and g.states is not None]
        search.followed.clear()
        search.notes.setdefault(Hurried, []).extend(untimed)
        for guess in untimed:
            if search.could_gain(guess.length / search.options.slower_gears) and (
                found := _evading(search, guess)
            ):
                yield found


class Hurried:
    """The quickest guesses, timed to pass ahead of the traffic that the best plan gives way to."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        untimed = sorted(search.notes.pop(Hurried, []), key=lambda guess: guess.duration)
        if search.leader is None:
            return
        haste = search.lattice.haste
        most = haste * search.leader[0].times[-1]
        for rank, guess in enumerate(untimed):
            if not rank or guess.duration < most:
                factor = haste * min(1, most / guess.duration)
                times, breaks = factor * guess.times, [factor * time for time in guess.breaks]
                yield guess._replace(
                    kind="hurried", times=times, breaks=breaks, style=options.TIMED, is_timed=True
                )


class Turned(NamedTuple):
    """Where the body does not fit a guess of `source`, that guess turned one way and the other."""

    source: GuessSource

    def guesses(self, search: Search) -> Iterator[Guess]:
        lattice, heading = search.lattice, search.scenario.robot.heading
        turns = np.linspace(-np.pi, np.pi, 2 * lattice.headings + 1)
        moves = [(1, 0, 0.0), *((ahead, side, 0.0) for ahead in (1, 0) for side in (1, -1))]
        for guess in self.source.guesses(search):
            states = _stations(search, guess)[:, None].repeat(len(turns), axis=1)
            states[..., heading] += turns
            gaps = _gaps(search, states)
            if gaps[:, lattice.headings].min() > -lattice.comfort * search.size / 10:
                continue
            prices = _prices(search, gaps) + np.abs(turns) / np.pi
            prices += lattice.scraping * np.maximum(-gaps, 0) / search.size
            ends = np.isnan(search.query.target[heading]) | (turns == 0)
            for _ in range(2):
                cells = _cheapest_walk(
                    search, lambda *_, fixed=prices: fixed, gaps.shape, moves, ends
                )
                if cells is None or not turns[cells[1]].any():
                    break
                rows = states[cells]
                points = as_points(rows[:, search.kinematics.position])
                angles = rows[:, search.kinematics.pose[2:]]
                turned = search.timing.timed("turned", search.query, points, angles, None)
                # Attitude may be how it accelerates, so the path must be free to give way.
                yield turned._replace(
                    style=options.LINE if search.mobility.accel < math.inf else options.ROUTE
                )
                prices = np.where(turns * turns[cells[1]].sum() > 0, np.inf, prices)


def _evading(search: Search, guess: Guess) -> Guess | None:
    lattice, mobility, position = search.lattice, search.mobility, search.kinematics.position
    centre = _stations(search, guess)
    tick, across = search.slowness * guess.duration / (len(centre) - 1), _normals(search, centre)
    lane = lattice.lane * max(lattice.stride * search.size, guess.length / len(centre))
    states = centre[:, None].repeat(2 * lattice.lanes + 1, axis=1)
    offsets = across[:, None] * lane * np.arange(-lattice.lanes, lattice.lanes + 1)
    states[..., position] += offsets[..., None].view(float)
    gaps, poses = _gaps(search, states), search.poses(states.reshape(-1, centre.shape[1]))
    # A path that was drawn round the obstacles may graze them, but none beside it may do worse.
    floors = np.minimum(gaps[:, [lattice.lanes]], 0) * guess.is_clear
    low, high = np.reshape(search.scene.box, (2, -1))
    is_inside = ((states[..., position] >= low) & (states[..., position] <= high)).all(axis=2)
    is_free = is_inside & (gaps >= floors)
    fixed = np.where(is_free, _prices(search, gaps), np.inf)

    def prices(ticks: int, live: Flags) -> Array:
        room = np.where(live & is_free, lattice.comfort * search.size, 0.0)
        span = tick * np.array([ticks - 0.5, ticks + 0.5])
        search.scene.gaps_to_traffic(poses, span, room.reshape(-1))
        return np.where(room > 0, fixed + _prices(search, room) - 1, np.inf)

    cells = _cheapest_walk(search, prices, gaps.shape, _moves(search), offsets[-1] == 0)
    if cells is None:
        return None
    rows, times = _smoothed(states[cells]), tick * np.arange(len(cells[0]), dtype=np.float64)
    gears = _steered(search, rows) if mobility.along_heading else None
    length = float(np.linalg.norm(np.diff(rows[:, position], axis=0), axis=1).sum())
    return Guess(
        "traffic", times, rows, length, gears, options.TIMED, Growing.NOTHING, is_timed=True
    )


def _moves(search: Search) -> list[tuple[int, int, float]]:
    """Those that the vehicle can make in traffic. Waiting comes first, so that it wins ties."""
    mobility = search.mobility
    slides = not mobility.along_heading or mobility.pivots
    aheads = [0] * mobility.stops + [1] + [-1] * (mobility.has_gears or not mobility.along_heading)
    return [
        (ahead, side, search.lattice.swerving * (abs(side) + (ahead < 0)))
        for side in (0, 1, -1)
        for ahead in aheads
        if ahead or slides or not side
    ]


def _cheapest_walk(
    search: Search,
    prices: Callable[[int, Flags], Array],
    shape: tuple[int, ...],
    moves: Sequence[tuple[int, int, float]],
    ends: Flags,
) -> tuple[Indices, Indices] | None:
    """The stations and lanes at each tick, from the first station's middle lane to one of `ends`.

    This is dynamic programming over ticks. `prices(tick, live)` is at least 1 for each cell that is
    `live`. A move is a change of station, one of lane, and a price; the first wins a tie.
    """
    (stations, lanes), came = shape, list[Indices]()
    framed, to_go = np.full((stations + 2, lanes + 2), np.inf), np.arange(stations)[::-1, None]
    costs, best = framed[1:-1, 1:-1], (math.inf, 0, 0)
    costs[0, lanes // 2] = 0
    before = [framed[1 - ahead :, 1 - side :][:stations, :lanes] for ahead, side, _ in moves]
    tolls = np.array([toll for *_, toll in moves])[:, None, None]
    while (costs + to_go).min() < best[0] and len(came) < search.lattice.most_ticks:
        if search.is_late:
            return None
        offers = before + tolls
        least = offers.min(axis=0)
        came.append((offers == least).argmax(axis=0).astype(np.int8))
        costs[:] = least + prices(len(came), least < np.inf)
        arrivals = np.where(ends, costs[-1], np.inf)
        best = min(best, (arrivals.min(), len(came), int(arrivals.argmin())))
    if math.isinf(best[0]):
        return None
    cells = [(stations - 1, best[2])]
    for choices in reversed(came[: best[1]]):
        ahead, side, _ = moves[choices[cells[-1]]]
        cells.append((cells[-1][0] - ahead, cells[-1][1] - side))
    return tuple(np.array(cells[::-1]).T)


def _stations(search: Search, guess: Guess) -> Array:
    """States at equal times, which are at most a stride apart unless that makes too many."""
    assert guess.states is not None
    strides = guess.duration * search.mobility.top_speed / (search.lattice.stride * search.size)
    count = min(max(math.ceil(strides), 10), search.lattice.most_stations)
    return interpolated(np.linspace(0, guess.duration, count), guess.times, guess.states)


def _normals(search: Search, states: Array) -> Points:
    """The direction to the left of a path at each of its states, as a complex number."""
    if search.mobility.along_heading:
        return 1j * np.exp(1j * states[:, search.scenario.robot.heading])
    points = _smoothed(states[:, search.kinematics.position]) @ [1, 1j]
    return 1j * np.exp(1j * np.angle(np.gradient(points)))


def _gaps(search: Search, states: Array) -> Array:
    poses = search.poses(states.reshape(-1, states.shape[-1]))
    return search.scene.gaps(poses, search.lattice.comfort * search.size).reshape(states.shape[:2])


def _prices(search: Search, gaps: Array) -> Array:
    return 1 + search.lattice.crowding * (1 - gaps / (search.lattice.comfort * search.size))


def _smoothed(rows: Array) -> Array:
    """Without the staircase of a lattice. The ends stay."""
    rows = rows.copy()
    for _ in range(2):
        rows[1:-1] = (rows[:-2] + 2 * rows[1:-1] + rows[2:]) / 4
    return rows


def _steered(search: Search, states: Array) -> Array:
    """Turn the headings towards the changes of lane, and return the gears."""
    headings = states[:, search.scenario.robot.heading]
    ways = np.diff(states[:, search.kinematics.position] @ [1, 1j]) * np.exp(-1j * headings[1:])
    still = 1e-3 * np.abs(ways).max()
    gears = engaged(np.sign(ways.real) * (np.abs(ways.real) > still))
    slips = np.arctan2(gears * ways.imag, np.abs(ways.real) + 100 * still)
    headings[1:-1] += (slips[1:] + slips[:-1]) / 2
    return gears
