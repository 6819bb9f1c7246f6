description: >-
  What OREN's network contributes. One map is read three ways: the prior alone; unsigned, which adds the
  residual; and whole, in which the occupancy may also overrule the prior's sign. The ablation part
  scores whole runs on the forest's survey.
parts:
  network:
    title: The network, with each sensor
    measure: network
    set: [task=map]
    vary:
      setting:
        depth: [sensor=depth]
        depth_noisy: [sensor=depth_noisy]
        d435: [sensor=d435]
        lidar: [sensor=lidar]
        mid360: [sensor=mid360]
        coarse: [sensor=depth, mapper.resolution=0.3]
      env: [forest, garage, industrial, warehouse]
      task.alignment: [1, 2, 3]
    tables:
      SDF error: [network/prior_mae_m, network/unsigned_mae_m, network/whole_mae_m, network/error_ratio, network/memory_mb]
      Surface: [network/prior_f1_5cm, network/whole_f1_5cm, network/prior_f1_2cm, network/whole_f1_2cm]
      Gradients and overestimates:
        - network/prior_gradient_rad
        - network/whole_gradient_rad
        - network/prior_steep
        - network/whole_steep
        - network/prior_overestimate_p99_m
        - network/whole_overestimate_p99_m
      SDF error beside thin obstacles: [network/prior_thin_mae_m, network/unsigned_thin_mae_m, network/whole_thin_mae_m]
      Signs:
        - network/prior_wrong_signs
        - network/unsigned_wrong_signs
        - network/whole_wrong_signs
        - network/prior_free_called_inside
        - network/unsigned_free_called_inside
        - network/whole_free_called_inside
    targets:
      - {what: Error over the prior's, metric: network/error_ratio, at_most: 1}
      - {what: Error over the prior's with coarse leaves, metric: network/error_ratio, at_most: 0.75, of: {setting: coarse}}
  ablation:
    title: Ablation
    set: [task=map, figures=false]
    vary:
      sensor: [depth, depth_noisy]
      model:
        whole: [mapper=oren]
        no_residual: [mapper=oren, mapper.residual=false]
        prior_signs: [mapper=oren, mapper.occupancy_weight=0]
        grid: [mapper=octomap]
        nearest: [mapper=nearest]
      task.alignment: [1, 2, 3]
    spare:
      model:
        no_sign_loss: [mapper=oren, mapper.sign_weight=0]  # the same as prior_signs
    tables:
      Ablation:
        - map/sdf_mae_m
        - map/sdf_mae_near_m
        - map/sdf_mae_far_m
        - map/gradient_mae_rad
        - map/precision
        - map/recall
        - map/f1
        - map/f1_2cm
        - map/update_hz
    charts: [map/sdf_mae_m, map/sdf_mae_near_m, map/f1]
