# A point passes two discs: section 5.2 of Esterhuizen et al.
format: 1
robot: {model: single_integrator, max_speed: 1}
start: [0, 0]
goal: {position: [8, 7]}
obstacles:
  - circle: {center: [2, 3], radius: 1.4142135623730951}
  - circle: {center: [7, 5], radius: 1.4142135623730951}
objective: {effort: 0.5, miss: 0.5}
horizon: {steps: 30, dt: 1}
integrator: euler
collision: nodes
