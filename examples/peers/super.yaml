# Our changes to SUPER's click_smooth_ros1.yaml, tuned on forest layouts 101 to 105.
# We flew its revision d6bc41479500cd784598070064979dc570c7e5d8.
format: 1
base: super
cloud: {stride: 4}  # with more points, its map falls behind on two cores
parameters:
  super_planner:
    visualization_en: false
    goal_yaw_en: false
    robot_r: "{clearance - 0.05}"  # its corridors need room inside the 0.4 m by which its search inflates
  traj_opt:
    boundary: {max_omg: 5.0}
    exp_traj: {penna_t: 60000.0}
  rog_map:
    visualization: {enable: false}
    map_size: [24, 24, 6]
    raycasting: {enable: true}  # without it, a noisy point blocks the way for good
