# Right result: at most 5 changes of gear, and no shuffles of a centimetre.
robot: {model: car, wheelbase: 2.7, max_speed: 2, max_accel: 1, max_steer: 0.6, max_steer_rate: 0.5, footprint: [[-0.9,-0.9],[3.6,-0.9],[3.6,0.9],[-0.9,0.9]]}
start: [0,0,0]
goal: {position: [12,3], heading: 0}
obstacles:
 - box: {center: [-3.17,0], size: [4.5,1.8]}
 - box: {center: [6.8,0], size: [4.5,1.8]}
 - box: {center: [0,-1.6], size: [40,1]}
