"""Named sensors, vehicles and conditions. docs/conditions.md gives the source or reason for each value."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.sim.config import Disturbances, SensorConfig, VehicleConfig

Config = TypeVar("Config")

NOISY: dict[str, dict[str, Any]] = {
    # After a RealSense D455: a 95 mm baseline and a focal length of 447 px, matched to 1/32 px.
    "depth": {"noise": 0.002, "disparity_step": 0.00074, "dropout": 0.02, "flying_pixels": 0.1},
    "lidar": {"range_noise": 0.02},
}

SENSORS = {
    "depth": SensorConfig(),
    "depth_noisy": SensorConfig(**NOISY["depth"]),
    "lidar": SensorConfig(kind="lidar", width=512, height=64, fov_deg=90.0, max_range=15.0, rate_hz=10),
    "d435": SensorConfig(
        width=424, height=248, min_range=0.2, max_range=10.0, noise=0.0038, disparity_step=0.0014,
        dropout=0.02, flying_pixels=0.1, blank_patches=0.05, blank_sky=True,
    ),
    "mid360": SensorConfig(
        kind="lidar", width=400, height=50, fov_deg=59.0, elevation_deg=22.5, max_range=40.0, rate_hz=10,
        range_noise=0.02,
    ),
}  # fmt: skip

VEHICLES = {
    "quadrotor": VehicleConfig(),
    "crazyflie": VehicleConfig(
        mass=0.03, radius=0.07, thrust_to_weight=1.95, motor_lag_s=0.072, drag=0.245, arm=0.043,
        inertia=[1.43e-5, 1.43e-5, 2.89e-5], torque_per_thrust=0.0339,
    ),
    "hummingbird": VehicleConfig(
        mass=0.5, radius=0.27, thrust_to_weight=10.2, motor_lag_s=0.005, drag=0.447, arm=0.17,
        inertia=[3.65e-3, 3.68e-3, 7.03e-3], torque_per_thrust=0.0244,
    ),
    "racer": VehicleConfig(
        mass=0.75, radius=0.2, thrust_to_weight=4.6, motor_lag_s=0.033, arm=0.127,
        inertia=[2.5e-3, 2.1e-3, 4.3e-3], torque_per_thrust=0.016,
    ),
}  # fmt: skip

CONDITIONS = ("ideal", "field")
FIELD_SENSOR: dict[str, Any] = {"latency_s": 0.05}
FIELD_DISTURBANCES: dict[str, Any] = {
    "control_latency_s": 0.025,
    "mass_error": 0.05,
    "thrust_error": 0.1,
    "inertia_error": 0.2,
    "drag_error": 0.5,
    "body_drag": 0.01,
    "gust": 1.5,
    "drift_rate": 0.008,
    "yaw_drift": 0.001,
    "position_noise": 0.01,
    "velocity_noise": 0.03,
    "attitude_noise": 0.005,
}


def under(
    conditions: str, sensor: SensorConfig, disturbances: Disturbances, kept: Collection[str] = ()
) -> tuple[SensorConfig, Disturbances]:
    """Return copies of a sensor and its disturbances with the keys of some conditions switched on.

    Args:
        conditions: One of `CONDITIONS`. `ideal` returns the configs themselves.
        sensor: The sensor. A key that is already non-zero keeps its value.
        disturbances: The disturbances, for which the same holds.
        kept: Keys, such as `sensor.noise`, that keep their values even if those are zero.

    Raises:
        InputError: If the conditions are unknown.
    """
    if conditions not in CONDITIONS:
        raise unknown_name("conditions", conditions, CONDITIONS)
    if conditions == "ideal":
        return sensor, disturbances

    def switched_on(config: Any, group: str, values: dict[str, Any]) -> Any:
        off = (key for key in values if not getattr(config, key) and f"{group}.{key}" not in kept)
        return replace(config, **{key: values[key] for key in off})

    return (
        switched_on(sensor, "sensor", NOISY[sensor.kind] | FIELD_SENSOR),
        switched_on(disturbances, "disturbances", FIELD_DISTURBANCES),
    )


def as_config(schema: type[Config], value: Any, name: str) -> Config:
    """Return a checked instance of the dataclass `schema`, or raise InputError.

    `value` is an instance to copy, a dict of changes to the defaults, None or a preset's name. `name` is the
    config group, such as `sensor`.
    """
    presets: Mapping[str, Any] = {"sensor": SENSORS, "vehicle": VEHICLES}.get(name, {})  # type: ignore[assignment]
    if presets and isinstance(value, str):
        if value not in presets:
            raise unknown_name(name, value, presets)
        value = presets[value]
    options = vars(value) if isinstance(value, schema) else value or {}
    if not isinstance(options, Mapping):
        raise InputError(f"{name} must be a {schema.__name__} or a dict of its fields, not {value!r}")
    valid = vars(schema())
    for option in options.keys() - valid:
        raise unknown_name(f"{name} option", option, valid)
    return schema(**options)
