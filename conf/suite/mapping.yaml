description: >-
  Each mapper on the same survey of each world, in three turned and shifted frames, so that no lattice is
  favoured by how it meets the walls. oren_online is mapper=oren with mapper.seeded=false.
parts:
  mapping:
    title: Mapping
    set: [task=map]
    vary:
      env: [forest, garage, industrial, warehouse]
      mapper:
        oren: [mapper=oren]
        octomap: [mapper=octomap]
        nearest: [mapper=nearest]
        tsdf: [mapper=tsdf]
        oren_paper: [mapper=oren_paper]
        oren_online: [mapper=oren, mapper.seeded=false]
      task.alignment: [1, 2, 3]
    tables:
      Surface, at a threshold of 0.1 m:
        [map/precision, map/recall, map/f1, map/accuracy_m, map/completion_m, map/completion_ratio, map/chamfer_m]
      Surface, at 5 and 2 cm:
        [map/precision_5cm, map/recall_5cm, map/f1_5cm, map/precision_2cm, map/recall_2cm, map/f1_2cm]
      Distance field:
        [map/sdf_mae_m, map/sdf_mae_near_m, map/sdf_mae_far_m, map/gradient_mae_rad, map/overestimate_p99_m]
      Cost: [map/frames, map/update_hz, map/update_p99_ms, map/query_us, map/memory_mb]
    charts: [map/update_hz, map/f1, map/f1_5cm, map/sdf_mae_m]
    targets:
      - {what: OREN's F1, metric: map/f1, at_least: 0.93, of: {mapper: oren}}
      - {what: OREN's F1 over the grid's, metric: map/f1, at_least: 1, of: {mapper: oren}, over: {mapper: octomap}}
      - {what: OREN's update rate (Hz), metric: map/update_hz, at_least: 30, of: {mapper: oren}}
