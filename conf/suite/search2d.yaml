description: >-
  Bubble* against A* on the same pairs in a 2D map. astar has Bubble*'s grid, weight and shortcuts,
  as planner=astar_matched does; plain_astar has none, and is compared with plain_bubblestar. Ratios are
  Bubble*'s over the peer's. A search alone leaves out its corridor. suite=paper has the pair as published.
parts:
  search2d:
    title: Search in 2D
    measure: search2d
    set: [measure.pairs=1000]
    vary:
      measure.refine: [1, 2, 4, 8]
    tables:
      Median time:
        - search/resolution_m
        - search/problems
        - search/bubblestar_solved
        - search/bubblestar_ms
        - search/astar_ms
        - search/plain_bubblestar_ms
        - search/plain_astar_ms
        - search/astar_speedup
        - search/plain_astar_speedup
      Median time of the search alone:
        - search/bubblestar_alone_ms
        - search/astar_alone_ms
        - search/plain_bubblestar_alone_ms
        - search/plain_astar_alone_ms
        - search/astar_alone_speedup
        - search/plain_astar_alone_speedup
      Queries:
        - search/bubblestar_queries
        - search/astar_queries
        - search/plain_bubblestar_queries
        - search/plain_astar_queries
        - search/astar_queries_saved
        - search/plain_astar_queries_saved
      Length, and the pairs on which the peer's path is shorter:
        - search/bubblestar_path_m
        - search/astar_length_ratio
        - search/plain_astar_length_ratio
        - search/astar_shorter
        - search/plain_astar_shorter
