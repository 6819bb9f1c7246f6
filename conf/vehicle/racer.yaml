# A racing quadrotor, after Agilicious: 750 g.
defaults: [racer_schema, _self_]
