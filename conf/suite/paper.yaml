description: >-
  The tables and figures of Stanley, Dai et al., "From Distances to Trajectories", under its protocol and with
  its values beside ours. Worlds, routes, hardware, controller and code are ours: compare orderings, not values.
  The paper's methods are oren_paper, the planners named _paper, and minco_paper; oren and oren_online are our
  variants. The paper states neither its F1 threshold nor its grid, clearance and limits; we use our defaults, and
  score only surface that the sensor saw. Plans are made on oren_paper with the leaves and rays of the authors'
  garage configuration and with mapper.targets=map, a remedy of ours that leaves the cost of a query as it is;
  the part flights shows what it changes, and the loop flies the README's line. Our optimiser prunes bubbles, and
  the rule that places the baselines' is our reading:
  docs/bubblestar.md says what both do to the corridor columns. In 2D, speed-ups, savings and length
  ratios are Bubble*'s against A*, with each search timed without its corridor. The mesh metrics on Newer College,
  and the gains over other SDF mappers there and on Replica, cannot be regenerated: they need those data sets and
  four other mappers (H2-Mapping, PIN-SLAM, HIO-SDF, Voxblox). The real flight is simulated here.
parts:
  interpolation:
    title: Interpolation in 2D, from exact vertices
    measure: interpolation
    vary:
      measure.spacing: [1, 2, 4]
      measure.obstacles: [1, 4]
      seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    tables:
      Interpolation in 2D:
        [interpolation/paper_mae_m, interpolation/plain_mae_m, interpolation/error_ratio, interpolation/half_mae_m]
      Its largest errors: [interpolation/paper_max_m, interpolation/plain_max_m]
    compare: []
    published:
      - {source: paper, values: {interpolation/error_ratio: under 1}}
  mapping:  # the runs of suite=mapping, so reuse= spares them
    title: Mapping in simulation
    set: [task=map, figures=false]
    vary:
      env: [forest, garage, industrial, warehouse]
      mapper:
        oren_paper: [mapper=oren_paper]
        octomap: [mapper=octomap]
        oren: [mapper=oren]
        oren_online: [mapper=oren, mapper.seeded=false]
        nearest: [mapper=nearest]
        tsdf: [mapper=tsdf]
      task.alignment: [1, 2, 3]
    tables:
      Surface, at a threshold of 0.1 m: [map/precision, map/recall, map/f1]
      Mesh metrics: [map/completion_m, map/completion_ratio, map/accuracy_m, map/chamfer_m]
      SDF error: [map/sdf_mae_m, map/sdf_mae_near_m, map/sdf_mae_far_m, map/overestimate_p99_m]
      Gradient error: [map/gradient_mae_rad, map/gradient_mae_near_rad, map/gradient_mae_far_rad]
      Update rate (octomap is our own grid, which is far faster than the paper's library): [map/update_hz]
    charts: [map/update_hz]
    meshes: true
    compare:
      - of: {mapper: oren_paper}
        over: {mapper: octomap}
        metrics: [map/precision, map/recall, map/f1, map/update_hz]
    published:
      - source: paper
        of: {env: warehouse, mapper: oren_paper}
        values: {map/precision: '0.672', map/recall: '0.884', map/f1: '0.764'}
      - source: paper
        of: {env: warehouse, mapper: octomap}
        values: {map/precision: '0.780', map/recall: '0.629', map/f1: '0.696'}
      - source: paper
        of: {env: garage, mapper: oren_paper}
        values: {map/precision: '0.862', map/recall: '0.911', map/f1: '0.886'}
      - source: paper
        of: {env: garage, mapper: octomap}
        values: {map/precision: '0.888', map/recall: '0.819', map/f1: '0.852'}
      - source: paper
        of: {env: forest, mapper: oren_paper}
        values: {map/precision: '0.652', map/recall: '0.948', map/f1: '0.773'}
      - source: paper
        of: {env: forest, mapper: octomap}
        values: {map/precision: '0.900', map/recall: '0.384', map/f1: '0.539'}
      - source: paper
        of: {env: industrial, mapper: oren_paper}
        values: {map/precision: '0.556', map/recall: '0.901', map/f1: '0.688'}
      - source: paper
        of: {env: industrial, mapper: octomap}
        values: {map/precision: '0.787', map/recall: '0.646', map/f1: '0.710'}
      - {source: paper, of: {mapper: oren_paper}, values: {map/update_hz: 19.1 to 28.4 over the worlds}}
      - {source: paper, of: {env: forest, mapper: octomap}, values: {map/update_hz: 4 to 10 over OREN's}}
      - {source: paper, of: {env: garage, mapper: octomap}, values: {map/update_hz: 4 to 10 over OREN's}}
      - {source: paper, of: {env: industrial, mapper: octomap}, values: {map/update_hz: about 1 over OREN's}}
      - {source: paper, of: {env: warehouse, mapper: octomap}, values: {map/update_hz: about 1 over OREN's}}
  leaves:
    title: The leaves and rays of the authors' configurations for their own worlds
    set: [task=map, figures=false, mapper=oren_paper, mapper.rays=10480]
    vary:
      env: [forest, garage, industrial, warehouse]
      mapper.resolution: [0.2, 0.4]
    tables:
      Larger leaves: [map/sdf_mae_m, map/overestimate_p99_m, map/precision, map/recall, map/f1, map/update_hz]
  flights:
    title: The paper's whole system, as published and with each of our remedies
    shared_map: true
    set: [figures=false, mapper=oren_paper, mapper.resolution=0.2, mapper.rays=10480, planner=bubblestar_paper,
      optimizer=minco_paper]
    vary:
      env: [forest, garage, industrial, warehouse]
      mapper:
        published: []
        bounded: [mapper.bounded=true]  # the README's line
        map_targets: [mapper.targets=map]
      env.route: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    tables:
      Flights: [success_rate, collision_rate, flight/min_clearance_m, plan/path_m, flight/duration_s]
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0, of: {mapper: bounded}}
      - {what: Success rate, metric: success_rate, at_least: 0.9, of: {mapper: bounded}}
  planning:
    title: Planning in 3D
    shared_map: true
    # The paper plans on the SDF alone. Keeping out of unseen space makes a query dearer, most of all for A*.
    set: [figures=false, unknown=free, mapper=oren_paper, mapper.resolution=0.2, mapper.rays=10480, mapper.targets=map,
      optimizer=minco_paper]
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
  spacing:
    title: The grid's spacing, which the paper does not state
    shared_map: true
    set: [figures=false, task.keep_map=false, unknown=free, optimizer=minco_paper]
    vary:
      env: [industrial, forest]
      mapper:  # oren_paper's field jumps, which leaves A* few corridors, so ours is here too
        oren_paper: [mapper=oren_paper, mapper.resolution=0.2, mapper.rays=10480, mapper.targets=map]
        oren: [mapper=oren]
      planner.resolution: [0.1, 0.2, 0.3, 0.4]
      planner: [bubblestar_paper, astar_paper]
      env.route: [0, 1, 2, 3, 4]
    tables:
      Spacing: [success_rate, plan/search_ms, plan/optimize_ms, plan/total_ms, plan/path_m, corridor/bubbles, corridor/mean_radius_m]
    compare: *against_bubblestar
  dense_forest:  # its clutter was chosen to give Bubble* about the paper's corridor, so that agreement proves nothing
    title: Planning in a forest as dense as the paper's
    shared_map: true
    set: [figures=false, unknown=free, mapper=oren_paper, mapper.resolution=0.2, mapper.rays=10480, mapper.targets=map,
      optimizer=minco_paper, env=forest, env.clutter=2]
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
  loop:
    title: A loop of three legs indoors, in field conditions
    # As in the paper, the vehicle circles to map. The automatic survey is so long that drift makes it collide.
    set: [figures=false, mapper=oren_paper, mapper.resolution=0.2, mapper.rays=10480, mapper.bounded=true,
      optimizer=minco_paper, planner=bubblestar_paper, conditions=field, limits.v_max=2, env=warehouse,
      'env.bounds=[[42,0,0],[56,11.5,2]]', 'env.start=[44,5.5,1.2]', 'env.via=[[54,5.5,1.2],[49,10,1.2]]',
      'env.goal=[44,5.5,1.2]', 'env.survey=[[54,5.5,1.2],[49,10,1.2],[44,5.5,1.2],[49,10,1.2],[54,5.5,1.2]]']
    vary:
      seed: [0, 1, 2, 3, 4]
    tables:
      The loop, times: [success_rate, plan/search_ms, plan/optimize_ms, plan/total_ms, plan/pieces, plan/duration_s]
      The loop, clearances (ours are from the centre of a vehicle of radius 0.2 m, and the paper's from the hull):
        [plan/min_clearance_m, flight/min_clearance_m, flight/clearance_p5_m, flight/clearance_median_m]
    published:
      - source: paper
        values: {plan/search_ms: '76.96', plan/optimize_ms: '142.33', plan/total_ms: '219.30', plan/pieces: 39,
          plan/duration_s: '17.38', plan/min_clearance_m: '0.313', flight/min_clearance_m: '0.169',
          flight/clearance_p5_m: '0.297', flight/clearance_median_m: '0.804'}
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
