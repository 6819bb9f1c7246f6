# The paper's optimiser: a waypoint on each overlap disk, and L-BFGS.
name: minco_paper
