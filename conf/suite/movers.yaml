defaults: [standard, _self_]
description: 40 flights with no survey and the noisy camera, each crossed by ten walkers and balls.
default_parts: [movers]
