description: Ten drawn routes in each world, flown with no survey and the noisy camera, with a map and without.
parts:
  routes:
    title: Navigation
    set: [task=navigate, mapper=oren, planner=bubblestar, sensor=depth_noisy, figures=false]
    vary:
      env: [forest, garage, industrial, warehouse]
      navigator: [replanning, primitives]
      env.route: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    tables:
      Outcome: [success_rate, collision_rate, flight/min_clearance_m, flight/tracking_rmse_m]
      Pace: [flight/duration_s, flight/mean_speed_mps, plan/replans, plan/total_ms, plan/total_p99_ms]
      From outside: [flight/arrival_s, navigator/compute_ms, flight/over_speed_s, flight/over_acceleration_s]
    charts: [success_rate, flight/mean_speed_mps]
    compare:
      - {over: {navigator: replanning}, metrics: [flight/arrival_s, plan/path_m, navigator/compute_ms]}
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
      - {what: Tracking RMSE (m), metric: flight/tracking_rmse_m, at_most: 0.05}
      - {what: Mean speed (m/s), metric: flight/mean_speed_mps, at_least: 2, of: {env: forest, navigator: replanning}}
      - {what: Flight time (s), metric: flight/duration_s, at_most: 50, of: {env: garage, navigator: replanning}}
      - {what: Median replan (ms), metric: plan/total_ms, at_most: 50, of: {navigator: replanning}}
      - {what: 99th percentile replan (ms), metric: plan/total_p99_ms, at_most: 200, of: {navigator: replanning}}
