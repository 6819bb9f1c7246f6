"""What every navigator is offered when it is made: the task, the sensor and the vehicle, but no obstacle."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from simharness.core.airframe import GRAVITY, Airframe
from simharness.core.arrays import Array
from simharness.core.mission import KeepOut
from simharness.navigation.log import Log

EMERGENCY_SHARE = 0.7  # of what the rotors can give in any direction: the controller needs the rest
THRUST_SHARE = 0.85  # the same for their whole thrust
ALWAYS_GIVEN = ("bounds", "radius", "clearance", "v_max", "a_max", "seed")
"""These replace a parameter's default. The others do not, since a plug-in may have an option of that name."""


@dataclass(frozen=True, eq=False)
class SensorFacts:
    """What the sensor's data sheet and its calibration would say."""

    kind: str
    """`depth` or `lidar`."""
    width: int
    height: int
    fov_deg: float
    """A camera's horizontal field; a LiDAR's vertical one."""
    min_range: float
    max_range: float
    rate_hz: float
    mount: Array
    """4×4, from the frame of its scans to the body."""
    intrinsics: Array | None = None
    """A camera's, 3×3."""
    elevation_deg: float = 0.0
    """The middle of a LiDAR's vertical field."""
    latency_s: float = 0.0
    """How old a frame is when the navigator gets it."""
    blank_sky: bool = False
    """Whether a ray that hits nothing reads as invalid."""


@dataclass(frozen=True, eq=False)
class Facts:
    """In SI units. docs/own-navigator.md says what each means."""

    bounds: Array
    route: Array
    radius: float
    clearance: float
    v_max: float
    a_max: float
    seed: int
    delay: float
    sensor: SensorFacts
    airframe: Airframe
    log: Log
    yaw_rate_max: float = 2.5
    lands: bool = False
    other_sensors: tuple[SensorFacts, ...] = ()
    keep_out: KeepOut = field(default_factory=KeepOut)

    @property
    def sensors(self) -> tuple[SensorFacts, ...]:
        """All of a rig. A scan's `sensor` is an index into them, or None if there is only one."""
        return self.sensor, *self.other_sensors

    @property
    def a_emergency(self) -> float:
        thrust_to_weight = 4 * self.airframe.max_thrust / (self.airframe.mass * GRAVITY)
        return max(EMERGENCY_SHARE * GRAVITY * min(thrust_to_weight - 1, 2), self.a_max)

    @property
    def thrust_max(self) -> float:
        """What a trajectory may ask of the rotors per unit of mass, in m/s²."""
        return max(
            THRUST_SHARE * 4 * self.airframe.max_thrust / self.airframe.mass, math.hypot(GRAVITY, self.a_max)
        )

    def named(self) -> dict[str, Any]:
        """Every fact, by name."""
        derived = {name: getattr(self, name) for name in ("a_emergency", "thrust_max", "sensors")}
        return {name: value for name, value in vars(self).items() if name != "other_sensors"} | derived

    def named_by(self, factory: Callable[..., Any]) -> dict[str, Any]:
        """Those that `factory` asks for. `facts` is all of them."""
        asked = {*ALWAYS_GIVEN} & {*inspect.signature(factory).parameters} | required(factory)
        return {name: value for name, value in (self.named() | {"facts": self}).items() if name in asked}


def required(function: Callable[..., Any]) -> set[str]:
    """The names of its parameters that have no default."""
    parameters = inspect.signature(function).parameters.values()
    return {
        p.name
        for p in parameters
        if p.default is p.empty and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }
