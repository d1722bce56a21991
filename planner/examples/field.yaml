# A differential-drive robot crosses a field of discs in minimum time.
format: 1
robot: {model: unicycle, max_speed: 1, max_turn_rate: 2, radius: 0.2}
start: [0, 0, 0]
goal: {position: [12, 5]}
bounds: [[-1, -1.5], [13, 6.5]]
obstacles:
  - circle: {center: [2.0, 0.5], radius: 0.8}
  - circle: {center: [1.2, 3.2], radius: 0.7}
  - circle: {center: [3.9, 2.9], radius: 1.0}
  - circle: {center: [3.2, 4.2], radius: 0.7}
  - circle: {center: [4.6, -0.3], radius: 0.7}
  - circle: {center: [6.6, 1.9], radius: 0.9}
  - circle: {center: [7.4, 0.8], radius: 0.7}
  - circle: {center: [6.0, 5.1], radius: 0.8}
  - circle: {center: [8.4, 4.3], radius: 0.9}
  - circle: {center: [9.6, 0.2], radius: 0.6}
  - circle: {center: [10.6, 2.9], radius: 0.8}
  - circle: {center: [10.3, 5.5], radius: 0.6}
  - circle: {center: [11.7, 1.0], radius: 0.6}
