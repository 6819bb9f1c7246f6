# Two halls, 56 × 26 m in all. The route ends on the mezzanine.
format: 1
meshes:
  - path: ../assets/worlds/warehouse.ply
bounds: [[0, 0, 0], [56, 26, 6.2]]
start: [2, 24, 1.5]
goal: [54.5, 24.5, 4.5]
