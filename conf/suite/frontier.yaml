defaults: [standard, _self_]
description: >-
  How fast each method can cross about 30 m of forest in field conditions: arrivals and collisions against the speed
  limit and the clutter. Within a layout and a clutter, all methods and limits get the same goal and the same errors.
default_parts: [frontier, thicket]
