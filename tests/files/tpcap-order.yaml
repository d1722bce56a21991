robot: {model: car}
start: [0, 0, 0]
goal: [4, 1]
