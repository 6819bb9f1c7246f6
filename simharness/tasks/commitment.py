"""The reference of a flight that is planned a stretch at a time. Time is counted in control steps."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.sim.pilot import CONTROL_HZ
from simharness.tasks.flying import resting, sampled
from simharness.tasks.replanning import Stretch
from simharness.trajectory import Trajectory


class Commitment:
    """What has been flown, and what will be unless a later stretch replaces it. It always ends at rest."""

    def __init__(self, start: Array) -> None:
        self._rows = resting(start, 1)
        self._stretches = [(0, Stretch(Trajectory.hold(start, 0.0), np.empty((0, 4)), []))]
        self.passes: list[int] = []
        """The steps at which it reaches the next targets."""

    def rows(self, step: int, count: int) -> Array:
        """Position to jerk, (count, 12)."""
        return self._rows.take(np.arange(step, step + count), axis=0, mode="clip")

    def rest_from(self, step: int) -> Array:
        return self.rows(step, max(len(self._rows) - step, 1))

    def rests_at(self, step: int) -> bool:
        return step >= len(self._rows)

    def switch_to(self, stretch: Stretch, step: int) -> None:
        self._rows = np.vstack([self.rows(0, step), sampled(stretch.trajectory)])
        self._stretches.append((step, stretch))
        self.passes = [step + math.ceil(seconds * CONTROL_HZ) for seconds in stretch.passes]

    def flown(self, steps: int) -> tuple[Trajectory, Array]:
        """The first `steps` as one trajectory, and the balls that held it."""
        begun = [entry for entry in self._stretches if entry[0] <= steps]
        parts, balls = [], [np.empty((0, 4))]
        for (first, stretch), last in zip(begun, [*(step for step, _ in begun[1:]), steps], strict=True):
            seconds = (last - first) / CONTROL_HZ
            parts.append(stretch.trajectory.until(seconds))
            if seconds > parts[-1].duration + 1e-9:
                parts.append(Trajectory.hold(parts[-1](seconds), seconds - parts[-1].duration))
            if len(corridor := stretch.corridor):
                apart = np.linalg.norm(
                    self.rows(first, last - first + 1)[:, None, :3] - corridor[:, :3], axis=2
                )
                balls.append(corridor[np.unique((corridor[:, 3] - apart).argmax(axis=1))])
        return Trajectory.join(parts), np.concatenate(balls)
