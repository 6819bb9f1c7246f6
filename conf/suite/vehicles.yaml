description: Each vehicle preset on the first drawn route of each world, with no survey and the noisy camera.
parts:
  vehicles:
    title: Vehicles
    set: [task=navigate, sensor=depth_noisy, env.route=1, task.keep_map=false, figures=false]
    vary:
      vehicle: [quadrotor, crazyflie, hummingbird, racer]
      env: [forest, garage, industrial, warehouse]
    tables:
      Vehicles: [success_rate, flight/near_misses, flight/min_clearance_m, flight/duration_s, plan/looks]
    targets:
      - {what: Arrival rate, metric: success_rate, at_least: 1}
      - {what: Near misses, metric: flight/near_misses, at_most: 0}
