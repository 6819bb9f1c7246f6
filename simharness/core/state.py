"""The vehicle's state as 13 numbers: position, quaternion (x, y, z, w), world velocity, body rates."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.vectors import axes_at

POSITION, QUATERNION, VELOCITY, RATES = 0, 3, 7, 10  # where each part starts


def at_rest(position: Array, yaw: float) -> Array:
    """Return the (13,) state of a level vehicle at rest at `position`, with the heading `yaw` in radians."""
    return np.array([*position, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2), 0, 0, 0, 0, 0, 0])


def yaw_of(state: Array) -> float:
    """Return the heading of the body's X axis in a (13,) `state`, in radians anticlockwise from world X."""
    x, y, z, w = state[QUATERNION:VELOCITY]
    return math.atan2(2 * (x * y + z * w), 1 - 2 * (y * y + z * z))


@kernel
def pose_of(state: Array) -> Array:
    """Return the 4×4 transform from body to world of a (13,) `state`."""
    pose, axes = np.zeros((4, 4)), axes_at(state, QUATERNION)
    for row in range(3):
        for column in range(3):
            pose[row, column] = axes[column][row]
        pose[row, 3] = state[POSITION + row]
    pose[3, 3] = 1.0
    return pose
