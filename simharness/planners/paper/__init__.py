"""The planners of Stanley, Dai et al., "From Distances to Trajectories", as that paper has them."""
