# An AscTec Hummingbird: 500 g.
defaults: [hummingbird_schema, _self_]
