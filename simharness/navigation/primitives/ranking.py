"""Which primitives lead best towards the goal, if what has not been seen turns out to be free."""

import math
from collections import deque

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.primitives.frames import Frames
from simharness.navigation.primitives.motion import Limits, rollouts
from simharness.navigation.primitives.safety import Safety

HORIZON_M, NEAREST_AIM_M = 6.0, 2.0
SAMPLES = 14  # along each primitive
BEARINGS = np.radians(
    [0, *(side * angle for angle in (6, 13, 21, 30, 42, 56, 72, 90, 115, 145) for side in (-1, 1)), 180]
)
"""From the way that the vehicle is going."""
SLOPES = np.radians([0, -10, 10, -25, 25])  # within a camera's field
SPEEDS = np.array([0.98, 0.6, 0.3])  # as shares of the limit

# Costs are in metres to the goal.
ROOM_M, CRAMPED = 0.35, 4.0  # beyond the clearance, and the cost of flying with none of it
BLOCKED = 3.0  # for a primitive that meets something at once; half for one that does at its end
SWERVE = 1.0  # per unit of change in the direction chased
TURN = 0.5  # per radian that a camera would have to turn
STALE, STALE_M, STALE_PLACES = 0.8, 14.0, 600  # per place where it made no progress, fading with range


class Ranking:
    def __init__(self, frames: Frames, safety: Safety, limits: Limits) -> None:
        self._frames, self._safety, self._limits = frames, safety, limits
        self._seconds = max(HORIZON_M / limits.speed, limits.speed / limits.acceleration + 0.5)
        self._direction = np.zeros(3)
        self.stale: deque[Array] = deque(maxlen=STALE_PLACES)
        """Places to get away from, which is its only way out of a dead end."""

    def best_first(self, state: Array, yaw: float, goal: Array, clearance: float) -> Array:
        """(N, 4) points to chase and speeds. Those that are no better than stopping are left out."""
        aims = self._aims(state, yaw, goal)
        every = math.ceil(self._seconds / SAMPLES / 0.04)
        steps = every * SAMPLES
        paths = rollouts(state, aims, self._limits, self._seconds / steps, steps, steps)[:, ::every, :3]
        room = self._frames.distance(paths[:, 1:], self._safety.clearance + ROOM_M)
        clear = np.logical_and.accumulate((room >= clearance) & self._safety.in_bounds(paths[:, 1:]), axis=1)
        counts = clear.sum(axis=1)
        ends = paths[np.arange(len(aims)), counts]
        left = math.dist(state[:3], goal)
        cramped = (1 - (room - self._safety.clearance) / ROOM_M) ** 2
        costs = CRAMPED * min(left / HORIZON_M, 1) * (cramped * clear).mean(axis=1)
        costs += BLOCKED * (counts < SAMPLES) * (1 - counts / (2 * SAMPLES))
        costs += np.linalg.norm(ends - goal, axis=1) + self._staleness(ends)
        offsets = aims[:-1, :3] - state[:3]
        directions = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-9)
        costs[:-1] += SWERVE * min(left / HORIZON_M, 1) * np.linalg.norm(directions - self._direction, axis=1)
        costs[-1] += SWERVE * min(left / HORIZON_M, 1)
        if not self._frames.all_around:
            turns = (np.arctan2(offsets[:, 1], offsets[:, 0]) - yaw + math.pi) % math.tau - math.pi
            costs[:-1] += TURN * min(left / HORIZON_M, 1) * np.abs(turns)
        arrives = (aims[:, :3] == goal).all(axis=1) & (counts == SAMPLES) & (left < HORIZON_M)
        if arrives[0]:
            costs[arrives] = costs.min() - aims[arrives, 3]
        order = np.argsort(costs, kind="stable")
        self._direction = directions[order[0]] if order[0] < len(directions) else np.zeros(3)
        return aims[order[: int(np.argmax(order == len(aims) - 1)) + 1]]

    def _aims(self, state: Array, yaw: float, goal: Array) -> Array:
        """The goal, a fan around the vehicle, and last a stop."""
        position, velocity = state[:3], state[3:6]
        course = math.atan2(velocity[1], velocity[0]) if math.hypot(*velocity[:2]) > 0.5 else yaw
        bearings, slopes = (each.ravel() for each in np.meshgrid(course + BEARINGS, SLOPES))
        fan = np.column_stack(
            [np.cos(slopes) * np.cos(bearings), np.cos(slopes) * np.sin(bearings), np.sin(slopes)]
        )
        # No farther than the goal, unless it is stuck.
        reach = max(math.dist(position, goal), NEAREST_AIM_M + len(self.stale) * STALE)
        reach = min(reach, 1.5 * self._seconds * self._limits.speed)
        points = np.vstack([goal, position + reach * fan])
        aims = [
            np.column_stack([points, np.full(len(points), share * self._limits.speed)]) for share in SPEEDS
        ]
        return np.vstack([*aims, [*position, 0]])

    def _staleness(self, points: Array) -> Array:
        apart = np.linalg.norm(points[:, None] - np.reshape(self.stale, (-1, 3)), axis=2)
        return STALE * np.maximum(1 - apart / STALE_M, 0).sum(axis=1)
