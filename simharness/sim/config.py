"""Settings of the sensor, the vehicle and its disturbances. They double as OmegaConf schemas."""

import math
from dataclasses import dataclass, field
from numbers import Integral

from numpy.typing import ArrayLike

from simharness.core.airframe import CONTROL_HZ, GRAVITY
from simharness.core.arrays import as_point, as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import MAX_RANGE_M

__all__ = ["CONTROL_HZ", "GRAVITY", "Disturbances", "SensorConfig", "VehicleConfig"]

MAX_IMAGE_SIDE = 4096
MAX_WIND_MPS = 50.0
MAX_LATENCY_S = 1.0
MAX_LEVER_M = 5.0


@dataclass
class SensorConfig:
    """A range sensor fixed to the vehicle. The default is an exact depth camera at its centre."""

    kind: str = "depth"
    """`depth`: a pinhole camera facing along body X. `lidar`: a 360° scanner about body Z."""
    width: int = 320
    height: int = 240
    fov_deg: float = 87.0
    """A camera's horizontal field; a LiDAR's vertical one."""
    min_range: float = 0.1
    max_range: float = 8.0
    rate_hz: int = 30
    noise: float = 0.0
    """The standard deviation at range z is `noise × z²` metres."""
    disparity_step: float = 0.0
    """Inverse range is rounded to multiples of this, in 1/m."""
    dropout: float = 0.0
    """The chance that a pixel is invalid."""
    flying_pixels: float = 0.0
    """The chance that a pixel beside a nearer surface lands between the two."""
    range_noise: float = 0.0
    """A standard deviation in metres that does not grow with range, as a LiDAR's."""
    blank_patches: float = 0.0
    """The share of all surface that returns nothing, in patches that stay where they are."""
    blank_sky: bool = False
    """A ray that hits nothing reads as invalid, and so clears no space."""
    latency_s: float = 0.0
    """How old a frame is when it arrives. It comes with the pose that it was taken from."""
    tilt: float = 0.0
    """Degrees by which the sensor is pitched up on the vehicle."""
    elevation_deg: float = 0.0
    """The middle of a LiDAR's vertical field, all the way round."""
    position: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """On the body, in metres: X forward, Y left, Z up."""
    rotation: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """Roll, pitch and yaw in degrees, about the body's fixed axes. A pitch of 90 looks down."""

    def __post_init__(self) -> None:
        if self.kind not in ("depth", "lidar"):
            raise unknown_name("sensor.kind", self.kind, ("depth", "lidar"))
        for name in ("width", "height"):
            pixels = getattr(self, name)
            if not isinstance(pixels, Integral) or not 1 <= int(pixels) <= MAX_IMAGE_SIDE:
                raise InputError(
                    f"sensor.{name} must be a whole number, 1 to {MAX_IMAGE_SIDE}, not {pixels!r}"
                )
        _check_within(
            self, "sensor", fov_deg=(1, 179), min_range=(0, MAX_RANGE_M), max_range=(0, MAX_RANGE_M)
        )
        _check_within(
            self, "sensor", noise=(0, 1), disparity_step=(0, 1), dropout=(0, 1), flying_pixels=(0, 1)
        )
        _check_within(self, "sensor", range_noise=(0, 1), blank_patches=(0, 1), latency_s=(0, MAX_LATENCY_S))
        (self.tilt,) = as_point([self.tilt], 1, "sensor.tilt").tolist()
        if abs(self.tilt) > 90:
            raise InputError(f"sensor.tilt must be from -90 to 90 degrees, not {self.tilt:g}")
        (self.elevation_deg,) = as_point([self.elevation_deg], 1, "sensor.elevation_deg").tolist()
        self.position = as_point(self.position, name="sensor.position").tolist()
        self.rotation = as_point(self.rotation, name="sensor.rotation (roll, pitch, yaw in degrees)").tolist()
        if math.hypot(*self.position) > MAX_LEVER_M:
            raise InputError(
                f"sensor.position is in metres, and must be within {MAX_LEVER_M:g} of the centre"
            )
        if self.blank_sky not in (True, False):
            raise InputError(f"sensor.blank_sky must be true or false, not {self.blank_sky!r:.40}")
        if self.elevation_deg and self.kind != "lidar":
            raise InputError("sensor.elevation_deg is a LiDAR's: pitch a camera with sensor.tilt")
        if not abs(self.elevation_deg) + self.fov_deg / 2 <= 90:
            raise InputError("sensor.elevation_deg and sensor.fov_deg take the field past the vertical")
        if self.min_range >= self.max_range:
            raise InputError(f"sensor.max_range must be above sensor.min_range, which is {self.min_range}")
        self.rate_hz = check_rate(self.rate_hz, "sensor.rate_hz")

    @property
    def exact(self) -> bool:
        stereo = self.noise or self.disparity_step or self.dropout or self.flying_pixels
        return not (stereo or self.range_noise or self.blank_patches or self.blank_sky)


@dataclass
class VehicleConfig:
    """A quadrotor. What is not given follows `assets/quadrotor.urdf`, scaled to `radius` and `mass`."""

    mass: float = 1.0
    radius: float = 0.2
    """Of the sphere that holds the vehicle and collides."""
    thrust_to_weight: float = 3.0
    motor_lag_s: float = 0.03
    """The time constant of each rotor's thrust."""
    drag: float = 0.3
    """Rotor drag: deceleration per unit of airspeed in the rotor plane, in 1/s."""
    inertia: list[float] | None = None
    """About body X, Y and Z, in kg·m²."""
    arm: float | None = None
    """Metres from the centre to each rotor, in X layout."""
    torque_per_thrust: float | None = None
    """A rotor's reaction torque over its thrust, in metres."""
    urdf: str | None = None
    """A file that gives the mass, the inertia and the rotors' places instead."""

    def __post_init__(self) -> None:
        _check_within(self, "vehicle", mass=(0.01, 1000), radius=(0.02, 5), thrust_to_weight=(1.1, 20))
        _check_within(self, "vehicle", motor_lag_s=(0, 0.2), drag=(0, 2))
        for name in ("arm", "torque_per_thrust"):
            if getattr(self, name) is not None:
                _check_within(self, "vehicle", **{name: (0.001, 5)})
        if self.inertia is not None:
            check_inertia(self.inertia, "vehicle.inertia")
        if self.urdf and (self.inertia or self.arm or self.mass != VehicleConfig.mass):
            raise InputError("vehicle.urdf gives the mass, inertia and arm: leave those keys and presets out")


@dataclass
class Disturbances:
    """What the controller is not told. All are off by default."""

    wind: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """The air's mean velocity in the world frame, in m/s."""
    gust: float = 0.0
    """The standard deviation of the wind about its mean, per axis, in m/s."""
    drift: float = 0.0
    """A random walk of the estimated position, per axis, in metres per √metre flown."""
    yaw_drift: float = 0.0
    """A random walk of the estimated heading, in radians per √metre flown."""
    drift_rate: float = 0.0
    """A steady slip of the estimated position, in metres per metre flown, in a seeded direction."""
    position_noise: float = 0.0
    """The standard deviation of the estimate about its drift, per axis, in metres."""
    velocity_noise: float = 0.0
    attitude_noise: float = 0.0
    """In radians."""
    control_latency_s: float = 0.0
    """From a command until it is obeyed."""
    body_drag: float = 0.0
    """Deceleration per airspeed squared, in 1/m; twice that along body Z."""
    mass_error: float = 0.0
    """The controller's figure is off by a seeded share of up to this, as are the next three."""
    thrust_error: float = 0.0
    inertia_error: float = 0.0
    drag_error: float = 0.0

    def __post_init__(self) -> None:
        if abs(as_point(self.wind, name="disturbances.wind")).max() > MAX_WIND_MPS:
            raise InputError(f"disturbances.wind must be within ±{MAX_WIND_MPS:g} m/s, not {self.wind}")
        _check_within(self, "disturbances", gust=(0, MAX_WIND_MPS), drift=(0, 1), yaw_drift=(0, 1))
        shares = "drift_rate position_noise velocity_noise attitude_noise body_drag drag_error"
        _check_within(self, "disturbances", **dict.fromkeys(shares.split(), (0, 1)))
        _check_within(
            self, "disturbances", mass_error=(0, 0.5), thrust_error=(0, 0.5), inertia_error=(0, 0.9)
        )
        _check_within(self, "disturbances", control_latency_s=(0, MAX_LATENCY_S))

    @property
    def drifts(self) -> bool:
        return bool(self.drift or self.yaw_drift or self.drift_rate)

    @property
    def is_noisy(self) -> bool:
        """Whether the estimate is."""
        return bool(self.position_noise or self.velocity_noise or self.attitude_noise)


def check_inertia(moments: ArrayLike, name: str) -> None:
    """No moment of a real body exceeds the other two together. Published ones may, a little."""
    least, middle, most = sorted(as_point(moments, name=name))
    if least <= 0 or most > 1.1 * (least + middle):
        raise InputError(f"{name} must be three positive moments, none above the sum of the other two")


PHYSICS = ("auto", "pybullet", "compiled")
"""What moves the vehicle in free flight: each where it suits, PyBullet, or a copy of its integrator."""


def check_physics(physics: str) -> None:
    if physics not in PHYSICS:
        raise unknown_name("value of physics", physics, PHYSICS)


def check_rate(hertz: float, name: str) -> int:
    """A rate that falls on whole control steps."""
    rates = [rate for rate in range(1, CONTROL_HZ + 1) if CONTROL_HZ % rate == 0]
    if hertz not in rates:
        raise InputError(f"{name} must divide {CONTROL_HZ}: one of {rates}, not {hertz!r}")
    return int(hertz)


def _check_within(config: object, group: str, **ranges: tuple[float, float]) -> None:
    for name, (low, high) in ranges.items():
        value = as_positive(getattr(config, name), f"{group}.{name}", or_zero=low == 0)
        if not low <= value <= high:
            raise InputError(f"{group}.{name} must be from {low:g} to {high:g}, not {value:g}")
        setattr(config, name, value)
