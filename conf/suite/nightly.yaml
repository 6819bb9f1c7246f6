description: Some of each suite, to compare with a baseline.
timeout_s: 900
parts:
  mapping:
    title: Mapping, on 15 s of survey
    set: [task=map, task.survey_s=15, figures=false]
    vary:
      env: [industrial]
      sensor: [depth, depth_noisy]
      mapper: [oren, octomap]
    charts: [map/sdf_mae_m, map/update_hz]
  planning:
    title: Planning on OREN's map of the forest
    shared_map: true
    set: [figures=false]
    vary:
      planner:
        bubblestar: [planner=bubblestar, figures=true]
        astar: [planner=astar, planner.coarsen=null, planner.taut=true]
        rrt: [planner=rrt]
        rrtstar: [planner=rrtstar]
    charts: [plan/total_ms]
  worlds:
    title: Planning on the true field
    set: [mapper=truth, figures=false]
    vary:
      env: [garage, industrial, warehouse]
  search2d:
    title: Search in 2D
    measure: search2d
    set: [measure.pairs=200, measure.refine=2]
    tables:
      Search in 2D: [search/bubblestar_ms, search/astar_ms, search/astar_queries_saved, search/astar_length_ratio]
  navigation:
    title: Navigation with the noisy camera
    set: [task=navigate, sensor=depth_noisy, env.route=1, figures=false]
    vary:
      env: [forest, warehouse]

# Timings (_ms, _hz) are first scaled by how fast this machine did a fixed reference task.
tolerances:
  map/f1: {absolute: 0.01, higher_is_better: true}
  map/sdf_mae_m: {absolute: 0.001, relative: 0.1}
  map/memory_mb: {relative: 0.3}
  map/update_hz: {relative: 0.4, higher_is_better: true}
  plan/total_ms: {absolute: 30, relative: 1.0}
  plan/queries: {relative: 0.5}
  plan/path_m: {relative: 0.15}
  flight/duration_s: {relative: 0.25}
  flight/tracking_rmse_m: {absolute: 0.01}
  flight/min_clearance_m: {absolute: 0.1, higher_is_better: true}
  search/bubblestar_ms: {relative: 1.0}
  search/bubblestar_queries: {relative: 0.1}
  search/bubblestar_path_m: {relative: 0.005}
