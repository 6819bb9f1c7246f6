# A* on a grid.
name: astar
