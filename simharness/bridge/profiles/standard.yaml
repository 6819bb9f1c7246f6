# Standard messages alone, by ROS's conventions. `python -m simharness.ros` speaks this.
format: 1
odometry: {topics: [/odom]}
depth: {topic: /camera/depth/image, info: /camera/depth/camera_info}
cloud: {topic: /points, misses: true}
goal: {topic: /goal}
command:
  topic: /command/trajectory
  type: trajectory_msgs/MultiDOFJointTrajectory
  position: points.0.transforms.0.translation
  orientation: points.0.transforms.0.rotation
  velocity: points.0.velocities.0.linear
  yaw_rate: points.0.velocities.0.angular.z
  acceleration: points.0.accelerations.0.linear
status: {topic: /navigator/status, gives_up: [no_path no_way, no_path goal_blocked, no_path bad_frames, no_path failed]}
parameters:
  /simharness:
    bounds: [["{x_min}", "{y_min}", "{z_min}"], ["{x_max}", "{y_max}", "{z_max}"]]
    radius: "{radius}"
    clearance: "{clearance}"
    v_max: "{v_max}"
    a_max: "{a_max}"
    a_emergency: "{a_emergency}"
    yaw_rate_max: "{yaw_rate_max}"
    thrust_max: "{thrust_max}"
    land: "{lands}"
    max_range: "{max_range}"
    blank_sky: "{blank_sky}"
    seed: "{seed}"
    use_sim_time: true
