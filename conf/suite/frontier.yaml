description: >-
  How fast each method can cross about 30 m of forest in field conditions: arrivals and collisions against the speed
  limit and the clutter. Within a layout and a clutter, all methods and limits get the same goal and the same errors.
parts:
  frontier:
    title: Forest
    frontier: true
    set: &crossing
      - task=navigate
      - conditions=field
      - env=forest
      - env.bounds=[[0,7,-0.4],[34,23,4]]
      - env.start=[2,15,1.6]
      - env.route=1  # draws a goal that can be reached; a fixed one would lie in some layouts' trees
      - limits.a_max=8
      - sensor.rate_hz=15  # half the usual rate, at half the cost
      - task.timeout_s=30
      - task.keep_map=false
      - figures=false
      - seed=\${env.layout}
    vary:  # layouts first, so that a suite stopped early has whole ones
      env.layout: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
      env.clutter: [1, 3]
      limits.v_max: [3, 5, 9, 20]
      navigator: &methods
        oren: [mapper=oren]
        octomap: [mapper=octomap]
        primitives: [navigator=primitives]
    tables:
      Each limit and clutter: [success_rate, collision_rate, flight/arrival_s, flight/max_speed_mps]
    compare:
      - {over: {navigator: oren}, metrics: [flight/arrival_s]}
  thicket:  # the navigator slows to what it can see, so no limit makes it fail: only clutter does
    title: Far denser forest
    set: *crossing
    vary:
      env.layout: [1, 2]
      env.clutter: [6, 10]
      limits.v_max: [9]
      navigator: *methods
    tables:
      Far denser forest: [success_rate, collision_rate, flight/arrival_s]
