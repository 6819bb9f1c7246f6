"""Navigators by name."""

from typing import Any

from simharness.core.registry import Registry
from simharness.navigation.facts import ALWAYS_GIVEN, Facts

_registry = Registry(
    "navigator",
    {
        "replanning": "simharness.navigation.navigator:Navigator",
        "primitives": "simharness.navigation.primitives:Primitives",
        "process": "simharness.bridge.process:ProcessNavigator",
        "ros": "simharness.bridge.ros_navigator:RosNavigator",
    },
)
register = _registry.register
names = _registry.names


def create(name: str, facts: Facts | None = None, /, **options: Any) -> Any:
    """A new navigator. Of `facts`, and of the options in ALWAYS_GIVEN, it gets only those that it names."""
    offered = facts.named_by(_registry.factory(name)) if facts else {}
    offered |= {key: options.pop(key) for key in ALWAYS_GIVEN if key in options}
    return _registry.build(name, options, offered)
