# A Livox Mid-360, which sees only 7° below level.
defaults: [mid360_schema, _self_]
