"""What a navigator gives a controller at each control step."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simharness.core.arrays import Array, as_point
from simharness.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Setpoint:
    """Where the vehicle should be now, in the world frame. Vectors are (3,), and angles in radians.

    Any sequence of three numbers will do for a vector; it is copied. NaN and infinity raise InputError.
    """

    position: Array
    velocity: Array
    acceleration: Array
    yaw: float
    jerk: Array = field(default_factory=lambda: np.zeros(3))
    yaw_rate: float = 0.0
    """This and `jerk` are optional feed-forward: with them a controller tracks more closely."""

    def __post_init__(self) -> None:
        for name in ("position", "velocity", "acceleration", "jerk"):
            object.__setattr__(self, name, as_vector(getattr(self, name), name))
        for name in ("yaw", "yaw_rate"):
            object.__setattr__(self, name, as_finite(getattr(self, name), name))


def as_vector(values: Any, name: str) -> Array:
    """A copy of three finite numbers, since a control loop tends to write over its arrays."""
    usual = type(values) is np.ndarray and values.shape == (3,) and values.dtype == np.float64
    if usual and math.isfinite(sum(values.tolist())):  # far cheaper than the full check
        return values.copy()
    return as_point(values, 3, name).copy()


def as_finite(value: Any, name: str) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"{name} must be a finite number, not {value!r}")
