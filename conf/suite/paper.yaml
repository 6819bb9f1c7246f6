description: >-
  The tables and the 2D figure of Stanley, Dai et al., "From Distances to Trajectories", under its protocol and
  with its values beside ours. Worlds, routes, hardware, controller and code are ours: compare orderings, not
  values. The paper states neither its F1 threshold nor its resolutions, clearance and limits; we use our
  defaults, and score only surface that the sensor saw. Our optimiser prunes bubbles, and the rule that places
  the baselines' is our reading: docs/planning.md says what both do to the corridor columns. In 2D, speed-ups,
  savings and length ratios are Bubble*'s against A*, with each search timed without its corridor. Three of the
  tables cannot be regenerated. The mesh metrics on Newer College, and the gains over other SDF mappers there
  and on Replica, need those data sets and four other mappers (H2-Mapping, PIN-SLAM, HIO-SDF, Voxblox). The real
  flight needs a quadrotor with a Jetson.
parts:
  mapping:  # the runs of suite=mapping, so reuse= spares them
    title: Mapping in simulation
    set: [task=map, figures=false]
    vary:
      env: [forest, garage, industrial, warehouse]
      mapper: [oren, octomap, nearest, tsdf]
      task.alignment: [1, 2, 3]
    tables:
      Surface, at a threshold of 0.1 m: [map/precision, map/recall, map/f1]
      Update rate (octomap is our own grid, which is far faster than the paper's library): [map/update_hz]
    charts: [map/update_hz]
    compare:
      - {of: {mapper: oren}, over: {mapper: octomap}, metrics: [map/precision, map/recall, map/f1, map/update_hz]}
    published:
      - source: paper
        of: {env: warehouse, mapper: oren}
        values: {map/precision: '0.672', map/recall: '0.884', map/f1: '0.764'}
      - source: paper
        of: {env: warehouse, mapper: octomap}
        values: {map/precision: '0.780', map/recall: '0.629', map/f1: '0.696'}
      - source: paper
        of: {env: garage, mapper: oren}
        values: {map/precision: '0.862', map/recall: '0.911', map/f1: '0.886'}
      - source: paper
        of: {env: garage, mapper: octomap}
        values: {map/precision: '0.888', map/recall: '0.819', map/f1: '0.852'}
      - source: paper
        of: {env: forest, mapper: oren}
        values: {map/precision: '0.652', map/recall: '0.948', map/f1: '0.773'}
      - source: paper
        of: {env: forest, mapper: octomap}
        values: {map/precision: '0.900', map/recall: '0.384', map/f1: '0.539'}
      - source: paper
        of: {env: industrial, mapper: oren}
        values: {map/precision: '0.556', map/recall: '0.901', map/f1: '0.688'}
      - source: paper
        of: {env: industrial, mapper: octomap}
        values: {map/precision: '0.787', map/recall: '0.646', map/f1: '0.710'}
      - {source: paper, of: {mapper: oren}, values: {map/update_hz: 19.1 to 28.4 over the worlds}}
      - {source: paper, of: {env: forest, mapper: octomap}, values: {map/update_hz: 4 to 10 over OREN's}}
      - {source: paper, of: {env: garage, mapper: octomap}, values: {map/update_hz: 4 to 10 over OREN's}}
      - {source: paper, of: {env: industrial, mapper: octomap}, values: {map/update_hz: about 1 over OREN's}}
      - {source: paper, of: {env: warehouse, mapper: octomap}, values: {map/update_hz: about 1 over OREN's}}
  planning:
    title: Planning in 3D
    shared_map: true
    # The paper plans on the SDF alone. Keeping out of unseen space makes a query dearer, most of all for A*.
    set: [figures=false, unknown=free]
    vary:
      env: [industrial, forest]
      planner: [bubblestar_paper, astar_paper, rrt_paper, rrtstar_paper]
      env.route: [0, 1, 2, 3, 4]
    tables:
      Planning in 3D, times: [plan/search_ms, plan/optimize_ms, plan/total_ms]
      Planning in 3D, paths and corridors:
        [plan/path_m, flight/tracking_rmse_m, corridor/bubbles, corridor/mean_radius_m]
      Planning in 3D, what the paper leaves out: [plan/queries, plan/corridor_ms, plan/pieces, plan/target_met, flight/duration_s]
    charts: [plan/total_ms, corridor/bubbles]
    compare: &against_bubblestar
      - over: {planner: bubblestar_paper}
        metrics: [plan/total_ms, plan/optimize_ms, plan/queries, plan/path_m, corridor/bubbles, corridor/mean_radius_m]
    published:
      - source: paper
        of: {env: industrial, planner: bubblestar_paper}
        values: {plan/search_ms: 485, plan/optimize_ms: 523, plan/total_ms: 1008, plan/path_m: '86.0',
          flight/tracking_rmse_m: '0.291', corridor/bubbles: 82, corridor/mean_radius_m: '1.08'}
      - source: paper
        of: {env: industrial, planner: astar_paper}
        values: {plan/search_ms: 223, plan/optimize_ms: 1005, plan/total_ms: 1228, plan/path_m: '90.3',
          flight/tracking_rmse_m: '0.297', corridor/bubbles: 164, corridor/mean_radius_m: '0.55'}
      - source: paper
        of: {env: industrial, planner: rrt_paper}
        values: {plan/search_ms: 2, plan/optimize_ms: 6068, plan/total_ms: 6069, plan/path_m: '102.5',
          flight/tracking_rmse_m: '0.327', corridor/bubbles: 82, corridor/mean_radius_m: '1.17'}
      - source: paper
        of: {env: industrial, planner: rrtstar_paper}
        values: {plan/search_ms: 5079, plan/optimize_ms: 927, plan/total_ms: 6006, plan/path_m: '85.4',
          flight/tracking_rmse_m: '0.314', corridor/bubbles: 123, corridor/mean_radius_m: '0.69'}
      - source: paper
        of: {env: forest, planner: bubblestar_paper}
        values: {plan/search_ms: 298, plan/optimize_ms: 3478, plan/total_ms: 3776, plan/path_m: '87.2',
          flight/tracking_rmse_m: '0.274', corridor/bubbles: 311, corridor/mean_radius_m: '0.30'}
      - source: paper
        of: {env: forest, planner: astar_paper}
        values: {plan/search_ms: 466, plan/optimize_ms: 3687, plan/total_ms: 4152, plan/path_m: '89.5',
          flight/tracking_rmse_m: '0.265', corridor/bubbles: 341, corridor/mean_radius_m: '0.27'}
      - source: paper
        of: {env: forest, planner: rrt_paper}
        values: {plan/search_ms: 2931, plan/optimize_ms: 3056, plan/total_ms: 5987, plan/path_m: '90.1',
          flight/tracking_rmse_m: '0.281', corridor/bubbles: 348, corridor/mean_radius_m: '0.27'}
      - source: paper
        of: {env: forest, planner: rrtstar_paper}
        values: {plan/search_ms: 5050, plan/optimize_ms: 5318, plan/total_ms: 10368, plan/path_m: '94.7',
          flight/tracking_rmse_m: '0.324', corridor/bubbles: 328, corridor/mean_radius_m: '0.28'}
  dense_forest:  # its clutter was chosen to give Bubble* about the paper's corridor, so that agreement proves nothing
    title: Planning in a forest as dense as the paper's
    shared_map: true
    set: [figures=false, unknown=free, env=forest, env.clutter=2]
    vary:
      planner: [bubblestar_paper, astar_paper, rrt_paper, rrtstar_paper]
      env.route: [0, 1, 2, 3, 4]
    tables:
      Dense forest, times: [plan/search_ms, plan/optimize_ms, plan/total_ms, plan/target_met]
      Dense forest, paths and corridors, with its clutter chosen for Bubble*'s to match:
        [plan/path_m, flight/tracking_rmse_m, corridor/bubbles, corridor/mean_radius_m]
    compare: *against_bubblestar
    published:
      - source: paper
        of: {planner: bubblestar_paper}
        values: {plan/search_ms: 298, plan/optimize_ms: 3478, plan/total_ms: 3776, plan/path_m: '87.2',
          flight/tracking_rmse_m: '0.274', corridor/bubbles: 311, corridor/mean_radius_m: '0.30'}
      - source: paper
        of: {planner: astar_paper}
        values: {plan/search_ms: 466, plan/optimize_ms: 3687, plan/total_ms: 4152, plan/path_m: '89.5',
          flight/tracking_rmse_m: '0.265', corridor/bubbles: 341, corridor/mean_radius_m: '0.27'}
      - source: paper
        of: {planner: rrt_paper}
        values: {plan/search_ms: 2931, plan/optimize_ms: 3056, plan/total_ms: 5987, plan/path_m: '90.1',
          flight/tracking_rmse_m: '0.281', corridor/bubbles: 348, corridor/mean_radius_m: '0.27'}
      - source: paper
        of: {planner: rrtstar_paper}
        values: {plan/search_ms: 5050, plan/optimize_ms: 5318, plan/total_ms: 10368, plan/path_m: '94.7',
          flight/tracking_rmse_m: '0.324', corridor/bubbles: 328, corridor/mean_radius_m: '0.28'}
  search2d:
    title: Search in 2D, a point
    measure: paper2d
    set: [measure.pairs=1000, measure.point=true]
    vary:
      measure.refine: [1, 2, 4, 8]
    tables:
      Search in 2D, a point: &search2d
        - search/resolution_m
        - search/clear_share
        - search/bubblestar_paper_alone_ms
        - search/astar_paper_alone_ms
        - search/astar_paper_alone_speedup
        - search/astar_paper_queries_saved
        - search/astar_paper_length_ratio
        - search/astar_paper_shorter
    compare: []
    published: &claims
      - source: paper
        values:
          search/astar_paper_alone_speedup: about 10
          search/astar_paper_queries_saved: 0.91 to 0.99
          search/astar_paper_shorter: 0
  search2d_clearance:
    title: Search in 2D, with the clearance
    measure: paper2d
    set: [measure.pairs=1000, measure.point=false]
    vary:
      measure.refine: [1, 2, 4, 8]
    tables:
      Search in 2D, with the clearance: *search2d
    compare: []
    published: *claims
