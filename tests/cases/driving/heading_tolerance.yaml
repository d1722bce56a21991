# Right result: solved, ending within 0.5 m and 0.03 rad.
robot: {model: car, wheelbase: 2.7, max_speed: 2, min_speed: 0, max_accel: 1, max_steer_rate: 0.5, radius: 1}
start: [0, 0, 0]
goal: {position: [8, 6], heading: 1.5708, tolerance: 0.5, heading_tolerance: 0.03}
