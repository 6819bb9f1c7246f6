description: Flight through the forest with no survey, against the speed limit and the sensor's noise.
parts:
  navigation:
    title: Navigation
    set: [task=navigate, figures=false]
    vary:
      limits.v_max: [2, 4, 6]
      noise:
        none: [sensor=depth]
        stereo: [sensor=depth_noisy]
        triple: [sensor=depth_noisy, sensor.noise=0.006]
      env.route: [1, 2, 3]
    tables:
      Navigation:
        - success_rate
        - collision_rate
        - flight/duration_s
        - flight/min_clearance_m
        - flight/tracking_rmse_m
        - plan/replans
    charts: [success_rate, collision_rate, flight/duration_s]
