description: >-
  Every planner on the same OREN map of each world, with its corridor built in the same way. astar_matched has
  Bubble*'s grid, weight and shortcuts, and rrt_taut its tautening. suite=paper has the planners as published.
parts:
  planning:
    title: Planning
    shared_map: true
    set: [figures=false]
    vary:
      env: [forest, garage, industrial, warehouse]
      planner:
        bubblestar: [planner=bubblestar]
        astar_matched: [planner=astar_matched]
        rrt: [planner=rrt]
        rrt_taut: [planner=rrt, planner.taut=true]
        rrtstar: [planner=rrtstar]
      env.route: [0, 1, 2, 3, 4]
    spare:
      planner:
        astar: [planner=astar, planner.coarsen=null, planner.taut=true]
        rrtstar_taut: [planner=rrtstar, planner.taut=true]
        plain_bubblestar:
          [planner=bubblestar, planner.weight=1, planner.coarsen=1, planner.taut=false, planner.squeeze=false]
        plain_astar: [planner=astar, planner.weight=1, planner.coarsen=1, planner.taut=false]
    tables:
      Planning time: [plan/search_ms, plan/corridor_ms, plan/optimize_ms, plan/total_ms, plan/queries]
      Path and flight:
        [plan/path_m, flight/duration_s, flight/tracking_rmse_m, corridor/bubbles, corridor/mean_radius_m]
    charts: [plan/total_ms, plan/queries, plan/path_m]
    compare:
      - over: {planner: bubblestar}
        metrics: [plan/search_ms, plan/total_ms, plan/queries, plan/path_m, flight/duration_s]
