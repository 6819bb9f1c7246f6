defaults: [standard, _self_]
description: >-
  EGO-Planner and SUPER beside our two navigators, across 30 forests under the strict rules. It needs ROS 1, and
  EGO_WORKSPACE and SUPER_WORKSPACE set to the catkin workspaces in which you built them. Run it from the checkout.
default_parts: [peers]
