# Right result: 7.99 s, diagonally, at √2 times the limit on each axis. Another route takes 11.4 s.
robot: {model: single_integrator, per_axis: true, radius: 0.1}
start: [0, 0]
goal: [8, 8]
obstacles:
  - circle: {center: [3.53, 6.05], radius: 0.53}
  - circle: {center: [5.61, 3.58], radius: 1.0}
  - circle: {center: [1.55, 3.33], radius: 0.55}
  - circle: {center: [4.76, 2.87], radius: 0.92}
