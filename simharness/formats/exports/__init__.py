"""Maps and trajectories, written for other tools."""
