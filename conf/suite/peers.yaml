description: >-
  EGO-Planner and SUPER beside our two navigators, across 30 forests under the strict rules. It needs ROS 1, and
  EGO_WORKSPACE and SUPER_WORKSPACE set to the catkin workspaces in which you built them. Run it from the checkout.
parts:
  forests:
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
    spare:
      navigator:
        node: [navigator=ros, navigator.launch=python -m simharness.ros]
    tables:
      Outcome: [success_rate, collision_rate, flight/arrival_s, flight/path_m, flight/min_clearance_m]
      Ride: [flight/sustained_speed_mps, flight/max_acceleration_mps2, flight/rms_jerk, flight/control_rmse_m]
      Timing: [navigator/real_time_factor, navigator/command_age_ms, navigator/command_age_p99_ms, navigator/compute_ms]
    charts: [success_rate, flight/arrival_s]
    compare:
      - {over: {navigator: replanning}, metrics: [flight/arrival_s, flight/min_clearance_m, flight/rms_jerk]}
