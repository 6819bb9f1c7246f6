defaults: [standard, _self_]
description: >-
  300 flights with no survey in field conditions: a noisy and late camera, a late controller with a wrong model,
  gusts and a drifting estimate. Each layout and route draws its own errors. Then 20 of them again, charged the time
  that mapping and planning really take: run those one at a time, on an idle machine.
default_parts: [field, measured]
