# Waypoints, zones, traffic and manners.
robot: {model: unicycle2, radius: 0.3}
start: [0, 0, 0]
goal: {position: [8, 6], heading: 1.57, tolerance: 0.5, heading_tolerance: 0.03, speed: any}
waypoints:
  - [2, 2]
  - {position: [4, -2], heading: 0, tolerance: 0.2, stop: true}
zones:
  - {box: {center: [5, 0], size: [2, 4]}, max_speed: 0.3, name: door}
obstacles:
  - circle: {center: [0, 0], radius: 0.3}
    path: [[0, 2, 5], [4, 2, 0], [9, 7, 0]]
objective: {time: 1, reverse: 1, gear_changes: 2, smoothness: 0.1, clearance: 0.5, manners: true}
recover: true
