"""OREN: an octree prior with a neural residual (Stanley, Dai et al.), for a CPU."""
