# A Dubins vehicle among two discs: section 5.3 of Esterhuizen et al.
# Disc data from the authors' published example.
format: 1
robot: {model: dubins, speed: 1, max_turn_rate: 6}
start: [0, 1, -1.5707963267948966]
goal: {position: [2, 3]}
obstacles:
  - circle: {center: [1, 2], radius: 1}
  - circle: {center: [3.05, 2], radius: 1}
objective: {miss: 1}
horizon: {steps: 44, dt: 0.1}
integrator: euler
collision: nodes
