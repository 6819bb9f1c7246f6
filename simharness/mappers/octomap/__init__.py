"""A log-odds occupancy grid that follows OctoMap's rules, with exact distances to its occupied cells."""
