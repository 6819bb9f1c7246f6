"""Trajectories through a corridor of balls, verified before they are returned."""

from simharness.trajectory.catalogue import Optimizer, create, names, register
from simharness.trajectory.check import check_optimizer
from simharness.trajectory.piecewise import Trajectory
from simharness.trajectory.route import optimize, optimize_route

__all__ = [
    "Optimizer",
    "Trajectory",
    "check_optimizer",
    "create",
    "names",
    "optimize",
    "optimize_route",
    "register",
]
