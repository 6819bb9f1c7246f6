"""Settings of the sensor, the vehicle and its disturbances. They double as OmegaConf schemas."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar

from simharness.core.airframe import CONTROL_HZ, GRAVITY
from simharness.core.arrays import as_point, as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import MAX_RANGE_M

__all__ = ["CONTROL_HZ", "GRAVITY", "SENSORS", "Disturbances", "SensorConfig", "VehicleConfig"]

MAX_IMAGE_SIDE = 4096
MAX_WIND_MPS = 50.0

Config = TypeVar("Config")


@dataclass
class SensorConfig:
    """A range sensor fixed at the vehicle's centre. The default is an exact depth camera."""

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
        if self.min_range >= self.max_range:
            raise InputError(f"sensor.max_range must be above sensor.min_range, which is {self.min_range}")
        self.rate_hz = check_rate(self.rate_hz, "sensor.rate_hz")

    @property
    def exact(self) -> bool:
        return not (self.noise or self.disparity_step or self.dropout or self.flying_pixels)


@dataclass
class VehicleConfig:
    """A quadrotor in X layout. Its shape is that of `assets/quadrotor.urdf`, scaled to `radius`."""

    mass: float = 1.0
    radius: float = 0.2
    """Of the sphere that holds the vehicle and collides."""
    thrust_to_weight: float = 3.0
    motor_lag_s: float = 0.03
    """The time constant of each rotor's thrust."""
    drag: float = 0.3
    """Rotor drag: deceleration per unit of airspeed in the rotor plane, in 1/s."""

    def __post_init__(self) -> None:
        _check_within(self, "vehicle", mass=(0.01, 1000), radius=(0.02, 5), thrust_to_weight=(1.1, 20))
        _check_within(self, "vehicle", motor_lag_s=(0, 0.2), drag=(0, 2))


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

    def __post_init__(self) -> None:
        if abs(as_point(self.wind, name="disturbances.wind")).max() > MAX_WIND_MPS:
            raise InputError(f"disturbances.wind must be within ±{MAX_WIND_MPS:g} m/s, not {self.wind}")
        _check_within(self, "disturbances", gust=(0, MAX_WIND_MPS), drift=(0, 1), yaw_drift=(0, 1))


def check_rate(hertz: float, name: str) -> int:
    """A rate that falls on whole control steps."""
    rates = [rate for rate in range(1, CONTROL_HZ + 1) if CONTROL_HZ % rate == 0]
    if hertz not in rates:
        raise InputError(f"{name} must divide {CONTROL_HZ}: one of {rates}, not {hertz!r}")
    return int(hertz)


def as_config(schema: type[Config], value: Any, name: str) -> Config:
    """A checked copy of a config, given as itself, a dict of changes, None, or a sensor's preset name."""
    if schema is SensorConfig and isinstance(value, str):
        if value not in SENSORS:
            raise unknown_name(name, value, SENSORS)
        value = SENSORS[value]
    options = vars(value) if isinstance(value, schema) else value or {}
    if not isinstance(options, Mapping):
        raise InputError(f"{name} must be a {schema.__name__} or a dict of its fields, not {value!r}")
    valid = vars(schema())
    for option in options.keys() - valid:
        raise unknown_name(f"{name} option", option, valid)
    return schema(**options)


def _check_within(config: object, group: str, **ranges: tuple[float, float]) -> None:
    for name, (low, high) in ranges.items():
        value = as_positive(getattr(config, name), f"{group}.{name}", or_zero=low == 0)
        if not low <= value <= high:
            raise InputError(f"{group}.{name} must be from {low:g} to {high:g}, not {value:g}")
        setattr(config, name, value)


SENSORS = {
    "depth": SensorConfig(),
    # After a RealSense D455: a 95 mm baseline and a focal length of 447 px, matched to 1/32 px.
    "depth_noisy": SensorConfig(noise=0.002, disparity_step=0.00074, dropout=0.02, flying_pixels=0.1),
    "lidar": SensorConfig(kind="lidar", width=512, height=64, fov_deg=90.0, max_range=15.0, rate_hz=10),
}
