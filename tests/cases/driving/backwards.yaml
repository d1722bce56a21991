# Right result: it turns round and drives forwards, since reversing would save under 5% of the time.
robot: {model: unicycle, max_speed: 1, max_turn_rate: 1.5, radius: 0.3}
start: [0, 0, 2.2]
goal: [30, 0]
obstacles:
  - circle: {center: [15, 0.3], radius: 2}
