defaults: [standard, _self_]
description: Ten drawn routes in each world, flown with no survey and the noisy camera, with a map and without.
default_parts: [routes]
