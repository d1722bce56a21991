# A car tows a trailer through a chicane without jackknifing.
format: 1
robot:
  model: car_trailer
  wheelbase: 0.6
  hitch_length: 1
  max_speed: 1
  min_speed: -0.3
  max_steer: 0.6
  max_hitch_angle: 0.8
  footprint: [[-0.15, -0.25], [0.75, -0.25], [0.75, 0.25], [-0.15, 0.25]]
  trailer_footprint: [[-0.3, -0.25], [0.6, -0.25], [0.6, 0.25], [-0.3, 0.25]]
start: [0, 0, 0, 0]
goal: {position: [14, 0], heading: 0}
bounds: [[-2, -3], [16, 3]]
obstacles:
  - box: {center: [4.5, -1.5], size: [1, 4]}
  - box: {center: [9.5, 1.5], size: [1, 4]}
