# About 1 kg, inside a sphere of radius 0.2 m.
defaults: [vehicle_schema, _self_]
