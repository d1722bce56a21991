# Two overlapping discs, which shrink to a shared point so that no gap closes on the path.
format: 1
robot: {model: single_integrator, max_speed: 0.5}
start: [0, 0]
goal: {position: [8, 7]}
obstacles:
  - circle: {center: [3, 4.3], radius: 1.4142135623730951}
  - circle: {center: [5, 3], radius: 1.4142135623730951}
objective: {effort: 0.5, miss: 10}
horizon: {steps: 30, dt: 1}
integrator: euler
collision: nodes
