defaults: [world_schema, _self_]
name: forest  # envs/forest.yaml
