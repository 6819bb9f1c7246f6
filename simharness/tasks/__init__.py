"""The protocols: map, plan and navigate."""
