task:
  name: plan
  survey_s: 2.0
  timeout_s: null
  latency: fixed
  delay_s: 0.1
  holdout_every: 5
env:
  name: file
  path: room.yaml
  start: null
  goal:
  - 4.5
  - 3.0
  - 1.5
  via: null
  bounds: null
  units: null
  up: null
  layout: 0
  route: 0
mapper:
  name: octomap
  resolution: 0.2
  hit: 0.7
  miss: 0.4
  clamp_min: 0.1192
  clamp_max: 0.971
  max_range: null
  denoise: false
planner:
  name: bubblestar
  resolution: 0.1
  weight: 1.0
  coarsen: null
  taut: true
sensor:
  kind: depth
  width: 64
  height: 48
  fov_deg: 87.0
  min_range: 0.1
  max_range: 8.0
  rate_hz: 5
  noise: 0.0
  disparity_step: 0.0
  dropout: 0.0
  flying_pixels: 0.0
vehicle:
  mass: 1.0
  radius: 0.2
  thrust_to_weight: 3.0
  motor_lag_s: 0.03
  drag: 0.3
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
logger:
  name: local
  project: simharness
  entity: null
  group: null
unknown: blocked
seed: 0
imports: []
threads: 1
figures: false
record: false
overwrite: false
