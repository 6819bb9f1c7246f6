# An Intel RealSense D435. It returns nothing for sky, dropouts and blank patches alike.
defaults: [d435_schema, _self_]
