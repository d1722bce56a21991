"""A plan between its nodes, against closed forms."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import planner
from planner import InputError, models

ROBOT = models.unicycle(max_turn_rate=3)
NODES = np.array([0, 0.1, 2.6, 3])  # the long step turns by more than π


def arc(times):
    return np.column_stack([np.sin(2 * times) / 2, (1 - np.cos(2 * times)) / 2, 2 * times])


PLAN = planner.Plan(
    status="solved", message="", state_names=ROBOT.state_names, control_names=ROBOT.control_names,
    times=NODES, states=arc(NODES), controls=np.tile([1.0, 2.0], (3, 1)), robot=ROBOT,
)  # fmt: skip


def test_samples_follow_the_flow_in_any_order():
    times = np.random.default_rng(0).uniform(0, 3, 500)
    assert np.abs(PLAN.sample(times).states - arc(times)).max() < 2e-8
    assert np.array_equal(PLAN.sample(NODES).states, PLAN.states)
    assert PLAN.sample(1.5).states.shape == (3,) and PLAN.sample([]).controls.shape == (0, 2)


def test_wrapped_angles_come_out_continuous():
    states = PLAN.states.copy()
    states[:, 2] = np.angle(np.exp(1j * states[:, 2]))
    times = np.linspace(0, 3, 50)
    assert np.allclose(replace(PLAN, states=states).sample(times).states, arc(times))


def test_a_node_has_the_control_that_begins_there():
    plan = replace(PLAN, controls=np.array([[1, 0], [2, 0], [3, 0.0]]))
    times = [0, 0.0999, np.nextafter(0.1, 0), 2.6, np.nextafter(3, 4)]
    assert plan.sample(times).controls[:, 0].tolist() == [1, 1, 2, 3, 3]


def test_eulers_steps_are_straight():
    (state,) = replace(PLAN, integrator="euler").sample([1.1]).states
    assert np.allclose(state - PLAN.states[1], [np.cos(0.2), np.sin(0.2), 2])


@pytest.mark.parametrize(
    ("plan", "times", "cause"),
    [
        (PLAN, [1, 3.001], "3.001 s is outside the plan"),
        (PLAN, -0.1, "outside the plan"),
        (PLAN, [np.nan], "finite"),
        (replace(PLAN, times=np.empty(0), status="no_route"), 0, "no motion.*no_route"),
    ],
)
def test_what_cannot_be_sampled_is_named(plan, times, cause):
    with pytest.raises(InputError, match=cause):
        plan.sample(times)


def test_a_plan_of_one_node_has_a_state_and_no_control():
    plan = replace(PLAN, times=NODES[:1], states=PLAN.states[:1], controls=np.empty((0, 2)))
    state, control = plan.sample(0)
    assert not state.any() and np.isnan(control).all()
    assert plan.at_fixed_rate(0.1).times.tolist() == [0]


def test_a_fixed_rate_ends_at_the_last_instant_once():
    assert PLAN.at_fixed_rate(0.1).times.tolist() == [k / 10 for k in range(31)]
    assert PLAN.at_fixed_rate(2).times.tolist() == [0, 2, 3]
    assert PLAN.at_fixed_rate(1e9).times.tolist() == [0, 3]
    assert not PLAN.at_fixed_rate(2).solved


def test_dynamics_survive_pickling_and_come_back_with_the_scenario(tmp_path):
    planner.save_plan(PLAN, tmp_path / "plan.json")
    scenario = planner.Scenario(robot=ROBOT, start=(0, 0), goal=(1, 0))
    for plan in (
        pickle.loads(pickle.dumps(PLAN)),
        planner.load_plan(tmp_path / "plan.json", scenario),
    ):
        assert np.array_equal(plan.sample(1).states, PLAN.sample(1).states)
    with pytest.raises(InputError, match=r"load_plan\(path, scenario\)"):
        planner.load_plan(tmp_path / "plan.json").sample(1)
