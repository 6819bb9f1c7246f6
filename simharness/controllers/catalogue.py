"""Controllers by name."""

from typing import Any

from simharness.controllers.base import Controller, PluginController
from simharness.core.airframe import STEP_S, Airframe, default_airframe
from simharness.core.registry import Registry

_registry = Registry("controller", {"geometric": "simharness.controllers.geometric:Geometric"})
register = _registry.register
names = _registry.names


def create(name: str, /, airframe: Airframe | None = None, *, seed: int = 0, **options: Any) -> Controller:
    """A new controller for `airframe`, by default the simulator's default vehicle."""
    airframe = airframe or default_airframe()
    return as_controller(_registry.build(name, options, offered(airframe, seed)), airframe)


def offered(airframe: Airframe, seed: int = 0) -> dict[str, Any]:
    """What a constructor is given if it names it. Arrays are copies: the simulator flies the originals."""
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
    """One of ours as it is; anything else wrapped, so that its answers are checked."""
    built_in = isinstance(made, Controller) and type(made).__module__.startswith("simharness.controllers.")
    return made if built_in else PluginController(made, airframe)
