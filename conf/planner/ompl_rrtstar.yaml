# OMPL's RRT* (extra: peers).
name: ompl_rrtstar
