description: >-
  Every planner on the same OREN map of each world. astar has Bubble*'s grid, weight and shortcuts;
  the plain ones are as published: the fine grid alone, a weight of 1 and no tautening.
parts:
  planning:
    title: Planning
    shared_map: true
    set: [figures=false]
    vary:
      env: [forest, garage, industrial, warehouse]
      planner:
        bubblestar: [planner=bubblestar]
        astar: [planner=astar, planner.coarsen=null, planner.taut=true]
        plain_bubblestar:
          [planner=bubblestar, planner.weight=1, planner.coarsen=1, planner.taut=false, planner.squeeze=false]
        plain_astar: [planner=astar, planner.weight=1, planner.coarsen=1, planner.taut=false]
        rrt: [planner=rrt]
        rrtstar: [planner=rrtstar]
      env.route: [0, 1, 2]
    tables:
      Planning:
        - plan/search_ms
        - plan/optimize_ms
        - plan/total_ms
        - plan/queries
        - plan/path_m
        - flight/tracking_rmse_m
        - corridor/bubbles
        - corridor/mean_radius_m
    charts: [plan/total_ms, plan/queries, plan/path_m]
    targets:
      - {what: Tracking RMSE (m), metric: flight/tracking_rmse_m, at_most: 0.05, of: {planner: bubblestar}}
      - {what: Queries over A*'s, metric: plan/queries, at_most: 0.1, of: {planner: bubblestar}, over: {planner: astar}}
      - {what: Path over A*'s, metric: plan/path_m, at_most: 1, of: {planner: bubblestar}, over: {planner: astar}}
      - what: Queries over A*'s, both plain
        metric: plan/queries
        at_most: 0.1
        of: {planner: plain_bubblestar}
        over: {planner: plain_astar}
      - what: Path over A*'s, both plain
        metric: plan/path_m
        at_most: 1
        of: {planner: plain_bubblestar}
        over: {planner: plain_astar}
