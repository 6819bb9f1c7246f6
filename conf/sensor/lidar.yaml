# A 360° scanner.
defaults: [lidar_schema, _self_]
