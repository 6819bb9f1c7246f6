"""Explorers by name."""

from typing import Any

from simharness.core.registry import Registry

_registry = Registry(
    "explorer",
    {
        "tour": "simharness.exploration.explorers:Tour",
        "nearest": "simharness.exploration.explorers:Nearest",
    },
)
register = _registry.register
names = _registry.names


def create(name: str, /, *, seed: int = 0, **options: Any) -> Any:
    """Make the explorer of that name with these options. It gets `seed` if it has such a parameter."""
    return _registry.build(name, options, {"seed": seed})
