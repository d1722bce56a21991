# Every key of a scenario, and every shape.
format: 1
robot:
  model: unicycle
  max_speed: 1.5
  max_turn_rate: 2
  radius: 0.25
start: [0, 0.5]
goal:
  position: [4, 0]
  heading: -1.5
  tolerance: 1e-4
bounds: [[-1, -3], [5, 3]]
margin: 0.05
obstacles:
  - circle: {center: [2, 0], radius: 1, velocity: [0, 0.5]}
  - ellipse: {center: [1, 2], axes: [1, 0.5], angle: 0.3}
    name: pond
  - box: {center: [3, 2], size: [1, 2]}
  - polygon: [[0, 1], [1, 1], [1, 2]]
    velocity: [0.1, 0]
  - polygon:
      vertices: [[5, 5], [9, 5], [9, 9], [5, 9]]
      holes: [[[6, 6], [7, 6], [7, 7], [6, 7]]]
objective: {time: 1, effort: 0.1}
horizon: {steps: 46, max_dt: 0.2}
integrator: euler
collision: nodes
