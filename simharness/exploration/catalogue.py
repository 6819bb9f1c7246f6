"""The registry of explorers, which makes them by name."""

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
    """Make an explorer by name.

    Args:
        name: `tour`, `nearest`, the name of a plug-in, or a dotted path such as `package.Class`.
        seed: A random seed, which is passed on only if the constructor has a parameter of that name.
        **options: Arguments for the constructor.

    Returns:
        The new explorer, which has the method `choose(grid, position, yaw)`.

    Raises:
        InputError: The name is unknown, or the options do not suit the constructor.

    Example:
        explorer = exploration.create("tour", urgency=0)
    """
    return _registry.build(name, options, {"seed": seed})
