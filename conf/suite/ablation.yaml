description: What OREN's residual and its sign-consistency loss contribute, on the forest's survey.
parts:
  ablation:
    title: Ablation
    set: [task=map, figures=false]
    vary:
      sensor: [depth, depth_noisy]
      model:
        whole: [mapper=oren]
        no_residual: [mapper=oren, mapper.residual=false]
        no_sign_loss: [mapper=oren, mapper.sign_weight=0]
        grid: [mapper=octomap]
        nearest: [mapper=nearest]
      task.alignment: [1, 2, 3]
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
