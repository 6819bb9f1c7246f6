"""Optimisers by name."""

from typing import Any

from simharness.core.registry import Registry
from simharness.trajectory.optimizers import Minco, MincoPaper
from simharness.trajectory.plugin import PluginOptimizer

Optimizer = Minco | MincoPaper | PluginOptimizer
"""The type that `create` returns.

Its methods `optimize` and `optimize_route` take the arguments of this package's functions of those names, and
return only verified trajectories.
"""

_registry = Registry(
    "optimizer",
    {
        "minco": "simharness.trajectory.optimizers:Minco",
        "minco_paper": "simharness.trajectory.optimizers:MincoPaper",
    },
)
register = _registry.register
"""A decorator that makes an optimiser available by name, as in `@trajectory.register("mine")`.

The optimiser needs `optimize(corridor, start, goal, v_max, a_max)`, or `optimize_route(corridors, points,
v_max, a_max)` to pass points without stopping. To replan in motion, it must also take `start_derivatives`. It
returns a `Trajectory`, SciPy's `PPoly`, `BPoly` or `BSpline`, or None if it finds no trajectory.
"""
names = _registry.names
"""Return the sorted names of all optimisers: built in, registered, or installed as entry points."""


def create(name: str, /, *, seed: int = 0, **options: Any) -> Optimizer:
    """Create an optimiser by name.

    Args:
        name: `minco`, `minco_paper`, a plug-in's name, or a dotted path such as `package.Class`.
        seed: The random seed. It is passed only to a constructor that names it.
        **options: Arguments for the optimiser's constructor.

    Returns:
        The optimiser. A plug-in is wrapped, so that its trajectories are verified.

    Raises:
        InputError: If the name or an option is unknown.
        PluginError: If a plug-in has neither `optimize` nor `optimize_route`.

    Example:
        optimizer = trajectory.create("minco_paper")
        flight = optimizer.optimize([[0, 0, 1, 2.0]], start=[-1, 0, 1], goal=[1, 0, 1])
    """
    return as_optimizer(_registry.build(name, options, {"seed": seed}))


def as_optimizer(made: Any) -> Optimizer:
    """Return `made` itself if it is built in. Otherwise wrap it, so that its trajectories are verified."""
    return made if type(made) in (Minco, MincoPaper, PluginOptimizer) else PluginOptimizer(made)
