"""Settings of the sensor, the vehicle and its disturbances.

They double as OmegaConf schemas, and the manual's reference of config keys is generated from the string under
each field. Each raises InputError for a value that is out of range.
"""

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
    """The `sensor.*` keys: a range sensor fixed to the vehicle.

    The default is a noise-free depth camera at the vehicle's centre.
    """

    kind: str = "depth"
    """`depth` is a pinhole camera that faces along body X. `lidar` is a 360° scanner about body Z."""
    width: int = 320
    """The number of a camera's columns, or of a LiDAR's rays in one turn, up to 4,096."""
    height: int = 240
    """The number of a camera's rows, or of a LiDAR's beams, up to 4,096."""
    fov_deg: float = 87.0
    """A camera's horizontal field of view, or a LiDAR's vertical one, in degrees. A camera's pixels are
    square.
    """
    min_range: float = 0.1
    """The least range, in metres. A nearer surface gives no reading and clears no space."""
    max_range: float = 8.0
    """The greatest range, in metres, up to 500. It is Z-depth for a camera. A ray that hits nothing clears
    space out to here.
    """
    rate_hz: int = 30
    """The frame rate, in Hz. It must divide 120, which is the control rate."""
    noise: float = 0.0
    """Stereo noise, in 1/m: the standard deviation at a range of z metres is `noise` × z² metres."""
    disparity_step: float = 0.0
    """Stereo quantisation, in 1/m: inverse range is rounded to multiples of this. 0 leaves it unrounded."""
    dropout: float = 0.0
    """The probability that a pixel is invalid."""
    flying_pixels: float = 0.0
    """The probability that a pixel beside a nearer surface reads a range between the two surfaces."""
    range_noise: float = 0.0
    """The standard deviation, in metres, of noise that is the same at any range, as a LiDAR's is."""
    blank_patches: float = 0.0
    """The fraction of all surface that returns nothing, in patches of 0.5 m that are fixed in the world."""
    blank_sky: bool = False
    """Whether a ray that hits nothing reads as invalid, as one on a dark wall does, and so clears no space.
    The `replanning` navigator then takes wide blank regions as open, or it could not fly under open sky.
    """
    latency_s: float = 0.0
    """The age of a frame when it arrives, in seconds, up to 1. It is rounded to control steps of 1/120 s. The
    frame comes with the pose and the time at which it was taken.
    """
    tilt: float = 0.0
    """The angle by which the sensor is pitched up on the vehicle, in degrees, from -90 to 90."""
    elevation_deg: float = 0.0
    """The elevation of the middle of a LiDAR's vertical field of view, in degrees. It is the same all the way
    round.
    """
    position: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """The sensor's position in the body frame, `[x,y,z]` in metres, with X forward, Y left and Z up. It must
    be within 5 m of the centre.
    """
    rotation: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """The sensor's `[roll,pitch,yaw]` in degrees, about the body's fixed axes and applied after any `tilt`. A
    pitch of 90 looks down.
    """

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
        """Whether the sensor's images are free of all noise and faults. It may still have latency."""
        stereo = self.noise or self.disparity_step or self.dropout or self.flying_pixels
        return not (stereo or self.range_noise or self.blank_patches or self.blank_sky)


@dataclass
class VehicleConfig:
    """The `vehicle.*` keys: a quadrotor.

    What is not given follows `assets/quadrotor.urdf`, scaled to `radius` and `mass`.
    """

    mass: float = 1.0
    """The mass, in kg."""
    radius: float = 0.2
    """The radius, in metres, of the sphere that encloses the vehicle and is its shape in collisions."""
    thrust_to_weight: float = 3.0
    """The greatest thrust of all four rotors divided by the vehicle's weight, from 1.1 to 20."""
    motor_lag_s: float = 0.03
    """The time constant of each rotor's thrust, in seconds, up to 0.2."""
    drag: float = 0.3
    """Linear rotor drag, in 1/s: the deceleration per unit of airspeed in the rotor plane."""
    inertia: list[float] | None = None
    """The moments of inertia about body X, Y and Z, in kg·m². By default they are the default vehicle's,
    scaled with `mass` and `radius`.
    """
    arm: float | None = None
    """The distance from the centre to each rotor, in metres, in an X layout. By default it scales with
    `radius`, and is 0.127 m at a radius of 0.2 m.
    """
    torque_per_thrust: float | None = None
    """A rotor's reaction torque divided by its thrust, in metres. By default it scales with `radius`, and is
    0.02 m at a radius of 0.2 m.
    """
    urdf: str | None = None
    """A URDF, `.xacro` or SDFormat model that gives the mass, the inertia and the rotors' positions, in place
    of `mass`, `inertia` and `arm`. It is read with X forward, Z up and all joints at zero. The rotors are the
    four links or visuals with `rotor`, `prop` or `motor` in their names, and must lie in opposite pairs about
    the centre of mass. Set `radius` and the other keys yourself.
    """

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
    """The `disturbances.*` keys: effects that the controller does not know of. All are off by default."""

    wind: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """The mean velocity of the air, `[x,y,z]` in m/s in the world frame. It is the same everywhere."""
    gust: float = 0.0
    """The standard deviation of the wind about its mean, per axis, in m/s. Gusts are correlated over 2 s."""
    drift: float = 0.0
    """A random walk of the estimated position, per axis, in metres per √metre flown."""
    yaw_drift: float = 0.0
    """A random walk of the estimated heading, in radians per √metre flown."""
    drift_rate: float = 0.0
    """A steady drift of the estimated position, in metres per metre flown. Its direction is drawn from the
    seed, once for each flight.
    """
    position_noise: float = 0.0
    """The standard deviation of the estimated position about its drift, per axis, in metres. It is correlated
    over 0.5 s.
    """
    velocity_noise: float = 0.0
    """The standard deviation of the estimated velocity, per axis, in m/s. It is correlated over 0.5 s."""
    attitude_noise: float = 0.0
    """The standard deviation of the estimated attitude, per axis, in radians. It is correlated over 0.5 s."""
    control_latency_s: float = 0.0
    """The time from a command until it is obeyed, in seconds, up to 1. It is rounded to control steps of
    1/120 s. A controller gets its setpoint, pose and velocity this late, but its body rates at once.
    """
    body_drag: float = 0.0
    """Quadratic drag, in 1/m: the deceleration per airspeed squared. It is twice as large along body Z."""
    mass_error: float = 0.0
    """The bound on the relative error of the mass in the controller's model, up to 0.5. The error is drawn
    uniformly from ± this.
    """
    thrust_error: float = 0.0
    """The bound on the relative error of the rotors' thrust in the controller's model, up to 0.5. The error
    is drawn uniformly from ± this.
    """
    inertia_error: float = 0.0
    """The bound on the relative error of the inertia in the controller's model, up to 0.9. The error is drawn
    uniformly from ± this, for each axis by itself.
    """
    drag_error: float = 0.0
    """The bound on the relative error of the rotor drag in the controller's model, up to 1. The error is
    drawn uniformly from ± this.
    """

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
        """Whether the state estimate drifts in position or heading."""
        return bool(self.drift or self.yaw_drift or self.drift_rate)

    @property
    def is_noisy(self) -> bool:
        """Whether the state estimate has noise in position, velocity or attitude."""
        return bool(self.position_noise or self.velocity_noise or self.attitude_noise)


def check_inertia(moments: ArrayLike, name: str) -> None:
    """Raise InputError, which mentions `name`, unless the three `moments` of inertia could be a real body's.

    No moment of a real body exceeds the sum of the other two. Published values sometimes do, so 10% is
    allowed.
    """
    least, middle, most = sorted(as_point(moments, name=name))
    if least <= 0 or most > 1.1 * (least + middle):
        raise InputError(f"{name} must be three positive moments, none above the sum of the other two")


PHYSICS = ("auto", "pybullet", "compiled")
"""The choices of integrator for free flight: each where it suits, PyBullet, or a compiled copy of its scheme.
"""


def check_physics(physics: str) -> None:
    """Raise InputError unless `physics` is one of `PHYSICS`."""
    if physics not in PHYSICS:
        raise unknown_name("value of physics", physics, PHYSICS)


def check_rate(hertz: float, name: str) -> int:
    """Return `hertz` as an integer if it divides the control rate, or raise InputError, which mentions
    `name`.
    """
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
