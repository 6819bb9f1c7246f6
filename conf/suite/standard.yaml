description: >-
  The standard benchmark, version 1: 200 flights in five tracks, under field conditions and the strict rules.
default_parts: [forest, sites, tight, moving, speed]
parts:
  # The five tracks are frozen: assets/standard.json holds the hash of each flight's settings and world.
  # A level's time limit is about three times its lower bound, or twice in the speed track.
  forest: &track
    title: Forest
    parallel: true
    set:
      - task=navigate
      - task.rules=strict
      - conditions=field
      - env=course
      - sensor.rate_hz=15
      - task.keep_map=false
      - task.measure_world=false
      - figures=false
    vary:
      navigator: &ours
        replanning: []
      level:
        1: &forest1 [env.track=forest, env.level=1, 'seed=\${env.layout}11', task.timeout_s=17]
        2: &forest2 [env.track=forest, env.level=2, 'seed=\${env.layout}12', task.timeout_s=17]
        3: &forest3 [env.track=forest, env.level=3, 'seed=\${env.layout}13', task.timeout_s=17]
        4: &forest4 [env.track=forest, env.level=4, 'seed=\${env.layout}14', task.timeout_s=17]
        5: &forest5 [env.track=forest, env.level=5, 'seed=\${env.layout}15', task.timeout_s=17]
        6: &forest6 [env.track=forest, env.level=6, 'seed=\${env.layout}16', task.timeout_s=17]
        7: &forest7 [env.track=forest, env.level=7, 'seed=\${env.layout}17', task.timeout_s=17]
        8: &forest8 [env.track=forest, env.level=8, 'seed=\${env.layout}18', task.timeout_s=17]
      env.layout: &scored [1001, 1002, 1003, 1004, 1005]
    spare:
      navigator: &others
        # The peers need ROS 1, your builds in EGO_WORKSPACE and SUPER_WORKSPACE, and the checkout as the working folder.
        ego: &ego
          - navigator=ros
          - navigator.profile=examples/peers/ego.yaml
          - navigator.real_time_factor=0.5  # as on a computer twice as fast: two flights share two cores
          - navigator.python=['\${oc.env:EGO_WORKSPACE}/devel/env.sh', /usr/bin/python3]
          - navigator.launch=roslaunch examples/peers/ego.launch
        super: &super
          - navigator=ros
          - navigator.profile=examples/peers/super.yaml
          - navigator.real_time_factor=0.5
          - navigator.parameters='\${oc.env:SUPER_WORKSPACE}/src/super_planner/config/click_smooth_ros1.yaml'
          - navigator.python=['\${oc.env:SUPER_WORKSPACE}/devel/env.sh', /usr/bin/python3]
          - navigator.launch=['\${oc.env:SUPER_WORKSPACE}/devel/lib/super_planner/fsm_node', '_config_path:={parameters}']
        node: [navigator=ros, navigator.launch=python -m simharness.ros]
    tables:
      Forest: &by_level [flight/arrival_s, flight/min_clearance_m]
    compare: []
  sites:
    <<: *track
    title: Large sites
    vary:
      navigator: *ours
      level:
        1: &sites1 [env.track=sites, env.level=1, 'seed=\${env.layout}21', task.timeout_s=38]
        2: &sites2 [env.track=sites, env.level=2, 'seed=\${env.layout}22', task.timeout_s=36]
        3: &sites3 [env.track=sites, env.level=3, 'seed=\${env.layout}23', task.timeout_s=38]
        4: &sites4 [env.track=sites, env.level=4, 'seed=\${env.layout}24', task.timeout_s=36]
        5: &sites5 [env.track=sites, env.level=5, 'seed=\${env.layout}25', task.timeout_s=36]
        6: &sites6 [env.track=sites, env.level=6, 'seed=\${env.layout}26', task.timeout_s=48]
        7: &sites7 [env.track=sites, env.level=7, 'seed=\${env.layout}27', task.timeout_s=36]
        8: &sites8 [env.track=sites, env.level=8, 'seed=\${env.layout}28', task.timeout_s=48]
      env.layout: *scored
    tables:
      Large sites: *by_level
  tight:
    <<: *track
    title: Tight indoor places
    vary:
      navigator: *ours
      level:
        1: &tight1 [env.track=tight, env.level=1, 'seed=\${env.layout}31', task.timeout_s=16]
        2: &tight2 [env.track=tight, env.level=2, 'seed=\${env.layout}32', task.timeout_s=16]
        3: &tight3 [env.track=tight, env.level=3, 'seed=\${env.layout}33', task.timeout_s=16]
        4: &tight4 [env.track=tight, env.level=4, 'seed=\${env.layout}34', task.timeout_s=16]
        5: &tight5 [env.track=tight, env.level=5, 'seed=\${env.layout}35', task.timeout_s=16]
        6: &tight6 [env.track=tight, env.level=6, 'seed=\${env.layout}36', task.timeout_s=16]
        7: &tight7 [env.track=tight, env.level=7, 'seed=\${env.layout}37', task.timeout_s=16, limits.clearance=0.28]
        8: &tight8 [env.track=tight, env.level=8, 'seed=\${env.layout}38', task.timeout_s=16, limits.clearance=0.24]
      env.layout: *scored
    tables:
      Tight indoor places: *by_level
  moving:
    <<: *track
    title: Moving obstacles
    vary:
      navigator: *ours
      level:
        1: &moving1 [env.track=moving, env.level=1, 'seed=\${env.layout}41', task.timeout_s=14]
        2: &moving2 [env.track=moving, env.level=2, 'seed=\${env.layout}42', task.timeout_s=14]
        3: &moving3 [env.track=moving, env.level=3, 'seed=\${env.layout}43', task.timeout_s=14]
        4: &moving4 [env.track=moving, env.level=4, 'seed=\${env.layout}44', task.timeout_s=14]
        5: &moving5 [env.track=moving, env.level=5, 'seed=\${env.layout}45', task.timeout_s=14]
        6: &moving6 [env.track=moving, env.level=6, 'seed=\${env.layout}46', task.timeout_s=14]
        7: &moving7 [env.track=moving, env.level=7, 'seed=\${env.layout}47', task.timeout_s=14]
        8: &moving8 [env.track=moving, env.level=8, 'seed=\${env.layout}48', task.timeout_s=14]
      env.layout: *scored
    tables:
      Moving obstacles: *by_level
  speed:
    <<: *track
    title: High speed
    vary:
      navigator: *ours
      level:
        1: &speed1 [env.track=speed, env.level=1, 'seed=\${env.layout}51', limits.v_max=5, limits.a_max=12, task.timeout_s=16.8]
        2: &speed2 [env.track=speed, env.level=2, 'seed=\${env.layout}52', limits.v_max=6, limits.a_max=12, task.timeout_s=14.3]
        3: &speed3 [env.track=speed, env.level=3, 'seed=\${env.layout}53', limits.v_max=7, limits.a_max=12, task.timeout_s=12.6]
        4: &speed4 [env.track=speed, env.level=4, 'seed=\${env.layout}54', limits.v_max=8, limits.a_max=12, task.timeout_s=11.3]
        5: &speed5 [env.track=speed, env.level=5, 'seed=\${env.layout}55', limits.v_max=10, limits.a_max=12, task.timeout_s=9.7]
        6: &speed6 [env.track=speed, env.level=6, 'seed=\${env.layout}56', limits.v_max=12, limits.a_max=12, task.timeout_s=8.7]
        7: &speed7 [env.track=speed, env.level=7, 'seed=\${env.layout}57', limits.v_max=14, limits.a_max=12, task.timeout_s=8.0]
        8: &speed8 [env.track=speed, env.level=8, 'seed=\${env.layout}58', limits.v_max=16, limits.a_max=12, task.timeout_s=7.7]
      env.layout: *scored
    tables:
      High speed: *by_level
  practice:  # to tune on; env.layout=1,2,3 gives more
    <<: *track
    title: Practice
    vary:
      navigator: *ours
      course:
        forest1: *forest1
        forest3: *forest3
        forest4: *forest4
        forest5: *forest5
        forest6: *forest6
        sites1: *sites1
        sites2: *sites2
        sites4: *sites4
        sites5: *sites5
        tight1: *tight1
        tight3: *tight3
        tight4: *tight4
        tight6: *tight6
        tight7: *tight7
        moving1: *moving1
        moving3: *moving3
        moving4: *moving4
        moving5: *moving5
        moving7: *moving7
        speed1: *speed1
        speed3: *speed3
        speed4: *speed4
        speed5: *speed5
        speed7: *speed7
      env.layout: [1]
    tables:
      Practice: *by_level

  # These parts are studies and not scored. Each also runs under the name of a suite of its own.
  navigation:
    title: Navigation
    set: [task=navigate, figures=false]
    vary:
      limits.v_max: [2, 4, 6]
      noise:
        none: [sensor=depth]
        stereo: [sensor=depth_noisy]
        triple: [sensor=depth_noisy, sensor.noise=0.006]
      env.route: [1, 2, 3]
    tables:
      Navigation:
        - success_rate
        - collision_rate
        - flight/duration_s
        - flight/min_clearance_m
        - flight/tracking_rmse_m
        - plan/replans
    charts: [success_rate, collision_rate, flight/duration_s]
  routes:
    title: Navigation
    set: [task=navigate, mapper=oren, planner=bubblestar, sensor=depth_noisy, figures=false]
    vary:
      env: [forest, garage, industrial, warehouse]
      navigator: [replanning, primitives]
      env.route: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    tables:
      Outcome: [success_rate, collision_rate, flight/min_clearance_m, flight/tracking_rmse_m]
      Pace: [flight/duration_s, flight/mean_speed_mps, plan/replans, plan/total_ms, plan/total_p99_ms]
      From outside: [flight/arrival_s, navigator/compute_ms, flight/over_speed_s, flight/over_acceleration_s]
    charts: [success_rate, flight/mean_speed_mps]
    compare:
      - {over: {navigator: replanning}, metrics: [flight/arrival_s, plan/path_m, navigator/compute_ms]}
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
      - {what: Tracking RMSE (m), metric: flight/tracking_rmse_m, at_most: 0.05}
      - {what: Mean speed (m/s), metric: flight/mean_speed_mps, at_least: 2, of: {env: forest, navigator: replanning}}
      - {what: Flight time (s), metric: flight/duration_s, at_most: 50, of: {env: garage, navigator: replanning}}
      - {what: Median replan (ms), metric: plan/total_ms, at_most: 50, of: {navigator: replanning}}
      - {what: 99th percentile replan (ms), metric: plan/total_p99_ms, at_most: 200, of: {navigator: replanning}}
  field:
    title: Field conditions
    set: [task=navigate, conditions=field, task.keep_map=false, figures=false, 'seed=\${env.layout}0\${env.route}']
    vary:
      env: &worlds [forest, garage, industrial, warehouse]
      env.layout: &layouts [1, 2, 3, 4, 5]
      env.route: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 21, 22, 23, 24, 25]
    tables:
      Outcome: [success_rate, collision_rate, flight/near_misses, flight/min_clearance_m, flight/goal_error_m]
      Pace: [flight/duration_s, flight/path_m, flight/mean_speed_mps, flight/rms_jerk]
      Error: [flight/control_rmse_m, flight/drift_m, flight/tracking_rmse_m]
      Trouble: [plan/emergency_stops, plan/unsafe_s, plan/looks]
    charts: [success_rate, collision_rate]
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
      - {what: Arrival rate, metric: success_rate, at_least: 0.99}
  measured:
    title: With measured latency
    set:
      [task=navigate, conditions=field, task.latency=measured, env.route=1, task.keep_map=false, figures=false, 'seed=\${env.layout}01']
    vary:
      env: *worlds
      env.layout: *layouts
    tables:
      With measured latency:
        [success_rate, collision_rate, flight/duration_s, plan/total_ms, plan/total_p99_ms, plan/late, map/dropped_frames]
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
      - {what: 99th percentile replan (ms), metric: plan/total_p99_ms, at_most: 50}
  movers:
    title: Moving obstacles
    set: [task=navigate, sensor=depth_noisy, env.movers=10, task.keep_map=false, figures=false, 'seed=\${env.route}']
    vary:
      env: [forest, garage, industrial, warehouse]
      env.route: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    tables:
      Moving obstacles:
        [success_rate, collision_rate, flight/near_misses, flight/min_clearance_m, flight/duration_s, plan/emergency_stops, map/ghost_s]
    charts: [success_rate, collision_rate]
    targets:
      - {what: Arrival rate, metric: success_rate, at_least: 0.95}
  fast:
    title: Fast flight
    set: [task=navigate, env=forest, sensor=lidar, limits.v_max=12, limits.a_max=20, task.keep_map=false, figures=false]
    vary:
      env.route: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40]
    tables:
      Fast flight:
        [success_rate, collision_rate, flight/mean_speed_mps, flight/max_speed_mps, flight/min_clearance_m, flight/tracking_rmse_m]
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
      - {what: Mean speed (m/s), metric: flight/mean_speed_mps, at_least: 7.4}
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
  peers:
    title: 30 forests
    set:
      - task=navigate
      - task.rules=strict
      - env=forest
      - env.bounds=[[0,0,-0.4],[48,30,4]]
      - env.start=[2,15,1.6]
      - env.route=1  # draws a goal that can be reached
      - task.timeout_s=45
      - task.keep_map=false
      - figures=false
      - seed=\${env.layout}
    vary:  # layouts first, so that a suite stopped early has whole ones. The peers were tuned on 101 and up.
      env.layout: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30]
      conditions: [ideal, field]
      navigator:
        replanning: [navigator=replanning]
        primitives: [navigator=primitives]
        ego: *ego
        super: *super
    spare:
      navigator: *others
    tables:
      Outcome: [success_rate, collision_rate, flight/arrival_s, flight/path_m, flight/min_clearance_m]
      Ride: [flight/sustained_speed_mps, flight/max_acceleration_mps2, flight/rms_jerk, flight/control_rmse_m]
      Timing: [navigator/real_time_factor, navigator/command_age_ms, navigator/command_age_p99_ms, navigator/compute_ms]
    charts: [success_rate, flight/arrival_s]
    compare:
      - {over: {navigator: replanning}, metrics: [flight/arrival_s, flight/min_clearance_m, flight/rms_jerk]}
