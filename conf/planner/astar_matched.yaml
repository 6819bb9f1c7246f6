# A* with the coarse grid, weight and tautening of bubblestar.
name: astar_matched
