"""The protocols: map, plan, navigate and explore."""
