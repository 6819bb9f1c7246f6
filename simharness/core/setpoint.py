"""What a navigator gives a controller at each control step."""

from dataclasses import dataclass, field

import numpy as np

from simharness.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Setpoint:
    """Where the vehicle should be now, in the world frame. Vectors are (3,), and angles in radians."""

    position: Array
    velocity: Array
    acceleration: Array
    yaw: float
    jerk: Array = field(default_factory=lambda: np.zeros(3))
    yaw_rate: float = 0.0
    """This and `jerk` are optional feed-forward: with them a controller tracks more closely."""
