description: >-
  100 flights with no survey in field conditions: a noisy and late camera, a late controller with a wrong model,
  gusts and a drifting estimate. Each layout and route draws its own errors.
parts:
  field:
    title: Field conditions
    set: [task=navigate, conditions=field, figures=false, 'seed=\${env.layout}0\${env.route}']
    vary:
      env: [forest, garage, industrial, warehouse]
      env.layout: [1, 2, 3, 4, 5]
      env.route: [1, 2, 3, 4, 5]
    tables:
      Outcome: [success_rate, collision_rate, flight/near_misses, flight/min_clearance_m, flight/goal_error_m]
      Pace: [flight/duration_s, flight/path_m, flight/mean_speed_mps, flight/rms_jerk]
      Error: [flight/control_rmse_m, flight/drift_m, flight/tracking_rmse_m]
    charts: [success_rate, collision_rate]
