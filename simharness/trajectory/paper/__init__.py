"""The paper's optimiser: a piece or more in each ball, a waypoint on each overlap disk, and L-BFGS."""
