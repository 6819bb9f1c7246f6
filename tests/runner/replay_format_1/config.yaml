task:
  name: navigate
  survey_s: null
  timeout_s: 1.0
  latency: fixed
  delay_s: 0.1
  holdout_every: 5
  alignment: 0
  threshold_m: null
  keep_map: false
env:
  name: file
  path: room.yaml
  start: null
  goal: null
  via: null
  bounds: null
  units: null
  up: null
  layout: 0
  route: 0
  clutter: 1.0
  movers: 0
  mover_speed: 1.5
mapper:
  name: octomap
  resolution: 0.1
  hit: 0.7
  miss: 0.4
  clamp_min: 0.1192
  clamp_max: 0.971
  max_range: null
  denoise: false
planner:
  name: bubblestar
  resolution: 0.1
  weight: null
  coarsen: null
  taut: true
  squeeze: true
navigator:
  name: replanning
optimizer:
  name: minco
controller:
  name: geometric
  bandwidth: 25.0
sensor:
  kind: depth
  width: 32
  height: 24
  fov_deg: 87.0
  min_range: 0.1
  max_range: 3.0
  rate_hz: 5
  noise: 0.0
  disparity_step: 0.0
  dropout: 0.0
  flying_pixels: 0.0
  range_noise: 0.0
  blank_patches: 0.0
  blank_sky: false
  latency_s: 0.0
  tilt: 0.0
  elevation_deg: 0.0
vehicle:
  mass: 1.0
  radius: 0.2
  thrust_to_weight: 3.0
  motor_lag_s: 0.03
  drag: 0.3
  inertia: null
  arm: null
  torque_per_thrust: null
  urdf: null
limits:
  clearance: 0.35
  v_max: 4.0
  a_max: 6.0
disturbances:
  wind:
  - 0.0
  - 0.0
  - 0.0
  gust: 0.0
  drift: 0.0
  yaw_drift: 0.0
  drift_rate: 0.0
  position_noise: 0.0
  velocity_noise: 0.0
  attitude_noise: 0.0
  control_latency_s: 0.0
  body_drag: 0.0
  mass_error: 0.0
  thrust_error: 0.0
  inertia_error: 0.0
  drag_error: 0.0
conditions:
  name: ideal
  applied: ideal
logger:
  name: local
  project: simharness
  entity: null
  group: null
unknown: blocked
seed: 0
imports: []
threads: 1
figures: true
record: true
overwrite: false
