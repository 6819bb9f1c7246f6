description: What OREN's residual and its sign-consistency loss contribute, on the first 20 s of the forest's survey.
parts:
  ablation:
    title: Ablation
    set: [task=map, task.survey_s=20, figures=false]
    vary:
      sensor: [depth, depth_noisy]
      model:
        whole: [mapper=oren]
        no_residual: [mapper=oren, mapper.residual=false]
        no_sign_loss: [mapper=oren, mapper.sign_weight=0]
        grid: [mapper=octomap]
    tables:
      Ablation:
        - map/sdf_mae_m
        - map/sdf_mae_near_m
        - map/sdf_mae_far_m
        - map/gradient_mae_rad
        - map/precision
        - map/recall
        - map/f1
        - map/update_hz
    charts: [map/sdf_mae_m, map/sdf_mae_near_m, map/f1]
    targets:
      - {what: SDF error (m), metric: map/sdf_mae_m, at_most: 0.03, of: {model: whole}}
      - {what: SDF error over the grid's, metric: map/sdf_mae_m, at_most: 1, of: {model: whole}, over: {model: grid}}
