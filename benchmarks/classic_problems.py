"""Classic optimal control problems, as data that both `Solver` and IPOPT are built from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import casadi as ca
import numpy as np
from casadi import cos, exp, pi, sin, sqrt, sumsqr, vertcat


@dataclass(frozen=True)
class Problem:
    """Minimise ∫L + E + `time`·T, subject to x' = f from x0, on N steps of RK4."""

    x: ca.SX
    u: ca.SX
    t: ca.SX
    f: Sequence[Any]
    x0: Sequence[float]
    N: int
    T: Any  # a number, or (least, most, guess)
    L: Any = 0
    E: Any = 0
    time: float = 0
    ulim: tuple[Any, Any] = (-inf, inf)
    xlim: tuple[Any, Any] = (-inf, inf)
    path: Sequence[Any] = ()  # ≤ 0
    path_eq: Sequence[Any] = ()
    end_eq: Sequence[Any] = ()
    u0: Any = 0  # the guess, with states on a straight line to `line`, or else rolled out
    line: Any = None
    substeps: int = 1


CLASSICS: dict[str, Callable[[], Problem]] = {}
FURTHER: dict[str, Callable[[], Problem]] = {}


def classic(function: Callable[[], Problem]) -> Callable[[], Problem]:
    return CLASSICS.setdefault(function.__name__, function)


def further(function: Callable[[], Problem]) -> Callable[[], Problem]:
    return FURTHER.setdefault(function.__name__, function)


def symbols(n, m):
    return ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("t")


@classic
def race_car():
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [x[1], u - x[1]],
        [0, 0],
        100,
        (0.1, 10, 1),
        time=1,
        ulim=(0, 1),
        path=[x[1] - (1 - sin(2 * pi * x[0]) / 2)],
        end_eq=[x[0] - 1],
    )


def _cartpole(x, u, M=1.0, m=0.3, L=0.5, g=9.81):
    s, c = sin(x[1]), cos(x[1])
    d = M + m * s**2
    swing = -(L * m * c * s * x[3] ** 2 + u * c + (M + m) * g * s) / (L * d)
    return [x[2], x[3], (L * m * s * x[3] ** 2 + u + m * g * c * s) / d, swing]


@classic
def cartpole():  # Kelly's tutorial
    x, u, t = symbols(4, 1)
    goal = [1, pi, 0, 0]
    return Problem(
        x,
        u,
        t,
        _cartpole(x, u),
        [0] * 4,
        50,
        2,
        L=u**2,
        ulim=(-20, 20),
        line=goal,
        xlim=([-2, -inf, -inf, -inf], [2, inf, inf, inf]),
        end_eq=[x - goal],
    )


@classic
def acrobot():
    x, u, t = symbols(4, 1)
    m1, m2, l1, c1, c2, I1, I2, g = 1, 1, 1, 0.5, 1, 0.083 + 0.25, 0.33 + 1, 9.81
    k, s2 = m2 * l1 * c2, sin(x[1])
    M = ca.blockcat(
        [[I1 + I2 + m2 * l1**2 + 2 * k * cos(x[1]), I2 + k * cos(x[1])], [I2 + k * cos(x[1]), I2]]
    )
    w = m2 * g * c2 * sin(x[0] + x[1])
    b = (
        vertcat(
            k * s2 * x[3] * (2 * x[2] + x[3]) - (m1 * c1 + m2 * l1) * g * sin(x[0]) - w,
            u - k * s2 * x[2] ** 2 - w,
        )
        - 0.1 * x[2:]
    )
    goal = [pi, 0, 0, 0]
    return Problem(
        x,
        u,
        t,
        [x[2:], ca.solve(M, b)],
        [0] * 4,
        100,
        5,
        L=u**2,
        ulim=(-10, 10),
        end_eq=[x - goal],
        line=goal,
    )


@classic
def bryson_denham():
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [x[1], u],
        [0, 1],
        60,
        1,
        L=u**2 / 2,
        xlim=(-inf, [1 / 9, inf]),
        end_eq=[x[0], x[1] + 1],
    )


@classic
def hang_glider():  # COPS
    x, u, t = symbols(4, 1)
    r = (x[0] / 100 - 2.5) ** 2
    w = x[3] - 2.5 * (1 - r) * exp(-r)
    v = sqrt(x[2] ** 2 + w**2)
    D, L = (0.5 * c * 1.13 * 14 * v**2 for c in (0.034 + 0.069662 * u**2, u))
    f = [x[2], x[3], (-L * w - D * x[2]) / v / 100, (L * x[2] - D * w) / v / 100 - 9.81]
    return Problem(
        x,
        u,
        t,
        f,
        [0, 1000, 13.23, -1.288],
        100,
        (10, 200, 100),
        E=-x[0],
        ulim=(0, 1.4),
        u0=0.7,
        xlim=([0, -inf, 0, -inf], inf),
        end_eq=[x[1:] - [900, 13.23, -1.288]],
        line=[1250, 900, 13.23, -1.288],
        substeps=2,
    )


@classic
def catalyst():  # COPS
    x, u, t = symbols(2, 1)
    r = u * (10 * x[1] - x[0])
    return Problem(
        x, u, t, [r, -r - (1 - u) * x[1]], [1, 0], 100, 1, E=x[0] + x[1] - 1, ulim=(0, 1)
    )


def _orbit(x, t, radial, along):
    a = 0.1405 / (1 - 0.0749 * t)
    return [x[1], x[2] ** 2 / x[0] - 1 / x[0] ** 2 + a * radial, -x[1] * x[2] / x[0] + a * along]


@classic
def orbit_raising():  # Bryson and Ho
    x, u, t = symbols(3, 1)
    return Problem(
        x,
        u,
        t,
        _orbit(x, t, sin(u), cos(u)),
        [1, 0, 1],
        100,
        3.32,
        E=-x[0],
        end_eq=[x[1], x[2] - 1 / sqrt(x[0])],
    )


@classic
def cstr_exothermic():  # Seborg's reactor, taken to its unstable steady state
    x, u, t = symbols(2, 1)
    r = 7.2e10 * exp(-8750 / x[1]) * x[0]
    f = [1 - x[0] - r, 350 - x[1] + 5e4 / 239 * r + 5e4 / 23900 * (u - x[1])]
    return Problem(
        x,
        u,
        t,
        f,
        [0.877, 324.5],
        60,
        3,
        substeps=2,
        u0=300,
        ulim=(250, 350),
        L=100 * (x[0] - 0.5) ** 2 + 0.1 * (x[1] - 350) ** 2 + 0.01 * (u - 300) ** 2,
        xlim=([0, 300], [1, 380]),
    )


@classic
def quadrotor():
    x, u, t = symbols(13, 4)
    p, v, qw, qv, w = x[:3], x[3:6], x[6], x[7:10], x[10:]
    J, z = ca.DM([0.0023, 0.0023, 0.004]), ca.DM([0, 0, 1])
    up = z + 2 * ca.cross(qv, ca.cross(qv, z) + qw * z)
    torque = vertcat(
        0.175 * (u[1] - u[3]), 0.175 * (u[2] - u[0]), 0.0245 * (u[0] - u[1] + u[2] - u[3])
    )
    f = [
        v,
        up * ca.sum1(u) / 0.5 - 9.81 * z,
        -ca.dot(qv, w) / 2,
        (qw * w + ca.cross(qv, w)) / 2,
        (torque - ca.cross(w, J * w)) / J,
    ]
    x0, hover = np.r_[0, 0, 1, 0, 0, 0, 1, np.zeros(6)], 0.5 * 9.81 / 4
    goal = x0 + np.r_[6, 0, 1, np.zeros(10)]
    spheres = [([1.5, 0.1, 1.2], 0.7), ([3, -0.4, 1.6], 0.8), ([4.5, 0.3, 1.7], 0.7)]
    return Problem(
        x,
        u,
        t,
        f,
        x0,
        50,
        4,
        L=sumsqr(u - hover) + 0.1 * sumsqr(w),
        ulim=(0, 4),
        u0=hover,
        path=[r**2 - sumsqr(p - ca.DM(c)) for c, r in spheres],
        line=goal,
        end_eq=[p - goal[:3], v, qv, w],
    )


@classic
def three_link_arm():
    x, u, t = symbols(6, 3)
    tip, angle, points = ca.DM.zeros(2), 0, []
    for i in range(3):
        angle += x[i]
        link = vertcat(cos(angle), sin(angle))
        points += [tip + k / 3 * link for k in (1, 2, 3)]
        tip = tip + link
    discs = [([1.7, 1.7], 0.5), ([0, 2.6], 0.4)]
    return Problem(
        x,
        u,
        t,
        [x[3:], u],
        [0] * 6,
        40,
        4,
        L=sumsqr(u),
        ulim=(-4, 4),
        path=[r**2 - sumsqr(q - ca.DM(c)) for q in points for c, r in discs],
        end_eq=[tip - ca.DM([-2, 1.5]), x[3:]],
    )


@classic
def shuttle_reentry():  # Betts: greatest cross range, in feet, slugs and seconds
    x, u, t = symbols(5, 2)
    h, lat, v, gamma, psi = ca.vertsplit(x)
    r, deg, m = 20902900 + h, u[0] * 180 / pi, 203000 / 32.174
    g, q = 0.14076539e17 / r**2, 0.5 * 0.002378 * exp(-h / 23800) * v**2 * 2690
    L, D = q * (-0.20704 + 0.029244 * deg), q * (0.07854 - 0.61592e-2 * deg + 0.621408e-3 * deg**2)
    f = [
        v * sin(gamma),
        v / r * cos(gamma) * cos(psi),
        -D / m - g * sin(gamma),
        L * cos(u[1]) / (m * v) + cos(gamma) * (v / r - g / v),
        L * sin(u[1]) / (m * v * cos(gamma)) + v / r * cos(gamma) * sin(psi) * ca.tan(lat),
    ]
    return Problem(
        x,
        u,
        t,
        f,
        [260000, 0, 25600, -pi / 180, pi / 2],
        100,
        (500, 4000, 2000),
        E=-lat,
        ulim=([-pi / 2, -1.55], [pi / 2, 0.02]),
        u0=[0.3, -0.7],
        substeps=2,
        xlim=([0, -1.55, 1, -1.55, -inf], [inf, 1.55, inf, 1.55, inf]),
        end_eq=[h - 80000, v - 2500, gamma + 5 * pi / 180],
        line=[80000, 0, 2500, -5 * pi / 180, pi / 2],
    )


@classic
def house_heating():  # watts, seconds and a tariff: a linear program whose cost is near 1
    x, u, t = symbols(2, 1)
    outside, price = 2 - 5 * cos(2 * pi * t / 86400), 0.3 / 3.6e6
    f = [(u + 500 * (x[1] - x[0]) + 100 * (outside - x[0])) / 3e6, 500 * (x[0] - x[1]) / 2e7]
    return Problem(
        x,
        u,
        t,
        f,
        [20, 20],
        96,
        86400,
        L=price * u,
        ulim=(0, 6000),
        u0=3000,
        xlim=([19, -inf], [24, inf]),
    )


@classic
def cruise_si():  # a 1,500 kg car in newtons follows a speed: a tracking cost of ordinary size
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [x[1], (u - 0.4 * x[1] ** 2 - 150) / 1500],
        [0, 10],
        60,
        30,
        L=(x[1] - 25) ** 2 + 1e-6 * u**2,
        ulim=(-5000, 3000),
    )


@classic
def nano_stage():  # a positioner in metres: a convex QP with a small cost
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [x[1], u - 2 * x[1]],
        [0, 0],
        50,
        0.5,
        L=(x[0] - 0.01) ** 2,
        ulim=(-1, 1),
        E=(x[0] - 0.01) ** 2,
    )


@further
def van_der_pol():
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [(1 - x[1] ** 2) * x[0] - x[1] + u, x[0]],
        [0, 1],
        50,
        10,
        L=sumsqr(x) + u**2,
        ulim=(-1, 1),
        xlim=([-0.25, -inf], inf),
        substeps=2,
    )


@further
def brachistochrone():
    x, u, t = symbols(3, 1)
    return Problem(
        x,
        u,
        t,
        [x[2] * sin(u), -x[2] * cos(u), 9.81 * cos(u)],
        [0, 10, 0],
        50,
        (0.1, 10, 2),
        time=1,
        u0=1,
        end_eq=[x[0] - 10, x[1] - 5],
        line=[10, 5, 10],
    )


@further
def goddard():
    x, u, t = symbols(3, 1)
    D = 310 * x[1] ** 2 * exp(-500 * (x[0] - 1))
    return Problem(
        x,
        u,
        t,
        [x[1], (u - D) / x[2] - 1 / x[0] ** 2, -u / 0.5],
        [1, 0, 1],
        100,
        (0.01, 1, 0.2),
        E=-1e2 * (x[0] - 1),
        ulim=(0, 3.5),
        u0=1.2,
        xlim=([1, 0, 0.6], inf),
        end_eq=[x[2] - 0.6],
        line=[1.01, 0, 0.6],
    )


@further
def moon_lander():
    x, u, t = symbols(3, 1)
    return Problem(
        x,
        u,
        t,
        [x[1], -1.62 + u / x[2], -u / 3000],
        [2000, -60, 9000],
        60,
        (10, 300, 60),
        E=9000 - x[2],
        ulim=(0, 45000),
        u0=20000,
        xlim=([0, -inf, 5000], inf),
        end_eq=[x[0], x[1]],
        line=[0, 0, 8500],
    )


@further
def zermelo():
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [cos(u) - x[1], sin(u)],
        [3.66, -1.86],
        50,
        (1, 20, 5),
        time=1,
        u0=2,
        end_eq=[x],
        line=[0, 0],
    )


@further
def robot_arm():
    x, u, t = symbols(6, 3)
    inertia = ((5 - x[0]) ** 3 + x[0] ** 3) / 3
    g = [4.5, 2 * pi / 3, pi / 4, 0, 0, 0]
    return Problem(
        x,
        u,
        t,
        [x[3:], u[0] / 5, u[1] / (inertia * sin(x[2]) ** 2), u[2] / inertia],
        [4.5, 0, pi / 4, 0, 0, 0],
        60,
        (1, 50, 5),
        time=1,
        ulim=(-1, 1),
        xlim=([0, -pi, 0, -inf, -inf, -inf], [5, pi, pi, inf, inf, inf]),
        end_eq=[x - g],
        line=g,
    )


@further
def hanging_chain():
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [u, sqrt(1 + u**2)],
        [1, 0],
        100,
        1,
        L=x[0] * sqrt(1 + u**2),
        end_eq=[x[0] - 3, x[1] - 4],
        line=[3, 4],
        u0=2,
    )


@further
def batch_reactor():
    x, u, t = symbols(2, 1)
    a, b = 4000 * exp(-2500 / u) * x[0] ** 2, 620000 * exp(-5000 / u) * x[1]
    return Problem(x, u, t, [-a, a - b], [1, 0], 50, 1, E=-x[1], ulim=(298, 398), u0=340)


@further
def particle_steering():
    x, u, t = symbols(4, 1)
    return Problem(
        x,
        u,
        t,
        [x[2], x[3], 100 * cos(u), 100 * sin(u)],
        [0] * 4,
        60,
        (0.05, 10, 1),
        time=1,
        ulim=(-pi / 2, pi / 2),
        end_eq=[x[1] - 5, x[2] - 45, x[3]],
        line=[0, 5, 45, 0],
    )


@further
def fishing():
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [x[0] - x[0] * x[1] - 0.4 * x[0] * u, -x[1] + x[0] * x[1] - 0.2 * x[1] * u],
        [0.5, 0.7],
        60,
        12,
        L=sumsqr(x - 1),
        ulim=(0, 1),
        u0=0.3,
    )


@further
def rayleigh():
    x, u, t = symbols(2, 1)
    return Problem(
        x,
        u,
        t,
        [x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u],
        [-5, -5],
        60,
        4.5,
        L=x[0] ** 2 + u**2,
        path=[u + x[0] / 6],
    )


@further
def epidemic():
    x, u, t = symbols(2, 1)
    r = 0.35 * (1 - u) * x[0] * x[1] / 8e7
    return Problem(
        x,
        u,
        t,
        [-r, r - 0.1 * x[1]],
        [8e7, 1e4],
        100,
        300,
        L=u**2,
        ulim=(0, 0.8),
        u0=0.3,
        xlim=(-inf, [inf, 4e6]),
    )


@further
def parking():
    x, u, t = symbols(4, 2)
    g = [0, 2, 0, 0]
    return Problem(
        x,
        u,
        t,
        [x[3] * cos(x[2]), x[3] * sin(x[2]), x[3] * ca.tan(u[1]) / 2.5, u[0]],
        [0] * 4,
        50,
        10,
        L=sumsqr(u),
        ulim=([-2, -0.6], [2, 0.6]),
        u0=[0.1, 0.1],
        end_eq=[x - g],
        line=g,
    )


@further
def fed_batch():  # growth that the substrate inhibits
    x, u, t = symbols(4, 1)
    X, P, S, V = ca.vertsplit(x)
    return Problem(
        x,
        u,
        t,
        [
            0.4 * S / (0.5 + S + S**2 / 20) * X - u / V * X,
            0.1 * S / (0.5 + S) * X - u / V * P,
            -0.8 * S / (0.5 + S + S**2 / 20) * X + u / V * (100 - S),
            u,
        ],
        [1, 0, 10, 5],
        60,
        12,
        E=-P * V,
        ulim=(0, 1),
        u0=0.1,
        xlim=([-inf, -inf, 0.2, -inf], [inf, inf, inf, 10]),
        substeps=4,
    )


@further
def loose_bounds():
    x, u, t = symbols(4, 2)
    return Problem(
        x,
        u,
        t,
        [x[1], u[0] - sin(x[0]), x[3], u[1] + 0.1 * x[0]],
        [0] * 4,
        40,
        4,
        L=sumsqr(u),
        ulim=([-1, -1e7], [1, 1e7]),
        end_eq=[x - [1, 0, 2, 0]],
    )


@further
def heavy_penalty():
    x, u, t = symbols(2, 1)
    return Problem(
        x, u, t, [x[1], u - sin(x[0])], [0, 0], 40, 4, L=u**2, E=1e8 * sumsqr(x - [2, 0])
    )


@further
def unit_thrust():
    x, u, t = symbols(3, 2)
    return Problem(
        x,
        u,
        t,
        _orbit(x, t, u[0], u[1]),
        [1, 0, 1],
        60,
        3.32,
        E=-x[0],
        u0=[0, 1],
        path_eq=[sumsqr(u) - 1],
        end_eq=[x[1], x[2] - 1 / sqrt(x[0])],
    )


@further
def powered_descent():
    x, u, t = symbols(5, 2)
    T = sqrt(sumsqr(u) + 1)
    return Problem(
        x,
        u,
        t,
        [x[2:4], u[0] / x[4], u[1] / x[4] - 3.71, -T / 2200],
        [2000, 1500, 100, -75, 1905],
        50,
        (20, 200, 80),
        E=1905 - x[4],
        u0=[0, 7000],
        path=[sumsqr(u) - 13260**2, 4970**2 - sumsqr(u)],
        xlim=([-inf, 0, -inf, -inf, 1400], inf),
        end_eq=[x[:4]],
        line=[0, 0, 0, 0, 1500],
    )
