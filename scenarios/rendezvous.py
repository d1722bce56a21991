"""Fuel-optimal rendezvous by impulses, after section 11 of Watson's survey of homotopy methods.

An interceptor coasts on Kepler arcs between impulses, and must match a target's position and
velocity within a time limit, without dipping below a least radius. Along an arc the reciprocal
radius u is a sinusoid in the angle η, and the time of flight is ∫ dη / (h u²).

The survey gives no values, so the missions are ours. The gravitational parameter is 1, and the
interceptor starts on the x axis, on a circle of radius 1 and period 2π in the x-y plane.

    python scenarios/rendezvous.py [FOLDER]
"""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import planner
from planner.plotting import style
from planner.plotting.files import save_figure

NODES, WEIGHTS = np.polynomial.legendre.leggauss(32)
PIECES = 32  # of an arc, on each of which the least radius is held
IMPULSE = 0.05  # the typical size of one
GUESSES = 6  # there are many local minima, and some curves reach none
ROUNDING = 1e-4  # of the norm's kink, so that a needless impulse can shrink to about this size


class Orbit(NamedTuple):
    """A place on a Kepler orbit."""

    outward: Any  # unit vectors in the orbit's plane
    onward: Any
    u: Any  # 1 / radius
    radial: Any  # the velocity's components along those vectors
    transverse: Any

    @property
    def position(self) -> Any:
        return self.outward / self.u

    @property
    def velocity(self) -> Any:
        return self.radial * self.outward + self.transverse * self.onward

    @property
    def h(self) -> Any:
        """The angular momentum."""
        return self.transverse / self.u

    def u_after(self, eta: Any) -> Any:
        mean = self.h**-2
        return mean + (self.u - mean) * ca.cos(eta) - self.radial / self.h * ca.sin(eta)

    def coast(self, eta: Any) -> "Orbit":
        cos, sin, u = ca.cos(eta), ca.sin(eta), self.u_after(eta)
        return Orbit(
            cos * self.outward + sin * self.onward,
            cos * self.onward - sin * self.outward,
            u,
            cos * self.radial + sin * (self.transverse - 1 / self.h),
            self.h * u,
        )

    def flight_time(self, eta: Any) -> Any:
        u = self.u_after(eta * ca.DM(NODES + 1) / 2)
        return eta / 2 * ca.dot(ca.DM(WEIGHTS), u**-2) / self.h

    def bounds_on_u(self, eta: Any) -> Any:
        """Values whose largest bounds u along an arc, if u at its start is counted too.

        Each piece of a sinusoid lies within its ends and the point where their tangents meet.
        The survey's exact maximum is not smooth, and more curves stall on it.
        """
        mean, piece = self.h**-2, eta / PIECES
        middles = self.u_after(piece * ca.DM(np.arange(PIECES) + 0.5))
        return ca.vertcat(mean + (middles - mean) / ca.cos(piece / 2), self.u_after(eta))

    def boost(self, impulse: Any) -> "Orbit":
        """After an impulse with radial, transverse and normal components."""
        normal = ca.cross(self.outward, self.onward)
        across = (self.transverse + impulse[1]) * self.onward + impulse[2] * normal
        speed = ca.norm_2(across)
        return Orbit(self.outward, across / speed, self.u, self.radial + impulse[0], speed)


START = Orbit(ca.DM([1, 0, 0]), ca.DM([0, 1, 0]), 1.0, 0.0, 1.0)


class Mission(NamedTuple):
    """A target on a circular orbit, and the limits on reaching it. Angles are in degrees."""

    radius: float
    lead: float  # at time 0: the longitude of the ascending node, plus the angle from there
    time_limit: float
    inclination: float = 0.0
    node: float = 0.0  # its longitude
    least_radius: float = 0.9

    def target(self, time: Any) -> Orbit:
        lead, tilt, node = np.radians([self.lead, self.inclination, self.node]).tolist()
        outward = ca.DM([math.cos(node), math.sin(node), 0])
        onward = ca.vertcat(math.cos(tilt) * ca.vertcat(-outward[1], outward[0]), math.sin(tilt))
        at_node = Orbit(outward, onward, 1 / self.radius, 0.0, self.radius**-0.5)
        return at_node.coast(lead - node + time * self.radius**-1.5)


# Given time, the answer is to wait for the right phase and make Hohmann's transfer.
COPLANAR = Mission(radius=1.6, lead=80, time_limit=10)
# To catch up the interceptor must dive to the least radius, and each further impulse saves fuel.
INCLINED = Mission(radius=1.2, lead=150, time_limit=8, inclination=10, node=120)
CASES = [(COPLANAR, 2), (INCLINED, 3), (INCLINED, 4), (INCLINED, 5)]  # with the number of impulses


class Transfer(NamedTuple):
    """Coasting arcs, each ended by an impulse. The first is a wait on the starting orbit."""

    arcs: list[tuple[Orbit, Any]]  # where each begins, and its angle η
    times: Any  # of the impulses
    impulses: Any  # a column for each, in x, y and z
    miss: Any  # the last position, less the target's

    @property
    def delta_v(self) -> float:
        return float(np.linalg.norm(self.impulses.full(), axis=0).sum())


def fly(mission: Mission, unknowns: Any) -> Transfer:
    """The unknowns are the first arc's angle, and then each later arc's impulse and angle.

    The last impulse is whatever matches the target's velocity.
    """
    arcs, impulses = [(START, unknowns[0])], []
    for leg in ca.vertsplit(unknowns[1:], 4):
        arrival = Orbit.coast(*arcs[-1])
        arcs.append((arrival.boost(leg[:3]), leg[3]))
        impulses.append(arcs[-1][0].velocity - arrival.velocity)
    times = ca.cumsum(ca.vertcat(*(orbit.flight_time(eta) for orbit, eta in arcs)))
    arrival, target = Orbit.coast(*arcs[-1]), mission.target(times[-1])
    impulses.append(target.velocity - arrival.velocity)
    return Transfer(arcs, times, ca.horzcat(*impulses), arrival.position - target.position)


def problem(mission: Mission, impulses: int) -> dict[str, Any]:
    unknowns = ca.SX.sym("unknowns", 4 * impulses - 3)
    transfer = fly(mission, unknowns)
    rows = [-unknowns[::4], transfer.times[-1] - mission.time_limit]
    for orbit, eta in transfer.arcs[1:]:
        # Negative energy keeps u positive, in place of the survey's bound on its least value.
        energy = ca.sumsqr(orbit.velocity) / 2 - orbit.u
        rows += [orbit.bounds_on_u(eta) - 1 / mission.least_radius, energy]
    return {
        "x": unknowns,
        "cost": ca.sum2(ca.sqrt(ca.sum1(transfer.impulses**2) + ROUNDING**2)),
        "inequalities": rows,
        "equalities": transfer.miss,
    }


def guess(mission: Mission, impulses: int, seed: int) -> np.ndarray:
    """Small impulses at random places, on a likely number of revolutions."""
    rng = np.random.default_rng(seed)
    time = mission.time_limit * rng.uniform(0.6, 1)
    angle = math.radians(mission.lead) + time * mission.radius**-1.5
    natural = time * ((1 + mission.radius) / 2) ** -1.5
    angle += math.tau * max(round((natural - angle) / math.tau), math.ceil(-angle / math.tau))
    unknowns = rng.normal(0, IMPULSE / 2, 4 * impulses - 3)
    unknowns[::4] = angle * rng.dirichlet([1] + [5] * (impulses - 1))  # the wait is often short
    return unknowns


def solve(mission: Mission, impulses: int, guesses: int = GUESSES) -> Any:
    """The cheapest of the local minima that the guesses lead to, or a failure if there is none."""
    program = problem(mission, impulses)
    scale = [1] + [IMPULSE, IMPULSE, IMPULSE, 1] * (impulses - 1)
    results = [
        planner.minimize(**program, guess=guess(mission, impulses, seed), scale=scale, attempts=2)
        for seed in range(guesses)
    ]
    return min(results, key=lambda result: (result.status != "solved", result.cost))


def hohmann(radius: float) -> float:
    """The textbook Δv from the starting orbit to a larger circle in its plane."""
    axis = (1 + radius) / 2
    return math.sqrt(radius / axis) - 1 + (1 - math.sqrt(1 / axis)) / math.sqrt(radius)


def draw_transfer(panels: Sequence[Axes], mission: Mission, transfer: Transfer) -> None:
    """The view from above, and the radius and the height over time."""
    ends, samples = transfer.times.full().ravel(), 40
    times, chaser = [], []
    for (orbit, angle), begin in zip(transfer.arcs, [0, *ends], strict=False):
        for eta in np.linspace(0, float(angle), samples):
            times.append(begin + float(orbit.flight_time(eta)))
            chaser.append(orbit.coast(eta).position)
    target = [mission.target(time).position for time in times]
    bodies = (target, "target", style.SERIES[1]), (chaser, "interceptor", style.BLUE)
    for positions, label, color in bodies:
        x, y, z = ca.horzcat(*positions).full()
        curves = (x, y), (times, np.sqrt(x**2 + y**2 + z**2)), (times, z)
        for axes, curve in zip(panels, np.array(curves), strict=True):
            axes.plot(*curve, "o-", color=color, ms=5, markevery=[0], label=label)
            if positions is chaser:
                burns = curve[:, samples - 1 :: samples]
                axes.plot(*burns, "*", color=style.INK, ms=8, label="impulse")
    panels[0].set(aspect="equal", xlim=(-1.75, 1.75), ylim=(-1.75, 1.75))
    panels[1].axhline(mission.least_radius, color=style.RED, ls=":", label="least radius")
    for axes, labels in zip(panels, [("x", "y"), ("", "radius"), ("time", "z")], strict=True):
        style.tidy(axes, *labels)
    style.title(panels[0], f"{len(ends)} impulses: Δv = {transfer.delta_v:.4f}")


def draw(found: list[tuple[Mission, Transfer]]) -> Figure:
    figure = style.new_figure(11, 6.4)
    grid = figure.subplots(3, len(found), sharey="row", height_ratios=(2, 1, 1), squeeze=False)
    for panels, (mission, transfer) in zip(grid.T, found, strict=True):
        draw_transfer(panels, mission, transfer)
    style.heading(figure, "Hohmann's transfer, and a hurried rendezvous with an inclined target")
    style.legend(figure, *grid[:, 0])
    return figure


def transfers() -> list[tuple[Mission, Transfer]]:
    found = []
    for mission, impulses in CASES:
        best = solve(mission, impulses)
        if best.status != "solved":
            sys.exit(f"{impulses} impulses: {best.message}")
        found.append((mission, fly(mission, ca.DM(best.x))))
    return found


def main(folder: str = "out") -> None:
    found = transfers()
    print(f"Hohmann's Δv is {hohmann(COPLANAR.radius):.6f}")
    for mission, transfer in found:
        print(f"{len(transfer.arcs)} impulses, Δv = {transfer.delta_v:.6f}: {mission}")
    Path(folder).mkdir(parents=True, exist_ok=True)
    save_figure(draw(found), Path(folder, "rendezvous.png"))


if __name__ == "__main__":
    main(*sys.argv[1:2])
