# A moving disc crosses the straight line just as the robot would.
format: 1
robot: {model: unicycle, max_speed: 1, max_turn_rate: 2, radius: 0.2}
start: [0, 0, 0]
goal: {position: [6, 0]}
obstacles:
  - circle: {center: [3, -1.5], radius: 0.5, velocity: [0, 0.5]}
