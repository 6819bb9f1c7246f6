"""Trajectories through a corridor of balls, verified before they are returned."""

from simharness.trajectory.catalogue import Optimizer, create, names, register
from simharness.trajectory.check import check_optimizer
from simharness.trajectory.optimizers import optimize, optimize_route
from simharness.trajectory.piecewise import Trajectory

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
