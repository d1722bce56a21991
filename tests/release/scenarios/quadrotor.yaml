# A planar quadrotor flies through a window and comes to rest on the other side.
format: 1
robot: {model: quadrotor, max_thrust: 1.5, max_speed: 3, radius: 0.2}
start: [0, 1]
goal: {position: [5, 1], heading: 0}
bounds: [[-1, 0.2], [6, 4]]
obstacles:
  - box: {center: [2.5, 0.9], size: [0.3, 1.8], name: sill}
  - box: {center: [2.5, 3.7], size: [0.3, 1.4], name: lintel}
