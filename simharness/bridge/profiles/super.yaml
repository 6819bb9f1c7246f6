# SUPER's fsm_node on ROS 1. It reads a file and no parameter server: give one of its own as
# navigator.parameters, and start it with _config_path:={parameters}.
format: 1
frames: {tf: false}
odometry: {topics: [/lidar_slam/odom], twist: world}
cloud: {topic: /cloud_registered, frame: world, stride: 2}
goal: {topic: /goal, settle_s: 2.0}
command:
  topic: /planning/pos_cmd
  type: quadrotor_msgs/PositionCommand
  position: position
  velocity: velocity
  acceleration: acceleration
  jerk: jerk
  yaw: yaw
  yaw_rate: yaw_dot
parameters:
  fsm:
    click_goal_en: true
    click_goal_topic: /goal
    click_height: -10.0  # above -5, it replaces the goal's height
    cmd_topic: /planning/pos_cmd
  super_planner: {robot_r: "{clearance}"}
  traj_opt/boundary: {max_vel: "{v_max}", max_acc: "{a_max}"}
  rog_map:
    # It keeps its inflation away from these, and the bounds are for the centre.
    virtual_ground_height: "{z_min - clearance}"
    virtual_ceil_height: "{z_max + clearance}"
    ros_callback: {enable: true, cloud_topic: /cloud_registered, odom_topic: /lidar_slam/odom}
