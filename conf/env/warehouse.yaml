defaults: [world_schema, _self_]
name: warehouse  # envs/warehouse.yaml
