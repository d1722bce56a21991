robot: {model: unicycle, max_speed: 0.5, max_turn_rate: 1.5, radius: 0.15}
start: [1.5,3,0]
goal: [4.5,3]
obstacles: [{file: grey_as_free.map.yml}]
