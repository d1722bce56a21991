# A quadrotor flies through a window, between trees, past a crate and through a gate.
format: 1
robot: {model: quadrotor3d, max_thrust: 1.8, radius: 0.15}
start: [0, -1, 0.5]
waypoints:
  - {position: [8.5, -1, 1.2], tolerance: 0.15}  # the gate
goal: {position: [10, 0.5, 0.5]}
bounds: [[-0.5, -2.3, 0.2], [10.5, 2.3, 2.6]]
margin: 0.05
obstacles:
  - box: {center: [2.5, -1.1, 1.4], size: [0.15, 2.8, 2.8], name: wall}
  - box: {center: [2.5, 2, 1.4], size: [0.15, 1, 2.8], name: wall}
  - box: {center: [2.5, 0.9, 0.6], size: [0.15, 1.2, 1.2], name: sill}
  - box: {center: [2.5, 0.9, 2.5], size: [0.15, 1.2, 0.6], name: lintel}
  - cylinder: {center: [4.3, -0.9, 1.4], radius: 0.16, height: 2.8, name: tree}
  - cylinder: {center: [4.6, 0.3, 1.4], radius: 0.22, height: 2.8, name: tree}
  - cylinder: {center: [5.3, 1.6, 1.4], radius: 0.18, height: 2.8, name: tree}
  - cylinder: {center: [5.5, -1.7, 1.4], radius: 0.2, height: 2.8, name: tree}
  - box: {center: [6.7, -0.2, 0.7], size: [0.9, 1.8, 1.4], name: crate}
    quaternion: [0, 0, -0.2588, 0.9659]  # x, y, z, w: 30 degrees about the vertical
  - cylinder: {center: [8.5, -1.6, 0.9], radius: 0.05, height: 1.8, name: gate post}
  - cylinder: {center: [8.5, -0.4, 0.9], radius: 0.05, height: 1.8, name: gate post}
  - box: {center: [8.5, -1, 1.8], size: [0.1, 1.3, 0.1], name: gate bar}
