description: >-
  Each part beside its peer, taking turns on the same input. astar has Bubble*'s grid, weight and
  shortcuts; plain_astar has none, and is compared with plain_bubblestar. Speed-ups,
  savings and length ratios are those of Bubble* against the peer named.
parts:
  camera:
    title: Depth camera
    measure: camera
    set: [sensor.rate_hz=1, measure.frames=60]
    tables:
      Depth camera:
        [camera/ours_ms, camera/ours_iqr_ms, camera/pybullet_ms, camera/pybullet_iqr_ms, camera/speedup, camera/pixels_agreeing]
    targets:
      - {what: Camera's speed over PyBullet's, metric: camera/speedup, at_least: 40}
  stepping:
    title: The Gymnasium environment at 64 × 48, on one core
    measure: stepping
    set: [sensor.width=64, sensor.height=48]
    vary:
      env: [forest, garage, industrial, warehouse]
    tables:
      The Gymnasium environment:
        [stepping/steps_hz, stepping/with_resets_hz, stepping/step_ms, stepping/reset_ms]
    targets:
      - {what: Environment steps a second, metric: stepping/steps_hz, at_least: 5000, of: {env: forest}}
  update:
    title: Map update
    measure: update
    set: [task=map, measure.frames=120]
    vary:
      frames:
        survey: []
        flight: [measure.flight=true]
        flight_hits: [measure.flight=true, measure.misses=false]
        lidar_hits: [sensor=lidar, measure.flight=true, measure.misses=false, measure.frames=30]
      task.alignment: [1, 2, 3]
    tables:
      Map update rate, in the forest: [update/oren_hz, update/octomap_hz, update/nearest_hz, update/library_hz]
      Speed over the OctoMap library's: [update/oren_speedup, update/octomap_speedup, update/nearest_speedup]
      Median time:
        - update/oren_ms
        - update/oren_iqr_ms
        - update/octomap_ms
        - update/octomap_iqr_ms
        - update/library_ms
        - update/library_iqr_ms
    targets:
      - {what: Grid's speed over the library's, metric: update/octomap_speedup, at_least: 20}
      - {what: OREN's speed over the library's, metric: update/oren_speedup, at_least: 10}
      - {what: Grid's rate with the LiDAR (Hz), metric: update/octomap_hz, at_least: 50, of: {frames: lidar_hits}}
      - {what: OREN's rate with the LiDAR (Hz), metric: update/oren_hz, at_least: 30, of: {frames: lidar_hits}}
  maps:  # the runs of suite=mapping, so reuse= spares them
    title: Whole surveys
    set: [task=map, figures=false]
    vary:
      env: [forest, garage, industrial, warehouse]
      mapper: [oren, octomap, nearest, tsdf]
      task.alignment: [1, 2, 3]
    tables:
      Whole surveys: [map/sdf_mae_m, map/update_hz, map/update_p99_ms, map/query_us, map/memory_mb]
    charts: [map/sdf_mae_m]
    targets:
      - {what: OREN's 99th percentile update (ms), metric: map/update_p99_ms, at_most: 33, of: {mapper: oren}}
      - {what: OREN's SDF error (m), metric: map/sdf_mae_m, at_most: 0.015, of: {mapper: oren}}
      - {what: Its error in the forest (m), metric: map/sdf_mae_m, at_most: 0.011, of: {mapper: oren, env: forest}}
      - {what: Its error in the garage (m), metric: map/sdf_mae_m, at_most: 0.007, of: {mapper: oren, env: garage}}
      - {what: Its error in the warehouse (m), metric: map/sdf_mae_m, at_most: 0.007, of: {mapper: oren, env: warehouse}}
      - what: OREN's SDF error over the grid's
        metric: map/sdf_mae_m
        at_most: 0.6
        of: {mapper: oren}
        over: {mapper: octomap}
      - {what: OREN's memory (MB), metric: map/memory_mb, at_most: 250, of: {mapper: oren, env: forest}}
  paper:
    title: The published recipe, compiled and in torch
    measure: training
    set: [task=map, mapper=oren_paper, threads=2]
    tables:
      The published recipe's rate: [training/compiled_hz, training/torch_hz, training/speedup]
      Its accuracy after those frames:
        [training/compiled_sdf_mae_m, training/torch_sdf_mae_m, training/disagreement, training/compiled_f1, training/torch_f1]
    targets:
      - {what: The kernels' speed over torch's, metric: training/speedup, at_least: 25}
      - {what: Their SDF error's difference from torch's, metric: training/disagreement, at_most: 0.05}
  search:
    title: Search on OREN's map
    measure: search
    shared_map: true
    set: [figures=false, measure.routes=5]
    vary:
      env: [forest, garage, industrial, warehouse]
    tables:
      Bubble* against A*:
        - search/bubblestar_ms
        - search/bubblestar_iqr_ms
        - search/astar_ms
        - search/astar_iqr_ms
        - search/astar_speedup
        - search/astar_alone_speedup
        - search/astar_queries_saved
        - search/astar_length_ratio
        - search/with_optimisation_ms
      Bubble* against A*, both plain:
        - search/plain_bubblestar_ms
        - search/plain_astar_ms
        - search/plain_astar_speedup
        - search/plain_astar_queries_saved
        - search/plain_astar_length_ratio
      Bubble* against A*, both as published:
        - search/bubblestar_paper_solved
        - search/bubblestar_paper_alone_ms
        - search/astar_paper_alone_ms
        - search/astar_paper_alone_speedup
        - search/astar_paper_queries_saved
        - search/astar_paper_length_ratio
      Bubble*'s length over OMPL's, given ten times its time:
        - search/bubblestar_solved
        - search/rrtstar_solved
        - search/bitstar_solved
        - search/rrtstar_length_ratio
        - search/bitstar_length_ratio
        - search/rrtstar_taut_length_ratio
        - search/bitstar_taut_length_ratio
    targets:
      - {what: Bubble*'s speed over A*'s, metric: search/astar_speedup, at_least: 10}
      - {what: Share of A*'s queries saved, metric: search/astar_queries_saved, at_least: 0.95}
      - {what: Plain Bubble*'s speed over plain A*'s, metric: search/plain_astar_speedup, at_least: 10}
      - {what: Share of plain A*'s queries saved, metric: search/plain_astar_queries_saved, at_least: 0.95}
      - {what: Path over A*'s, metric: search/astar_length_ratio, at_most: 1}
      - {what: Plain path over plain A*'s, metric: search/plain_astar_length_ratio, at_most: 1}
      - {what: Path over OMPL RRT*'s, metric: search/rrtstar_length_ratio, at_most: 1}
      - {what: Path over OMPL BIT*'s, metric: search/bitstar_length_ratio, at_most: 1}
      - {what: Search and optimisation (ms), metric: search/with_optimisation_ms, at_most: 300, of: {env: forest}}
  latency:
    title: The navigator in a control loop, with background=True
    measure: latency
    set: [task=navigate, sensor=depth_noisy]
    tables:
      The navigator in a control loop:
        - latency/observe_p99_ms
        - latency/observe_max_ms
        - latency/update_p50_ms
        - latency/update_p99_ms
        - latency/update_max_ms
        - latency/step_p99_ms
        - latency/idle_p99_ms
        - latency/dropped_share
    targets:
      - {what: 99th percentile of observe (ms), metric: latency/observe_p99_ms, at_most: 1}
      - {what: 99th percentile of update (ms), metric: latency/update_p99_ms, at_most: 1}
  bridge:
    title: A navigator as a process
    measure: bridge
    targets:
      - {what: Overhead for a frame (ms), metric: bridge/frame_ms, at_most: 0.5}
      - {what: With its four states (ms), metric: bridge/cycle_ms, at_most: 0.5}
  command:
    title: The main command
    measure: command
    targets:
      - {what: The main command (s), metric: command/total_s, at_most: 30}
      - {what: Its start-up (s), metric: command/start_up_s, at_most: 5}
