# A robot starts inside a trap that opens away from the goal.
format: 1
robot:
  model: unicycle
  max_speed: 1
  max_turn_rate: 1.5
  footprint: [[-0.3, -0.2], [0.3, -0.2], [0.3, 0.2], [-0.3, 0.2]]
start: [1, 0, 0]
goal: {position: [4, 0.5]}
bounds: [[-4, -4], [5, 4]]
obstacles:
  - name: trap
    polygon: [[-2, 0.7], [-2, 2], [2.5, 2], [2.5, -2], [-2, -2], [-2, -0.7],
              [-1.7, -0.7], [-1.7, -1.7], [2.2, -1.7], [2.2, 1.7], [-1.7, 1.7], [-1.7, 0.7]]
