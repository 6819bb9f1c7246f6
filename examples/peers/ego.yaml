# EGO-Planner's parameters, tuned on layout 1 of the standard benchmark's forest and speed tracks.
# We flew its revision bfda51284c8c1b476043255a8145ef925a3778a5.
format: 1
base: ego
parameters:
  /traj_server/traj_server/time_forward: 1.0
  /ego_planner_node:
    fsm: {thresh_replan: 1.0, thresh_no_replan: 2.0, planning_horizon: 10.0, planning_horizen_time: 3.0, emergency_time_: 0.5}
    grid_map:
      resolution: 0.1
      obstacles_inflation: 0.299
      local_update_range_x: 8.0
      local_update_range_y: 8.0
      local_update_range_z: 4.5
      local_map_margin: 30
      depth_filter_tolerance: 0.15
      depth_filter_mindist: 0.2
      depth_filter_maxdist: 7.5
      depth_filter_margin: 1
      skip_pixel: 3
      min_ray_length: 0.1
      max_ray_length: 7.5
      p_hit: 0.85
      p_miss: 0.35
      p_min: 0.12
      p_max: 0.9
      p_occ: 0.8
      virtual_ceil_height: "{z_max - 0.6}"
    manager:
      # It limits each axis alone, so it gets 0.9 of the limit at most. Past about 5 m/s it mostly collides.
      max_vel: &speed "{min(0.9 * v_max, 7.2 * v_max / (v_max + 4))}"
      max_acc: &acceleration "{0.5 * a_max}"
      max_jerk: 4.0
      control_points_distance: 0.4
      feasibility_tolerance: 0.05
      planning_horizon: 10.0
    optimization:
      max_vel: *speed
      max_acc: *acceleration
      lambda_smooth: 1.0
      lambda_collision: 1.0
      lambda_feasibility: 0.1
      lambda_fitness: 1.0
      dist0: 0.5
