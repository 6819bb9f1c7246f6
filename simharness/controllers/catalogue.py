"""Controllers by name."""

from typing import Any

from simharness.controllers.base import Controller, PluginController
from simharness.core.airframe import STEP_S, Airframe, default_airframe
from simharness.core.registry import Registry

_registry = Registry("controller", {"geometric": "simharness.controllers.geometric:Geometric"})
register = _registry.register
"""A decorator that makes a controller available by name, as in `@controllers.register("mine")`.

The controller needs `control(state, setpoint)`, which returns `(thrust, [x, y, z])`: the thrust in newtons,
and the torque about the body axes in N·m. `reset()` is optional.
"""
names = _registry.names
"""Return the sorted names of all controllers: built in, registered, or installed as entry points."""


def create(name: str, /, airframe: Airframe | None = None, *, seed: int = 0, **options: Any) -> Controller:
    """Create a controller by name.

    Its constructor is also given whichever of these it names: `mass` (kg), `inertia` ((3,), kg·m²),
    `max_thrust` (N, of all rotors together), `motor_lag_s`, `drag` (1/s), `dt` (s), `seed` and `airframe`.

    Args:
        name: `geometric`, a plug-in's name, or a dotted path such as `package.Class`.
        airframe: The vehicle's nominal parameters. None is the simulator's default vehicle.
        seed: The random seed.
        **options: Arguments for the controller's constructor.

    Returns:
        The controller. A plug-in is wrapped, so that its output is checked and kept within the rotors'
        limits.

    Raises:
        InputError: If the name or an option is unknown, or an option's value is invalid.
        PluginError: If a plug-in has no `control` method.

    Example:
        controller = controllers.create("geometric", bandwidth=20.0)
        state = controllers.State(np.zeros(3), np.array([0, 0, 0, 1.0]), np.zeros(3), np.zeros(3))
        thrust, torque = controller.control(state, Setpoint([0, 0, 1], [0, 0, 0], [0, 0, 0], yaw=0.0))
    """
    airframe = airframe or default_airframe()
    return as_controller(_registry.build(name, options, offered(airframe, seed)), airframe)


def offered(airframe: Airframe, seed: int = 0) -> dict[str, Any]:
    """Return the arguments, from `airframe` and `seed`, that a constructor is given if it names them.

    Arrays are copied, since the simulator flies with the originals.
    """
    arrays = {key: getattr(airframe, key).copy() for key in ("inertia", "to_wrench", "to_thrusts")}
    return {
        "mass": airframe.mass,
        "inertia": arrays["inertia"],
        "max_thrust": 4 * airframe.max_thrust,
        "motor_lag_s": airframe.motor_lag,
        "drag": airframe.drag,
        "dt": STEP_S,
        "seed": seed,
        "airframe": airframe._replace(**arrays),
    }


def as_controller(made: Any, airframe: Airframe) -> Controller:
    """Return `made` itself if it is built in. Otherwise wrap it for `airframe`, so that it is checked."""
    built_in = isinstance(made, Controller) and type(made).__module__.startswith("simharness.controllers.")
    return made if built_in else PluginController(made, airframe)
