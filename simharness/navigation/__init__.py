"""Mapping and replanning in flight, for a simulator or a robot."""
