# 92 × 30 m of forest. The bounds keep the vehicle under the crowns.
format: 1
meshes:
  - path: ../assets/worlds/forest.ply
bounds: [[0, 0, -0.4], [92, 30, 4]]
start: [2, 15, 1.6]
goal: [90, 15, 1.6]
