"""Trajectories through a corridor of balls, verified before they are returned.

`optimizers` has the entry points. They check the input (`request`), prune the balls (`corridor`), and pass an
`initial_guess` to the default solver in `minco` or to the paper's in `paper`. `verify` proves that the result
is safe, and `piecewise` holds it. A user's optimiser is wrapped by `plugin`.
"""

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
