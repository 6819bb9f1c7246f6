description: >-
  Each mapper after a survey with the noisy camera, in three turned and shifted frames. The denoised ones
  have OREN's depth filter.
parts:
  noise:
    title: Mapping with the noisy camera
    set: [task=map, sensor=depth_noisy, figures=false]
    vary:
      env: [forest, garage, industrial, warehouse]
      model:
        oren: [mapper=oren]
        octomap: [mapper=octomap]
        denoised_octomap: [mapper=octomap, mapper.denoise=true]
        nearest: [mapper=nearest]
        denoised_nearest: [mapper=nearest, mapper.denoise=true]
        tsdf: [mapper=tsdf]
        denoised_tsdf: [mapper=tsdf, mapper.denoise=true]
      task.alignment: [1, 2, 3]
    tables:
      Mapping with the noisy camera:
        [map/sdf_mae_m, map/sdf_mae_near_m, map/precision, map/recall, map/f1, map/f1_5cm, map/update_hz, map/memory_mb]
    charts: [map/sdf_mae_m, map/f1, map/f1_5cm]
    targets:
      - {what: OREN's SDF error (m), metric: map/sdf_mae_m, at_most: 0.03, of: {model: oren}}
      - {what: OREN's SDF error over the grid's, metric: map/sdf_mae_m, at_most: 1, of: {model: oren}, over: {model: octomap}}
