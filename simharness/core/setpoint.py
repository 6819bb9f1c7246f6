"""What a navigator gives a controller at each control step."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simharness.core.arrays import Array, as_point
from simharness.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Setpoint:
    """Where the vehicle should be now, in the world frame. A navigator gives one at each control step.

    Any sequence of three numbers will do for a vector, and it is copied.

    Args:
        position: (3,), in metres.
        velocity: (3,), in m/s.
        acceleration: (3,), in m/s², without gravity.
        yaw: The heading in radians, anticlockwise from X.
        jerk: (3,), in m/s³. It is optional feed-forward, with which a controller tracks more closely.
        yaw_rate: In rad/s. It is optional feed-forward too.

    Raises:
        InputError: If a vector is not three numbers, or a number is NaN or infinite.

    Example:
        hover = Setpoint(position=[0, 0, 1.5], velocity=[0, 0, 0], acceleration=[0, 0, 0], yaw=0.0)
    """

    position: Array
    velocity: Array
    acceleration: Array
    yaw: float
    jerk: Array = field(default_factory=lambda: np.zeros(3))
    yaw_rate: float = 0.0

    def __post_init__(self) -> None:
        for name in ("position", "velocity", "acceleration", "jerk"):
            object.__setattr__(self, name, as_vector(getattr(self, name), name))
        for name in ("yaw", "yaw_rate"):
            object.__setattr__(self, name, as_finite(getattr(self, name), name))


def as_vector(values: Any, name: str) -> Array:
    """Return a copy of three finite `values`, or raise an InputError that calls them `name`.

    They are copied because a control loop tends to write over its arrays.
    """
    usual = type(values) is np.ndarray and values.shape == (3,) and values.dtype == np.float64
    if usual and math.isfinite(sum(values.tolist())):  # far cheaper than the full check
        return values.copy()
    return as_point(values, 3, name).copy()


def as_finite(value: Any, name: str) -> float:
    """Return `value` as a finite float, or raise an InputError that calls it `name`."""
    try:
        if math.isfinite(value):
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"{name} must be a finite number, not {value!r}")
