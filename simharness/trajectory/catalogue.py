"""Optimisers by name."""

from typing import Any

from simharness.core.registry import Registry
from simharness.trajectory.optimizers import Minco, MincoPaper
from simharness.trajectory.plugin import PluginOptimizer

Optimizer = Minco | MincoPaper | PluginOptimizer
"""All offer `optimize` and `optimize_route`, as this package does, and return only verified trajectories."""

_registry = Registry(
    "optimizer",
    {
        "minco": "simharness.trajectory.optimizers:Minco",
        "minco_paper": "simharness.trajectory.optimizers:MincoPaper",
    },
)
register = _registry.register
names = _registry.names


def create(name: str, /, *, seed: int = 0, **options: Any) -> Optimizer:
    """A new optimiser. `seed` goes to those that take one."""
    return as_optimizer(_registry.build(name, options, {"seed": seed}))


def as_optimizer(made: Any) -> Optimizer:
    """Ours as it is; anything else wrapped, so that its answers are verified."""
    return made if type(made) in (Minco, MincoPaper, PluginOptimizer) else PluginOptimizer(made)
