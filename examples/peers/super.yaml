format: 1
base: super
parameters:
  super_planner: {visualization_en: false}
  rog_map: {visualization: {enable: false}}
