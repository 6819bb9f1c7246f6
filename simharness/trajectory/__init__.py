"""Minimum-snap trajectories through a corridor of balls, verified before they are returned."""

from simharness.trajectory.piecewise import Trajectory

__all__ = ["Trajectory"]
