# python -m simharness.run. Types and default values come from dataclasses: `--cfg job` prints them all.
defaults:
  - run_schema
  - command
  - task: plan
  - env: forest
  - mapper: oren
  - planner: bubblestar
  - stages_schema  # navigator: replanning, optimizer: minco, controller: geometric, explorer: tour
  - sensor: depth
  - vehicle: quadrotor
  - logger: local
  - _self_
