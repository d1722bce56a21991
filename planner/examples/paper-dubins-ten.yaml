# A Dubins vehicle among ten discs: Figure 9 of Esterhuizen et al.
# Disc data and speed from the authors' published example.
format: 1
robot: {model: dubins, speed: 3, max_turn_rate: 8}
start: [0, 0, 0]
goal: {position: [13, 2]}
obstacles:
  - circle: {center: [1, 2.5], radius: 1}
  - circle: {center: [2, 0], radius: 1}
  - circle: {center: [4, 2], radius: 1}
  - circle: {center: [5, -3], radius: 1}
  - circle: {center: [6, -1], radius: 1}
  - circle: {center: [7, 1], radius: 1}
  - circle: {center: [8, -1], radius: 1}
  - circle: {center: [9, 1], radius: 1}
  - circle: {center: [10, 3], radius: 1}
  - circle: {center: [11, 0], radius: 1}
objective: {miss: 1}
horizon: {steps: 46, dt: 0.1}
integrator: euler
collision: nodes
