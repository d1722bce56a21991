# A car parks between two others, within its limits on steering angle and steering rate.
format: 1
robot:
  model: car
  wheelbase: 2.7
  max_speed: 2
  max_accel: 1
  max_steer: 0.6
  max_steer_rate: 0.6
  footprint: [[-0.9, -0.9], [3.6, -0.9], [3.6, 0.9], [-0.9, 0.9]]  # about the rear axle
start: [-6, 3, 0]
goal: {position: [-1.35, 0], heading: 0}
bounds: [[-10, -1], [10, 6]]
margin: 0.05
obstacles:
  - box: {center: [-6.25, 0], size: [4.5, 1.8], name: car behind}
  - box: {center: [6.25, 0], size: [4.5, 1.8], name: car ahead}
  - box: {center: [0, -1.6], size: [22, 0.4], name: kerb}
  - box: {center: [0, 7], size: [22, 0.4], name: far kerb}
