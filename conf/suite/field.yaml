description: >-
  300 flights with no survey in field conditions: a noisy and late camera, a late controller with a wrong model,
  gusts and a drifting estimate. Each layout and route draws its own errors. Then 20 of them again, charged the time
  that mapping and planning really take: run those one at a time, on an idle machine.
parts:
  field:
    title: Field conditions
    set: [task=navigate, conditions=field, task.keep_map=false, figures=false, 'seed=\${env.layout}0\${env.route}']
    vary:
      env: &worlds [forest, garage, industrial, warehouse]
      env.layout: &layouts [1, 2, 3, 4, 5]
      env.route: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 21, 22, 23, 24, 25]
    tables:
      Outcome: [success_rate, collision_rate, flight/near_misses, flight/min_clearance_m, flight/goal_error_m]
      Pace: [flight/duration_s, flight/path_m, flight/mean_speed_mps, flight/rms_jerk]
      Error: [flight/control_rmse_m, flight/drift_m, flight/tracking_rmse_m]
      Trouble: [plan/emergency_stops, plan/unsafe_s, plan/looks]
    charts: [success_rate, collision_rate]
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
      - {what: Arrival rate, metric: success_rate, at_least: 0.99}
  measured:
    title: With measured latency
    set:
      [task=navigate, conditions=field, task.latency=measured, env.route=1, task.keep_map=false, figures=false, 'seed=\${env.layout}01']
    vary:
      env: *worlds
      env.layout: *layouts
    tables:
      With measured latency:
        [success_rate, collision_rate, flight/duration_s, plan/total_ms, plan/total_p99_ms, plan/late, map/dropped_frames]
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
      - {what: 99th percentile replan (ms), metric: plan/total_p99_ms, at_most: 50}
