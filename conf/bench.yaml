# python -m simharness.bench. Any key of config.yaml on the command line applies to the suite's runs.
defaults:
  - bench_schema
  - command
  - suite: smoke
  - logger: local
  - _self_

hydra:
  run:
    dir: runs/${hydra.runtime.choices.suite}_${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: ${hydra.run.dir}
    subdir: .launcher
