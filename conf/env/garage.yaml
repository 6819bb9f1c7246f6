defaults: [world_schema, _self_]
name: garage  # envs/garage.yaml
