"""Ranks the primitives by how well they lead to the goal, optimistically taking unseen space to be free."""

import math
from collections import deque

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.primitives.frames import Frames
from simharness.navigation.primitives.motion import Limits, rollouts
from simharness.navigation.primitives.safety import Safety

HORIZON_M, NEAREST_TARGET_M = 6.0, 2.0
SAMPLES = 14  # the number of points at which each primitive is scored
BEARINGS = np.radians(
    [0, *(side * angle for angle in (6, 13, 21, 30, 42, 56, 72, 90, 115, 145) for side in (-1, 1)), 180]
)
"""The bearings of the primitives from the direction of travel, in radians."""
SLOPES = np.radians([0, -10, 10, -25, 25])  # within a camera's field
SPEEDS = np.array([0.98, 0.6, 0.3])  # as shares of the limit

# The weights of the cost, whose unit is one metre of distance to the goal.
# The wanted margin beyond the clearance, and the cost of flying with none of it.
MARGIN_M, PROXIMITY = 0.35, 4.0
BLOCKED = 3.0  # for a primitive that meets something at once; half for one that does at its end
SWERVE = 1.0  # per unit of change in the direction chased
TURN = 0.5  # per radian that a camera would have to turn
# The cost of each place where it made no progress, the range at which that is 0, and how many are kept.
REVISIT, REVISIT_M, VISITED_PLACES = 0.8, 14.0, 600


class Ranking:
    """The cost function over the primitives.

    Args:
        frames: The kept frames.
        safety: Gives the clearance and the bounds.
        limits: The limits on speed and acceleration.
    """

    def __init__(self, frames: Frames, safety: Safety, limits: Limits) -> None:
        self._frames, self._safety, self._limits = frames, safety, limits
        self._seconds = max(HORIZON_M / limits.speed, limits.speed / limits.acceleration + 0.5)
        self._direction = np.zeros(3)
        self.visited: deque[Array] = deque(maxlen=VISITED_PLACES)
        """Places where it made no progress. Their cost is its only means of leaving a dead end."""

    def best_first(self, state: Array, yaw: float, goal: Array, clearance: float) -> Array:
        """Rank the primitives from one state.

        Args:
            state: Position, velocity, acceleration and jerk, (12,).
            yaw: The heading, in radians.
            goal: The goal, (3,) in metres.
            clearance: The distance from a return at which a primitive counts as blocked, in metres.

        Returns:
            Points to chase and their speeds, (N, 4), with the best first. The last row is a stop, and
            primitives that are no better than that are left out.
        """
        targets = self._targets(state, yaw, goal)
        every = math.ceil(self._seconds / SAMPLES / 0.04)
        steps = every * SAMPLES
        paths = rollouts(state, targets, self._limits, self._seconds / steps, steps, steps)[:, ::every, :3]
        distances = self._frames.distance(paths[:, 1:], self._safety.clearance + MARGIN_M)
        clear = np.logical_and.accumulate(
            (distances >= clearance) & self._safety.in_bounds(paths[:, 1:]), axis=1
        )
        counts = clear.sum(axis=1)
        ends = paths[np.arange(len(targets)), counts]
        left = math.dist(state[:3], goal)
        proximity = (1 - (distances - self._safety.clearance) / MARGIN_M) ** 2
        costs = PROXIMITY * min(left / HORIZON_M, 1) * (proximity * clear).mean(axis=1)
        costs += BLOCKED * (counts < SAMPLES) * (1 - counts / (2 * SAMPLES))
        costs += np.linalg.norm(ends - goal, axis=1) + self._revisit_cost(ends)
        offsets = targets[:-1, :3] - state[:3]
        directions = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-9)
        costs[:-1] += SWERVE * min(left / HORIZON_M, 1) * np.linalg.norm(directions - self._direction, axis=1)
        costs[-1] += SWERVE * min(left / HORIZON_M, 1)
        if not self._frames.all_around:
            turns = (np.arctan2(offsets[:, 1], offsets[:, 0]) - yaw + math.pi) % math.tau - math.pi
            costs[:-1] += TURN * min(left / HORIZON_M, 1) * np.abs(turns)
        arrives = (targets[:, :3] == goal).all(axis=1) & (counts == SAMPLES) & (left < HORIZON_M)
        if arrives[0]:
            costs[arrives] = costs.min() - targets[arrives, 3]
        order = np.argsort(costs, kind="stable")
        self._direction = directions[order[0]] if order[0] < len(directions) else np.zeros(3)
        return targets[order[: int(np.argmax(order == len(targets) - 1)) + 1]]

    def _targets(self, state: Array, yaw: float, goal: Array) -> Array:
        """Return the (N, 4) targets: the goal and a fan around the vehicle at each speed, and last a stop."""
        position, velocity = state[:3], state[3:6]
        course = math.atan2(velocity[1], velocity[0]) if math.hypot(*velocity[:2]) > 0.5 else yaw
        bearings, slopes = (each.ravel() for each in np.meshgrid(course + BEARINGS, SLOPES))
        fan = np.column_stack(
            [np.cos(slopes) * np.cos(bearings), np.cos(slopes) * np.sin(bearings), np.sin(slopes)]
        )
        # The fan reaches no farther than the goal, unless the vehicle is stuck.
        reach = max(math.dist(position, goal), NEAREST_TARGET_M + len(self.visited) * REVISIT)
        reach = min(reach, 1.5 * self._seconds * self._limits.speed)
        points = np.vstack([goal, position + reach * fan])
        targets = [
            np.column_stack([points, np.full(len(points), share * self._limits.speed)]) for share in SPEEDS
        ]
        return np.vstack([*targets, [*position, 0]])

    def _revisit_cost(self, points: Array) -> Array:
        apart = np.linalg.norm(points[:, None] - np.reshape(self.visited, (-1, 3)), axis=2)
        return REVISIT * np.maximum(1 - apart / REVISIT_M, 0).sum(axis=1)
