description: 30 routes through the forest with no survey and a LiDAR, at up to 12 m/s and 20 m/s².
parts:
  fast:
    title: Fast flight
    set: [task=navigate, env=forest, sensor=lidar, limits.v_max=12, limits.a_max=20, task.keep_map=false, figures=false]
    vary:
      env.route: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40]
    tables:
      Fast flight:
        [success_rate, collision_rate, flight/mean_speed_mps, flight/max_speed_mps, flight/min_clearance_m, flight/tracking_rmse_m]
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
      - {what: Mean speed (m/s), metric: flight/mean_speed_mps, at_least: 7.4}
