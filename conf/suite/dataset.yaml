description: >-
  Each mapper on your copy of a data set, against its ground truth, in three turned and shifted frames. Give
  env.path and env.truth. The paper scores Replica at 5 cm, and Newer College at 0.2 m.
timeout_s: 14400
parts:
  dataset:
    title: Mapping a data set
    set: [task=map, env=recording, "env.truth=???", task.holdout_every=0, task.threshold_m=0.2, figures=false]
    vary:
      mapper: [oren, tsdf, octomap, nearest]
      task.alignment: [1, 2, 3]
    tables:
      Surface, at task.threshold_m (0.2 m unless set), where recall is the completion ratio:
        [map/completion_m, map/recall_at_threshold, map/precision_at_threshold, map/f1_at_threshold, map/chamfer_m, map/accuracy_m]
      Surface, at 10 and 5 cm: [map/recall, map/precision, map/f1, map/recall_5cm, map/precision_5cm, map/f1_5cm]
      Distance field:
        [map/sdf_mae_m, map/sdf_mae_near_m, map/sdf_mae_far_m, map/gradient_mae_rad, map/gradient_mae_near_rad, map/gradient_mae_far_rad]
      Cost: [map/frames, map/update_hz, map/update_p99_ms, map/query_us, map/memory_mb]
    charts: [map/f1_at_threshold, map/chamfer_m, map/sdf_mae_m, map/update_hz]
