# Right result: solved. It needs 2 m to stop and the goal is 1 m ahead, so it must drive one loop.
robot: {model: car, wheelbase: 2.7, max_speed: 2, min_speed: 0, max_accel: 1, max_steer_rate: 0.5, radius: 1}
start: [0, 0, 0, 2]
goal: {position: [1, 0], heading: 0, tolerance: 0.1}
