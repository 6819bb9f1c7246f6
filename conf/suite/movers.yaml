description: 40 flights with no survey and the noisy camera, each crossed by ten walkers and balls.
parts:
  movers:
    title: Moving obstacles
    set: [task=navigate, sensor=depth_noisy, env.movers=10, task.keep_map=false, figures=false, 'seed=\${env.route}']
    vary:
      env: [forest, garage, industrial, warehouse]
      env.route: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    tables:
      Moving obstacles:
        [success_rate, collision_rate, flight/near_misses, flight/min_clearance_m, flight/duration_s, plan/emergency_stops, map/ghost_s]
    charts: [success_rate, collision_rate]
    targets:
      - {what: Arrival rate, metric: success_rate, at_least: 0.95}
