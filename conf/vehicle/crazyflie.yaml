# A Crazyflie 2: 30 g.
defaults: [crazyflie_schema, _self_]
