# A plant of 70 × 36 m. Its buildings and tanks rise above the bounds.
format: 1
meshes:
  - path: ../assets/worlds/industrial.ply
bounds: [[0, 0, 0], [70, 36, 5.5]]
start: [2, 18, 1.6]
goal: [68, 18, 1.6]
