description: A check that the installation works, on one corner of the forest with a small camera.
timeout_s: 600
parts:
  plan:
    title: Map, plan and fly
    set:
      - env.bounds=[[0,10,-0.4],[14,20,4]]
      - env.goal=[12,15,1.6]
      - sensor.width=80
      - sensor.height=60
      - sensor.rate_hz=2
      - figures=false
    vary:
      mapper: [oren]
  search2d:
    title: Search in 2D
    measure: search2d
    set: [measure.pairs=20]
    tables:
      Search in 2D: [search/bubblestar_ms, search/astar_ms, search/astar_queries_saved, search/astar_length_ratio]
