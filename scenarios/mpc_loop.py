"""The controller inside a loop of your own. Halfway, a sensor reports someone crossing.

python scenarios/mpc_loop.py
"""

import numpy as np

import planner

pillar, dt = planner.Circle((2, 0.2), 0.6), 0.1
robot = planner.models.unicycle(max_speed=1, max_turn_rate=2, radius=0.2)
goal = planner.Goal((7, 0), tolerance=0.05)
scenario = planner.Scenario(
    robot=robot, start=[0, 0, 0], goal=goal, obstacles=[pillar], margin=0.05
)
controller = planner.MPC(scenario, horizon=25, dt=dt)

state, rng = scenario.start, np.random.default_rng(0)
for k in range(200):
    seen = [pillar, planner.Circle((5, -1.2), 0.3, velocity=(0, 0.5))] if k == 30 else None
    step = controller.step(state, time=k * dt, obstacles=seen)
    if step.arrived:
        break
    (speed, turn_rate), heading = step.control, state[2]  # send these to the wheels
    state = state + dt * np.array([speed * np.cos(heading), speed * np.sin(heading), turn_rate])
    state += rng.normal(0, 0.005, 3)
print(f"{'arrived' if step.arrived else 'gave up'} after {k * dt:.1f} s, at {state[:2].round(2)}")
