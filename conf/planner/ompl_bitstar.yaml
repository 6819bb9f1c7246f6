# OMPL's BIT* (extra: peers).
name: ompl_bitstar
