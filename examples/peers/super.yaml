# Our changes to SUPER's click_smooth_ros1.yaml, tuned on layout 1 of the standard benchmark's forest and speed tracks.
# We flew its revision d6bc41479500cd784598070064979dc570c7e5d8.
format: 1
base: super
cloud: {stride: 4}  # with more points, its map falls behind on two cores
parameters:
  super_planner:
    visualization_en: false
    goal_yaw_en: false
    replan_forward_dt: 0.25  # it discards a plan that took longer by the wall clock, whatever the real-time factor
    planning_horizon: "{6 + 0.5 * v_max}"  # under half the map's size, or its search finds no goal
    safe_corridor_line_max_length: "{max_range}"
    receding_dis: 3.0
    corridor_line_max_length: 2.0
    obs_skip_num: 1
  traj_opt:
    boundary: {max_omg: 5.0}
    exp_traj:
      {penna_t: 1.0e+6, penna_pos: 5.0e+8, penna_vel: 5.0e+7, penna_acc: 5.0e+7, penna_attract: 1.0e+5, penna_omg: 5.0e+7, penna_thr: 5.0e+7}
    backup_traj:
      {penna_t: 1.0e+5, penna_ts: 1.0e+7, penna_pos: 1.0e+10, penna_vel: 1.0e+8, penna_acc: 1.0e+8, penna_omg: 1.0e+8, penna_thr: 1.0e+8}
  astar: {map_voxel_num: [300, 300, 70]}
  rog_map:
    visualization: {enable: false}
    map_size: [30, 30, 6]
    raycasting: {enable: true, ray_range: [0.25, 100]}  # without it, a noisy point blocks the way for good
