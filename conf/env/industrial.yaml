defaults: [world_schema, _self_]
name: industrial  # envs/industrial.yaml
