defaults: [standard, _self_]
description: Flight through the forest with no survey, against the speed limit and the sensor's noise.
default_parts: [navigation]
