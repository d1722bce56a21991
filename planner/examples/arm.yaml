# A six-joint arm takes its hand from one compartment of a shelf to the one above and across.
format: 1
robot: {urdf: arm.urdf}
start: [-0.3, 0.7, 1.6, 0, -0.73, 0]
goal: {link: tool, position: [0.66, 0.2, 0.6], quaternion: [0, 0.7071, 0, 0.7071]}
objective: {length: 1}
obstacles:
  - box: {center: [0.3, 0, -0.05], size: [1.2, 1.2, 0.04], name: table}
  - box: {center: [0.7, 0, 0.12], size: [0.3, 0.8, 0.02], name: bottom board}
  - box: {center: [0.7, 0, 0.45], size: [0.3, 0.8, 0.02], name: middle board}
  - box: {center: [0.7, 0, 0.78], size: [0.3, 0.8, 0.02], name: top board}
  - box: {center: [0.7, -0.41, 0.38], size: [0.3, 0.02, 0.82], name: right side}
  - box: {center: [0.7, 0, 0.45], size: [0.3, 0.02, 0.64], name: divider}
  - box: {center: [0.7, 0.41, 0.38], size: [0.3, 0.02, 0.82], name: left side}
