# EGO-Planner: ego_planner_node and traj_server, under those names and with no topic remapped.
format: 1
frames:
  # Its map is centred on the origin, and its goal is always 1 m high. It can crash when it flies exactly
  # along a voxel's face, so the centre is a little off.
  origin: ["{(x_min + x_max) / 2 + 0.037}", "{(y_min + y_max) / 2 + 0.037}", "{z_goal - 1}"]
  tf: false
odometry: {topics: [/odom_world, /grid_map/odom], twist: world}
# It clears space along a pixel of 0, so one with no data is sent as too near to use.
depth: {topic: /grid_map/depth, pose: /grid_map/pose, encoding: 16UC1, no_hit: 65.0, no_data: 0.001}
cloud: {topic: /grid_map/cloud, frame: world}
goal: {topic: /waypoint_generator/waypoints, type: nav_msgs/Path, settle_s: 2.0}
command:
  topic: /position_cmd
  type: quadrotor_msgs/PositionCommand
  position: position
  velocity: velocity
  acceleration: acceleration
  yaw: yaw
  yaw_rate: yaw_dot
parameters:
  /ego_planner_node:
    fsm: {flight_type: 1}
    manager: {max_vel: "{v_max}", max_acc: "{a_max}"}
    optimization: {max_vel: "{v_max}", max_acc: "{a_max}"}
    grid_map:
      pose_type: 1
      fx: "{fx}"
      fy: "{fy}"
      cx: "{cx}"
      cy: "{cy}"
      k_depth_scaling_factor: 1000.0
      # It treats the outside of its map as blocked, which keeps it inside the bounds.
      map_size_x: "{x_max - x_min + 0.6}"
      map_size_y: "{y_max - y_min + 0.6}"
      map_size_z: "{z_max - z_min + 1.0}"
      ground_height: "{z_min - 0.363}"
      virtual_ceil_height: "{z_max}"
