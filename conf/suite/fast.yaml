defaults: [standard, _self_]
description: 30 routes through the forest with no survey and a LiDAR, at up to 12 m/s and 20 m/s².
default_parts: [fast]
