"""The registry of navigators, which makes them by name."""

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
    """Make a navigator by name.

    Args:
        name: `replanning`, `primitives`, `process`, `ros`, the name of a plug-in, or a dotted path such as
            `package.Class`.
        facts: A description of the task and the vehicle. The navigator gets only the facts that its
            constructor names.
        **options: Arguments for its constructor. `bounds`, `radius`, `clearance`, `v_max`, `a_max` and `seed`
            are dropped if the constructor does not name them.

    Returns:
        The new navigator, which has the methods `set_goal`, `observe` and `update`.

    Raises:
        InputError: The name is unknown, or the options do not suit the constructor.

    Example:
        navigator = navigation.create("primitives", bounds=[[0, -5, 0.5], [20, 5, 3]], v_max=2.0)
    """
    offered = facts.named_by(_registry.factory(name)) if facts else {}
    offered |= {key: options.pop(key) for key in ALWAYS_GIVEN if key in options}
    return _registry.build(name, options, offered)
