# What both commands ask of Hydra: a new folder each time, and no files of its own in it.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  run:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: runs/sweep_${now:%Y-%m-%d_%H-%M-%S_%f}
  output_subdir: null
  help:
    app_name: simharness
    header: |
      Fly, score and compare drone mappers and planners. The keys are explained in docs/reference/config.md.
      Beside the groups below, conditions=field adds latency, gusts, drift and a wrong model.
    footer: ""
