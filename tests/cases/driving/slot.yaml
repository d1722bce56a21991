# Right result: solved in at most 2.25 s. The gap is narrower than the body, so it must dive through
# on edge, at about 60 degrees of roll.
format: 1
name: slot
robot:
  model: quadrotor
  footprint: [[0.3, 0.1], [-0.3, 0.1], [-0.3, -0.1], [0.3, -0.1]]
start: [0, 2, 0, 0, 0, 0]
goal: {position: [0, -2], heading: 0}
bounds: [[-4, -4], [4, 4]]
margin: 0.01
obstacles:
  - box: {center: [-2.625, 0], size: [4.75, 0.25], name: left floor}
  - box: {center: [2.625, 0], size: [4.75, 0.25], name: right floor}
