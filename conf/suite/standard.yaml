description: >-
  The standard benchmark, version 1: 200 flights in five tracks, under field conditions and the strict rules.
default_parts: [forest, sites, tight, moving, speed]
timeout_s: 900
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
        ego:
          - navigator=ros
          - navigator.profile=examples/peers/ego.yaml
          - navigator.real_time_factor=0.5  # as on a computer twice as fast: two flights share two cores
          - navigator.python=['\${oc.env:EGO_WORKSPACE}/devel/env.sh', /usr/bin/python3]
          - navigator.launch=roslaunch examples/peers/ego.launch
        super:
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
        1: &sites1 [env.track=sites, env.level=1, 'seed=\${env.layout}21', task.timeout_s=60]
        2: &sites2 [env.track=sites, env.level=2, 'seed=\${env.layout}22', task.timeout_s=50]
        3: &sites3 [env.track=sites, env.level=3, 'seed=\${env.layout}23', task.timeout_s=60]
        4: &sites4 [env.track=sites, env.level=4, 'seed=\${env.layout}24', task.timeout_s=50]
        5: &sites5 [env.track=sites, env.level=5, 'seed=\${env.layout}25', task.timeout_s=50]
        6: &sites6 [env.track=sites, env.level=6, 'seed=\${env.layout}26', task.timeout_s=50]
        7: &sites7 [env.track=sites, env.level=7, 'seed=\${env.layout}27', task.timeout_s=50]
        8: &sites8 [env.track=sites, env.level=8, 'seed=\${env.layout}28', task.timeout_s=50]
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
        forest7: *forest7
        sites1: *sites1
        sites2: *sites2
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
