"""Navigators by name."""

from typing import Any

from simharness.core.registry import Registry

OFFERED = ("bounds", "radius", "clearance", "v_max", "a_max", "seed")

_registry = Registry(
    "navigator",
    {
        "replanning": "simharness.navigation.navigator:Navigator",
        "primitives": "simharness.navigation.primitives:Primitives",
    },
)
register = _registry.register
names = _registry.names


def create(name: str, /, **options: Any) -> Any:
    """A new navigator. Of the options in OFFERED, it gets only those that it names."""
    offered = {key: options.pop(key) for key in OFFERED if key in options}
    return _registry.build(name, options, offered)
