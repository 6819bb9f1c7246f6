description: Each mapper after a survey with the noisy camera. denoised_octomap has OREN's depth filter.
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
    tables:
      Mapping with the noisy camera: [map/sdf_mae_m, map/sdf_mae_near_m, map/precision, map/recall, map/f1, map/update_hz]
    charts: [map/sdf_mae_m, map/f1]
    targets:
      - {what: OREN's SDF error (m), metric: map/sdf_mae_m, at_most: 0.03, of: {model: oren}}
      - {what: OREN's SDF error over the grid's, metric: map/sdf_mae_m, at_most: 1, of: {model: oren}, over: {model: octomap}}
