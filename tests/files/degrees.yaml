robot: {model: unicycle, radius: 0.3}
start: [0, 30, 0]
goal: [100, 30]
obstacles:
  - file: degrees.geojson
