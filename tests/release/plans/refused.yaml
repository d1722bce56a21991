status: invalid_start
message: at the start, the body is 0.7 deep in obstacles[0] (circle at 2, 0.2)
cost: null
feasible: 0
start: []
goal: []
num_states: 0
states: []
num_actions: 0
actions: []
times: []
