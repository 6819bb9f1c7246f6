"""Minimum-snap trajectories through a corridor of balls, verified before they are returned."""

from simharness.trajectory.piecewise import Trajectory
from simharness.trajectory.route import optimize, optimize_route

__all__ = ["Trajectory", "optimize", "optimize_route"]
