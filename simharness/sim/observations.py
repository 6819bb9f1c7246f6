"""The two observation types, each with the frame in which its velocity actions are meant."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.state import POSITION, QUATERNION, VELOCITY
from simharness.core.vectors import axes_at, plus, vector_at
from simharness.sim.config import SensorConfig
from simharness.sim.disturbances import turned
from simharness.sim.free_flight import MAX_SPEED, put

SMALL_WIDTH = 64
LEAST_PICTURE = 36  # pixels a side: Stable-Baselines3 gives any bytes to a CNN, which cannot take fewer

Observation = dict[str, Array]


class InWorld:
    """Observations in the world frame. Positions are float64, since float32 cannot hold map coordinates.

    Args:
        limits: The lower and upper corner of the box that an episode stays in, (2, 3) in metres.
        sensor: The sensor that gives `depth`, or None for no depth.
    """

    def __init__(self, limits: Array, sensor: SensorConfig | None) -> None:
        self.boxes = self._boxes(limits[0], limits[1], sensor)
        self._reach = sensor.max_range if sensor else math.inf

    def observe(self, state: Array, goal: Array, image: Array | None) -> Observation:
        """Build an observation from the estimated `state`, the (3,) `goal` and the range `image`, if any."""
        states, goals = self.boxes["state"], self.boxes["goal"]
        seen = {
            "state": _within(state, states.low, states.high),
            "goal": _within(goal - state[:QUATERNION], goals.low, goals.high),
        }
        if image is not None:
            seen["depth"] = _in_metres(image, self._reach)
        return seen

    def in_world(self, velocity_action: Array, state: Array) -> Array:
        """Return `velocity_action` as it is, whatever the `state`: it is in the world frame already."""
        return velocity_action

    def _boxes(self, low: Array, high: Array, sensor: SensorConfig | None) -> dict[str, spaces.Box]:
        rest = np.array([1.0] * 4 + [MAX_SPEED] * 6)
        boxes: dict[str, spaces.Box] = {
            "state": spaces.Box(np.r_[low, -rest], np.r_[high, rest], dtype=np.float64),
            "goal": spaces.Box(low - high, high - low, dtype=np.float64),
        }
        if sensor:
            boxes["depth"] = spaces.Box(0, sensor.max_range, (sensor.height, sensor.width), np.float32)
        return boxes


class Egocentric(InWorld):
    """Observations in the heading frame, where X is level and forward, Y left and Z up.

    Depth is scaled to bytes, since learning libraries take nothing else for an image.
    """

    def in_world(self, velocity_action: Array, state: Array) -> Array:
        """Rotate `velocity_action` into the world frame, by the heading of the estimated `state`."""
        return _from_heading(velocity_action, state)

    def observe(self, state: Array, goal: Array, image: Array | None) -> Observation:
        """Build an observation from the estimated `state`, the (3,) `goal` and the range `image`, if any."""
        to_goal, velocity = _in_heading(state, goal, self.boxes["goal"].high)
        seen = {"goal": to_goal, "velocity": velocity}
        if image is not None:
            seen["depth"] = _in_bytes(image, self._reach).astype(self.boxes["depth"].dtype, copy=False)
        return seen

    def _boxes(self, low: Array, high: Array, sensor: SensorConfig | None) -> dict[str, spaces.Box]:
        farthest = math.ceil(math.dist(low, high))
        boxes: dict[str, spaces.Box] = {
            "goal": spaces.Box(-farthest, farthest, (3,), np.float32),
            "velocity": spaces.Box(-MAX_SPEED, MAX_SPEED, (3,), np.float32),
        }
        if sensor:
            kind: Any = np.uint8 if min(sensor.height, sensor.width) >= LEAST_PICTURE else np.float32
            boxes["depth"] = spaces.Box(0, 255, (1, sensor.height, sensor.width), kind)
        return boxes


OBSERVATIONS: dict[str, type[InWorld]] = {"world": InWorld, "egocentric": Egocentric}


def small(sensor: SensorConfig) -> SensorConfig:
    """Return the `sensor` scaled to `SMALL_WIDTH` columns, with the same field of view."""
    height = max(round(sensor.height * SMALL_WIDTH / sensor.width), 1)
    return replace(sensor, width=SMALL_WIDTH, height=height)


@kernel
def _within(values: Array, low: Array, high: Array) -> Array:
    clipped = np.empty(len(values))
    for i in range(len(values)):
        clipped[i] = min(max(values[i], low[i]), high[i])
    return clipped


@kernel
def _in_metres(image: Array, reach: float) -> Array:
    depth, most = np.empty(image.shape, np.float32), np.float32(reach)
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            depth[row, column] = _valid(image[row, column], most)
    return depth


@kernel
def _in_bytes(image: Array, reach: float) -> Array:
    depth, scale = np.empty((1, image.shape[0], image.shape[1]), np.uint8), np.float32(255 / reach)
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            depth[0, row, column] = np.int32(_valid(np.ceil(image[row, column] * scale), np.float32(255)))
    return depth


@inner
def _valid(value: np.float32, most: np.float32) -> np.float32:
    """Clip a range to between 0 and `most`. NaN, an invalid pixel, becomes 0."""
    value = value if value > 0 else np.float32(0)
    return value if value < most else most


@inner
def _yaw(state: Array) -> float:
    forward = axes_at(state, QUATERNION)[0]
    return math.atan2(forward[1], forward[0])


@kernel
def _in_heading(state: Array, goal: Array, farthest: Array) -> tuple[Array, Array]:
    """Return the offset to the goal and the velocity in the heading frame, each clipped to its box."""
    yaw, way, velocity = _yaw(state), np.empty(3, np.float32), np.empty(3, np.float32)
    ahead = turned(plus(vector_at(goal, 0), -1.0, vector_at(state, POSITION)), -yaw)
    moving = turned(vector_at(state, VELOCITY), -yaw)
    for axis in range(3):
        way[axis] = min(max(ahead[axis], -farthest[axis]), farthest[axis])
        velocity[axis] = min(max(moving[axis], -MAX_SPEED), MAX_SPEED)
    return way, velocity


@kernel
def _from_heading(action: Array, state: Array) -> Array:
    in_world = action.copy()
    put(in_world, 0, turned(vector_at(action, 0), _yaw(state)))
    return in_world
