"""Fuel-optimal rendezvous by impulses, after section 11 of Watson's survey of homotopy methods.

An interceptor coasts on Kepler arcs between impulses, and must match a target's position and
velocity within a time limit, without dipping below a least radius. Along an arc the reciprocal
radius u is a sinusoid in the angle η, and the time of flight is ∫ dη / (h u²).

The survey gives no values. Ours: coplanar circular orbits of radius 1 and 1.6, in units where the
gravitational parameter is 1; a target that leads by 80°; a least radius of 0.95, held at the
quadrature's nodes. Given time, the answer is to wait for the right phase and make Hohmann's
transfer. A tighter limit costs more fuel.

    python scenarios/rendezvous.py [FOLDER]
"""

import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner

TARGET_RADIUS, TARGET_LEAD, LEAST_RADIUS = 1.6, math.radians(80), 0.95
TARGET_SPEED = TARGET_RADIUS**-0.5
AMPLE, TIGHT = 10.0, 4.5  # time limits; the inner orbit's period is 2π
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
GUESS = [0.5, 0.0, 0.1, 2.5]


class Orbit(NamedTuple):
    """A place on a Kepler orbit."""

    angle: Any
    u: Any  # 1 / radius
    radial: Any  # the two components of the velocity
    transverse: Any

    def coast(self, eta: Any) -> "Orbit":
        h = self.transverse / self.u
        swing, slope = self.u - h**-2, -self.radial / h
        u = h**-2 + swing * ca.cos(eta) + slope * ca.sin(eta)
        return Orbit(self.angle + eta, u, h * (swing * ca.sin(eta) - slope * ca.cos(eta)), h * u)


def departure(unknowns: Any) -> Orbit:
    """The unknowns are the angle waited, the first impulse, and the angle of the transfer."""
    return Orbit(unknowns[0], 1.0, unknowns[1], 1 + unknowns[2])


def problem(time_limit: float) -> dict[str, Any]:
    unknowns = ca.SX.sym("unknowns", 4)
    wait, eta, leaving = unknowns[0], unknowns[3], departure(unknowns)
    along, arrival = leaving.coast(eta * ca.DM(NODES + 1) / 2), leaving.coast(eta)
    time = wait + eta / 2 * ca.dot(ca.DM(WEIGHTS), 1 / (along.transverse * along.u))
    # The last impulse is whatever matches the target's velocity.
    last = ca.vertcat(-arrival.radial, TARGET_SPEED - arrival.transverse)
    target_angle = TARGET_LEAD + time * TARGET_SPEED / TARGET_RADIUS
    return {
        "x": unknowns,
        "cost": ca.norm_2(unknowns[1:3]) + ca.norm_2(last),
        "inequalities": [-wait, -eta, time - time_limit, along.u - 1 / LEAST_RADIUS, -along.u],
        "equalities": [arrival.u - 1 / TARGET_RADIUS, arrival.angle - target_angle],
    }


def solve(time_limit: float) -> Any:
    return planner.minimize(**problem(time_limit), guess=GUESS, scale=[1, 0.1, 0.1, 1])


def hohmann() -> float:
    """The textbook Δv between the two circles."""
    axis = (1 + TARGET_RADIUS) / 2
    return math.sqrt(TARGET_RADIUS / axis) - 1 + TARGET_SPEED * (1 - math.sqrt(1 / axis))


def draw(transfers: dict[float, Any]) -> Figure:
    figure = Figure(figsize=(9, 5.3), layout="constrained")
    panels = figure.subplots(1, len(transfers), subplot_kw={"polar": True}, squeeze=False)[0]
    for axes, (limit, transfer) in zip(panels, transfers.items(), strict=True):
        wait, eta = transfer.x[[0, 3]]
        arc = departure(transfer.x.tolist()).coast(ca.DM(np.linspace(0, eta, 100)))
        angles, radii = arc.angle.full().ravel(), 1 / arc.u.full().ravel()
        chase = np.linspace(TARGET_LEAD, angles[-1], 100)
        axes.plot(chase, np.full(100, TARGET_RADIUS), "C1o-", markevery=[0], label="target")
        axes.plot(np.linspace(0, wait, 100), np.ones(100), "C0o--", markevery=[0], label="waiting")
        axes.plot(angles, radii, "C0", label="transfer")
        axes.plot(angles[[0, -1]], radii[[0, -1]], "k*", ms=11, label="impulses")
        axes.set(xticks=[], yticks=[1, TARGET_RADIUS], ylim=(0, 1.15 * TARGET_RADIUS))
        axes.set_title(f"time limit {limit:g}: Δv = {transfer.cost:.5f}")
        axes.spines["polar"].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"Two-impulse rendezvous (Hohmann's Δv is {hohmann():.5f})")
    return figure


def main(folder: str = "out") -> None:
    transfers = {limit: solve(limit) for limit in (AMPLE, TIGHT)}
    for limit, transfer in transfers.items():
        if transfer.status != "solved":
            sys.exit(transfer.message)
        print(f"time limit {limit:g}: Δv = {transfer.cost:.8f} (Hohmann: {hohmann():.8f})")
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(transfers).savefig(Path(folder, "rendezvous.png"), dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
