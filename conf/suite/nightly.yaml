description: Some of each suite, to compare with a baseline.
timeout_s: 900
revision: 3
parts:
  mapping:
    title: Mapping, on 8 s of survey with the noisy camera
    set: [task=map, env=industrial, sensor=depth_noisy, task.survey_s=8, figures=false]
    vary:
      mapper: [oren, octomap, nearest]
      task.alignment: [1, 2, 3]
    tables:
      Mapping: [map/sdf_mae_m, map/f1, map/f1_5cm, map/f1_2cm, map/update_hz, map/query_us, map/memory_mb]
    charts: [map/sdf_mae_m, map/update_hz]
  planning:
    title: Planning on OREN's map of the forest
    shared_map: true
    set: [figures=false]
    vary:
      planner:
        bubblestar: [planner=bubblestar, figures=true]
        astar_matched: [planner=astar_matched]
    charts: [plan/total_ms]
    tolerances:  # OREN's map differs a little from one processor to another
      plan/queries: {relative: 0.25}
      plan/path_m: {relative: 0.02}
      flight/duration_s: {relative: 0.035}
      flight/min_clearance_m: {absolute: 0.04, higher_is_better: true}
      flight/clearance_p5_m: {absolute: 0.04, higher_is_better: true}
  worlds:
    title: Planning on the true field
    set: [mapper=truth, figures=false]
    vary:
      env: [garage, industrial, warehouse]
  sampling:  # on the true field, because one other answer from a map would grow another tree
    title: Sampling planners on the forest's true field
    set: [mapper=truth, figures=false]
    vary:
      planner: [rrt, rrtstar]
  search2d:
    title: Search in 2D
    measure: search2d
    set: [measure.pairs=200, measure.refine=2]
    tables:
      Search in 2D: [search/bubblestar_ms, search/astar_ms, search/astar_queries_saved, search/astar_length_ratio]
  navigation:
    title: Navigation on the true field
    set: [task=navigate, mapper=truth, sensor.width=80, sensor.height=60, sensor.rate_hz=10, figures=false]
    vary:
      env: [industrial, warehouse]
      env.route: [1, 2, 3]
    tolerances:  # the last bit of one input moves a single flight by several percent, but not the mean of six
      plan/queries: {relative: 0.5, mean: 0.25}
      plan/path_m: {relative: 0.04, mean: 0.015}
      flight/duration_s: {relative: 0.15, mean: 0.03}
      flight/min_clearance_m: {relative: 0.25, mean: 0.08, higher_is_better: true}
      flight/clearance_p5_m: {relative: 0.4, higher_is_better: true}
  noisy:
    title: Navigation with OREN and the noisy camera
    set: [task=navigate, sensor=depth_noisy, env.route=1, figures=false]
    vary:
      env: [forest, warehouse]
    tolerances: &gross  # too dear to repeat, so these catch only gross changes
      map/sdf_mae_m: {relative: 0.2}
      map/sdf_mae_known_m: {relative: 0.2}
      map/f1: {absolute: 0.01, higher_is_better: true}
      map/f1_5cm: {absolute: 0.03, higher_is_better: true}
      map/f1_2cm: {absolute: 0.05, higher_is_better: true}
      map/memory_mb: {relative: 0.3}
      plan/queries: {relative: 0.5}
      plan/path_m: {relative: 0.03}
      flight/duration_s: {relative: 0.15}
      flight/min_clearance_m: {absolute: 0.1, higher_is_better: true}
      flight/clearance_p5_m: {absolute: 0.1, higher_is_better: true}
  hard:
    title: One flight in field conditions, and one among movers
    set: [task=navigate, env=warehouse, env.route=1, figures=false]
    vary:
      flight:
        field: [conditions=field]
        movers: [env.movers=10]
    tolerances:
      <<: *gross
      flight/control_rmse_m: {relative: 0.2}
      flight/tracking_rmse_m: {absolute: 0.002, relative: 0.3}
      map/ghost_s: {absolute: 0.5, relative: 0.5}
  standard:
    title: A slice of the standard benchmark
    set:
      - task=navigate
      - task.rules=strict
      - conditions=field
      - env=course
      - env.layout=1001
      - sensor.rate_hz=15
      - task.keep_map=false
      - task.measure_world=false
      - figures=false
    vary:
      course:  # an easy one of each track, which a harmless change will not turn into a failure
        forest: [env.track=forest, env.level=2, seed=100112, task.timeout_s=17]
        sites: [env.track=sites, env.level=2, seed=100122, task.timeout_s=36]
        tight: [env.track=tight, env.level=2, seed=100132, task.timeout_s=16]
        moving: [env.track=moving, env.level=2, seed=100142, task.timeout_s=14]
        speed: [env.track=speed, env.level=2, seed=100152, limits.v_max=6, limits.a_max=12, task.timeout_s=14.3]
    tolerances:
      <<: *gross
      plan/path_m: {relative: 0.15, mean: 0.05}
      flight/duration_s: {relative: 0.25, mean: 0.1}
      flight/tracking_rmse_m: {absolute: 0.002, relative: 0.3}

# Timings (_ms, _us, _hz) are first scaled by how fast this machine did a fixed reference task.
tolerances:
  map/f1: {absolute: 0.005, higher_is_better: true}
  map/f1_5cm: {absolute: 0.01, higher_is_better: true}
  map/f1_2cm: {absolute: 0.015, higher_is_better: true}
  map/coverage: {absolute: 0.001, higher_is_better: true}
  map/sdf_mae_m: {absolute: 0.0002, relative: 0.04}
  map/sdf_mae_known_m: {absolute: 0.0002, relative: 0.04}
  map/memory_mb: {relative: 0.1}
  map/update_hz: {relative: 0.4, higher_is_better: true}
  map/query_us: {absolute: 0.1, relative: 1.0}
  plan/total_ms: {absolute: 30, relative: 1.0}
  plan/queries: {relative: 0.02}
  plan/path_m: {relative: 0.005}
  flight/duration_s: {relative: 0.01}
  flight/tracking_rmse_m: {absolute: 0.002}
  flight/min_clearance_m: {absolute: 0.01, higher_is_better: true}
  flight/clearance_p5_m: {absolute: 0.01, higher_is_better: true}
  search/bubblestar_ms: {relative: 1.0}
  search/bubblestar_queries: {relative: 0.01}
  search/bubblestar_path_m: {relative: 0.001}
