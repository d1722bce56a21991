"""scenarios/rendezvous.py against Hohmann's formula, Newton's law and IPOPT."""

import functools

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from scenarios import rendezvous
from scenarios.rendezvous import CASES, COPLANAR, INCLINED, Mission

HURRIED = COPLANAR._replace(time_limit=4.5)
INWARD = Mission(radius=0.8, lead=-60, time_limit=7, inclination=15, node=40, least_radius=0.7)
ALL_CASES = [*CASES, (HURRIED, 2), (INWARD, 3)]
solve = functools.cache(rendezvous.solve)


def transfer_of(mission, impulses):
    best = solve(mission, impulses)
    assert best.status == "solved"
    return rendezvous.fly(mission, ca.DM(best.x))


def coast(state, duration):
    """Positions and velocities under Newton's law, finely sampled."""

    def rate(_, y):
        return np.append(y[3:], -y[:3] / np.linalg.norm(y[:3]) ** 3)

    flight = solve_ivp(
        rate, (0, duration), state, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12
    )
    return flight.sol(np.linspace(0, duration, 1000)).T


def test_given_time_the_rendezvous_is_a_hohmann_transfer():
    radius = COPLANAR.radius
    leaving = np.sqrt(2 * radius / (1 + radius)) - 1
    arriving = (1 - np.sqrt(2 / (1 + radius))) / np.sqrt(radius)
    assert transfer_of(COPLANAR, 2).delta_v == pytest.approx(leaving + arriving, abs=1e-8)
    assert solve(COPLANAR, 2).x[1:] == pytest.approx([0, leaving, 0, np.pi], abs=1e-5)
    assert rendezvous.hohmann(radius) == pytest.approx(leaving + arriving)
    assert transfer_of(HURRIED, 2).delta_v > leaving + arriving + 0.01


def test_a_needless_impulse_saves_nothing():
    hohmann = rendezvous.hohmann(COPLANAR.radius)
    assert transfer_of(COPLANAR, 3).delta_v == pytest.approx(hohmann, abs=rendezvous.ROUNDING)


def test_each_further_impulse_saves_fuel_out_of_plane():
    three, four, five = (transfer_of(INCLINED, impulses) for impulses in (3, 4, 5))
    assert three.delta_v > four.delta_v + 0.1 and four.delta_v > five.delta_v + 0.005
    assert np.linalg.norm(five.impulses.full(), axis=0).min() > 0.01
    assert np.diff(five.times.full().ravel()).min() > 0.5


@pytest.mark.parametrize(("mission", "impulses"), ALL_CASES)
def test_the_impulses_reach_the_target_under_newtons_law(mission, impulses):
    transfer, state = transfer_of(mission, impulses), np.array([1.0, 0, 0, 0, 1, 0])
    times = transfer.times.full().ravel()
    assert len(times) == impulses and times[-1] < mission.time_limit + 1e-9
    for duration, impulse in zip(
        np.diff(times, prepend=0), transfer.impulses.full().T, strict=True
    ):
        assert duration > -1e-9
        arc = coast(state, duration)
        assert np.linalg.norm(arc[:, :3], axis=1).min() > mission.least_radius - 1e-9
        state = arc[-1] + np.append([0, 0, 0], impulse)
    angles = [mission.node, mission.inclination, mission.lead - mission.node]
    axes = Rotation.from_euler("ZXZ", angles, degrees=True).as_matrix().T
    target = np.append(mission.radius * axes[0], mission.radius**-0.5 * axes[1])
    assert state == pytest.approx(coast(target, times[-1])[-1], abs=1e-8)


@pytest.mark.parametrize(("mission", "impulses"), ALL_CASES)
def test_ipopt_confirms_the_minimum_and_finds_none_cheaper(mission, impulses):
    program = rendezvous.problem(mission, impulses)
    rows = ca.vertcat(*program["inequalities"], program["equalities"])
    quiet = {"print_time": False, "show_eval_warnings": False}
    options = {"print_level": 0, "sb": "yes", "tol": 1e-9, "mu_init": 1e-5, "max_iter": 100}
    nlp = {"x": program["x"], "f": program["cost"], "g": rows}
    solver = ca.nlpsol("oracle", "ipopt", nlp, {"ipopt": options, **quiet})

    def cost_from(guess):
        end = solver(x0=guess, lbg=[-np.inf] * (rows.numel() - 3) + [0] * 3, ubg=0)
        return float(end["f"]) if solver.stats()["success"] else np.inf

    ours = solve(mission, impulses)
    assert cost_from(ours.x + 1e-3) == pytest.approx(ours.cost, abs=1e-6)
    guesses = [rendezvous.guess(mission, impulses, seed) for seed in range(rendezvous.GUESSES)]
    assert ours.cost - 1e-6 < min(map(cost_from, guesses)) < 1.05 * ours.cost


def test_an_impossible_mission_is_not_solved():
    below_the_least_radius = INWARD._replace(least_radius=0.9)
    assert rendezvous.solve(below_the_least_radius, 2, guesses=1).status != "solved"


def test_the_script_draws_its_picture(tmp_path, monkeypatch):
    monkeypatch.setattr(rendezvous, "solve", solve)
    rendezvous.main(str(tmp_path / "out"))
    assert (tmp_path / "out" / "rendezvous.png").read_bytes().startswith(b"\x89PNG")
