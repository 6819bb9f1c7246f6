"""What an agent is shown, and the frame in which its velocities are meant."""

import math
from dataclasses import replace

import numpy as np
from gymnasium import spaces

from simharness.core.arrays import Array
from simharness.core.state import QUATERNION, RATES, VELOCITY, yaw_of
from simharness.sim.config import SensorConfig
from simharness.sim.physics import MAX_SPEED

SMALL_WIDTH = 64

Observation = dict[str, Array]


class InWorld:
    """Positions are float64, since float32 cannot hold map coordinates."""

    def __init__(self, limits: Array, sensor: SensorConfig | None) -> None:
        """`limits` are the corners of where an episode can go. Without `sensor` there is no depth."""
        self._sensor, self.boxes = sensor, self._boxes(limits[0], limits[1], sensor)

    def observe(self, state: Array, goal: Array, image: Array | None) -> Observation:
        values = self._values(state, goal - state[:QUATERNION], image)
        return {key: _within(values[key], box) for key, box in self.boxes.items()}

    def in_world(self, velocity_action: Array, state: Array) -> Array:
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

    def _values(self, state: Array, to_goal: Array, image: Array | None) -> Observation:
        return {"state": state, "goal": to_goal} | ({} if image is None else {"depth": image})


class Egocentric(InWorld):
    """In the heading frame: X level and forward, Y left, Z up. Learners take only bytes for an image."""

    def in_world(self, velocity_action: Array, state: Array) -> Array:
        return _turned(velocity_action, yaw_of(state))

    def _boxes(self, low: Array, high: Array, sensor: SensorConfig | None) -> dict[str, spaces.Box]:
        farthest = math.ceil(math.dist(low, high))
        boxes: dict[str, spaces.Box] = {
            "goal": spaces.Box(-farthest, farthest, (3,), np.float32),
            "velocity": spaces.Box(-MAX_SPEED, MAX_SPEED, (3,), np.float32),
        }
        if sensor:
            boxes["depth"] = spaces.Box(0, 255, (1, sensor.height, sensor.width), np.uint8)
        return boxes

    def _values(self, state: Array, to_goal: Array, image: Array | None) -> Observation:
        yaw = yaw_of(state)
        values = {"goal": _turned(to_goal, -yaw), "velocity": _turned(state[VELOCITY:RATES], -yaw)}
        if image is not None and self._sensor:
            values["depth"] = np.ceil(image[None] * np.float32(255 / self._sensor.max_range))
        return values


OBSERVATIONS: dict[str, type[InWorld]] = {"world": InWorld, "egocentric": Egocentric}


def small(sensor: SensorConfig) -> SensorConfig:
    """The same field with fewer rays."""
    height = max(round(sensor.height * SMALL_WIDTH / sensor.width), 1)
    return replace(sensor, width=SMALL_WIDTH, height=height)


def _within(values: Array, box: spaces.Box) -> Array:
    """`fmax` turns NaN, an invalid pixel, into the lower limit."""
    return np.minimum(np.fmax(values, box.low), box.high).astype(box.dtype, copy=False)


def _turned(values: Array, angle: float) -> Array:
    """Its first two, about Z."""
    (x, y, *rest), cos, sin = values.tolist(), math.cos(angle), math.sin(angle)
    return np.array([x * cos - y * sin, x * sin + y * cos, *rest])
