name: corner
environment:
  min: [0, -0.5]
  max: [3, 2]
  obstacles:
    - type: box
      center: [1.5, 0.25]
      size: [0.5, 1]
    - type: sphere
      center: [2.5, 0]
      size: [0.2]
robots:
  - type: unicycle1_v2
    start: [0.5, 0.5, 1.55]
    goal: [2.5, 1.5, 0]
