# An exact depth camera.
defaults: [depth_schema, _self_]
