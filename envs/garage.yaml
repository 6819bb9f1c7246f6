# Two levels of 42 × 26 m. The route goes from the lower one up the ramp, to end above its start.
format: 1
meshes:
  - path: ../assets/worlds/garage.ply
bounds: [[0, 0, 0], [42, 26, 6.5]]
start: [39, 8, 1.3]
goal: [40, 7, 4.7]
