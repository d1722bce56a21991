# Right result: under 30 s of driving. A long drive ends in a manoeuvre of centimetres.
# The map is one of the public sets, and the test adds it.
robot: {model: car, wheelbase: 0.6, max_speed: 1.5, max_steer: 0.6, footprint: [[-0.15, -0.25], [0.75, -0.25], [0.75, 0.25], [-0.15, 0.25]]}
start: [2.477, 6.803, -1.468]
goal: {position: [31.609, 9.592], heading: -2.569}
