"""What a navigator is offered when it is made: the task, the sensors and the vehicle, but no obstacles."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from simharness.core.airframe import GRAVITY, Airframe
from simharness.core.arrays import Array
from simharness.core.mission import KeepOut
from simharness.navigation.log import Log

# The share of the acceleration that the rotors can give in any direction. The controller needs the rest.
EMERGENCY_SHARE = 0.7
THRUST_SHARE = 0.85  # the share of their whole thrust, for the same reason
ALWAYS_GIVEN = ("bounds", "radius", "clearance", "v_max", "a_max", "seed")
"""The facts that are passed even to a parameter that has a default.

The others go only to parameters without one, since a plug-in may have its own option of the same name.
"""


@dataclass(frozen=True, eq=False)
class SensorFacts:
    """What a sensor's data sheet and its calibration would say.

    Example:
        mount = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])  # facing forwards
        camera = SensorFacts("depth", 640, 480, 87.0, min_range=0.2, max_range=8.0, rate_hz=30, mount=mount)
    """

    kind: str
    """`depth` for a depth camera, or `lidar`."""
    width: int
    """The number of pixels across a camera's image, or of rays in one turn of a LiDAR's beam."""
    height: int
    """The number of rows in a camera's image, or of a LiDAR's beams."""
    fov_deg: float
    """A camera's horizontal field of view, or a LiDAR's vertical one, in degrees."""
    min_range: float
    """The least distance that it measures, in metres."""
    max_range: float
    """The greatest distance that it measures, in metres."""
    rate_hz: float
    """The number of frames that it takes each second."""
    mount: Array
    """The 4×4 transform from the frame of its scans to the vehicle's body."""
    intrinsics: Array | None = None
    """A camera's 3×3 matrix, in pixels. It is None for a LiDAR."""
    elevation_deg: float = 0.0
    """The elevation of the middle of a LiDAR's vertical field of view, in degrees."""
    latency_s: float = 0.0
    """How old a frame is when the navigator gets it, in seconds."""
    blank_sky: bool = False
    """Whether a ray that hits nothing reads as invalid, so that open sky looks like a dark wall."""


@dataclass(frozen=True, eq=False)
class Facts:
    """The description of the task, the sensors and the vehicle from which a navigator is made.

    A navigator's constructor gets the facts that it names as parameters. Apart from `bounds`, `radius`,
    `clearance`, `v_max`, `a_max` and `seed`, such a parameter must have no default, so that a plug-in's own
    option of the same name is left alone. A parameter named `facts` gets this whole object.

    Example:
        class Mine:
            def __init__(self, v_max, sensor):
                self.speed = min(v_max, sensor.max_range / 2)
    """

    bounds: Array
    """The lower and upper corner of the box for the vehicle's centre, (2, 3) in metres."""
    route: Array
    """The via points and then the goal, (N, 3) in metres.

    A goal on a surface is given as the position of the vehicle's centre when it stands there.
    """
    radius: float
    """The radius of the sphere that holds the vehicle, in metres."""
    clearance: float
    """The distance to keep from the vehicle's centre to obstacles, in metres."""
    v_max: float
    """The speed limit, in m/s."""
    a_max: float
    """The acceleration limit, in m/s²."""
    seed: int
    """The run's random seed."""
    delay: float
    """The seconds that a replan is asked to take.

    This is `task.delay_s`, or 0 under strict rules, which impose the delay from outside.
    """
    sensor: SensorFacts
    """The first sensor, or the only one."""
    airframe: Airframe
    """The vehicle's model as the controller is told it, including any errors of `conditions=field`."""
    log: Log
    """Where the navigator may record numbers and drawings for the run's report and replay."""
    yaw_rate_max: float = 2.5
    """The limit on the yaw rate, in rad/s. Our navigators keep to it, and nothing enforces it on others."""
    lands: bool = False
    """Whether the goal is on a surface. A `set_goal` with a parameter `land` is also told with each goal."""
    other_sensors: tuple[SensorFacts, ...] = ()
    """The sensors of a rig after the first. A constructor asks for them through `sensors`."""
    keep_out: KeepOut = field(default_factory=KeepOut)
    """The zones to stay out of. `keep_out.distance(points)` is 0 inside them."""

    @property
    def sensors(self) -> tuple[SensorFacts, ...]:
        """All the sensors of a rig. A scan's `sensor` is an index into them, or None if there is only one."""
        return self.sensor, *self.other_sensors

    @property
    def a_emergency(self) -> float:
        """The acceleration that the vehicle may use to avoid contact, in m/s².

        It is 0.7 of what the rotors can give beyond a hover, up to 13.7 m/s², and never less than `a_max`.
        """
        thrust_to_weight = 4 * self.airframe.max_thrust / (self.airframe.mass * GRAVITY)
        return max(EMERGENCY_SHARE * GRAVITY * min(thrust_to_weight - 1, 2), self.a_max)

    @property
    def thrust_max(self) -> float:
        """The thrust per unit of mass that a trajectory may need, in m/s².

        It is 0.85 of what the rotors can give, and never less than level flight at `a_max` takes.
        """
        return max(
            THRUST_SHARE * 4 * self.airframe.max_thrust / self.airframe.mass, math.hypot(GRAVITY, self.a_max)
        )

    def named(self) -> dict[str, Any]:
        """Return every fact by name, including `a_emergency`, `thrust_max` and `sensors`."""
        derived = {name: getattr(self, name) for name in ("a_emergency", "thrust_max", "sensors")}
        return {name: value for name, value in vars(self).items() if name != "other_sensors"} | derived

    def named_by(self, factory: Callable[..., Any]) -> dict[str, Any]:
        """Select the facts that a constructor asks for.

        Args:
            factory: The class or function that makes a navigator.

        Returns:
            Keyword arguments for it. If it asks for `facts`, that is this whole object.
        """
        asked = {*ALWAYS_GIVEN} & {*inspect.signature(factory).parameters} | required(factory)
        return {name: value for name, value in (self.named() | {"facts": self}).items() if name in asked}


def required(function: Callable[..., Any]) -> set[str]:
    """Return the names of the parameters of `function` that have no default."""
    parameters = inspect.signature(function).parameters.values()
    return {
        p.name
        for p in parameters
        if p.default is p.empty and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }
