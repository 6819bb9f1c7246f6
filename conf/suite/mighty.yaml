description: >-
  The hard forest of MIGHTY (mit-acl/mighty), flown with a LiDAR. Give env.path, their hard_forest.world. Their
  simulator, sensor and jerk limit differ from ours.
parts:
  hard_forest:
    title: MIGHTY's hard forest
    set:
      - task=navigate
      - env=file
      - env.path=???
      - env.start=[0,0,3]
      - env.goal=[305,0,3]
      - env.bounds=[[-2,-20,1],[307,20,5]]
      - sensor=lidar
      - vehicle.radius=0.1
      - limits.clearance=0.25
      - limits.a_max=10
      - task.keep_map=false
      - figures=false
    tables:
      MIGHTY's hard forest: [success_rate, flight/arrival_s, flight/path_m, flight/min_clearance_m]
    published:
      - {source: MIGHTY, values: {flight/arrival_s: '79.0', flight/path_m: '310.9'}}
    targets:
      - {what: Time to arrive (s), metric: flight/arrival_s, at_most: 79.0}
      - {what: Path (m), metric: flight/path_m, at_most: 310.9}
