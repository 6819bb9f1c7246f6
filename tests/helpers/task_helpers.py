"""Small, quick experiments."""

from functools import partial

import numpy as np
from world_helpers import box, joined

from simharness import Setpoint, mappers, planners
from simharness.sim.config import SensorConfig
from simharness.tasks import protocols
from simharness.tasks.experiment import Experiment, TaskSettings
from simharness.worlds import World

SMALL = {"width": 120, "height": 90}
OPEN = {"start": [1.2, 4.8, 1.4], "goal": [8.8, 4.8, 1.4]}
"""A route of `room` that passes the wall."""


def room(*obstacles, **changes):
    """10 × 6 × 3 m, with a wall across the straight line from start to goal."""
    mesh = joined(box([0, 0, 0], [10, 6, 3], flipped=True), box([4.83, 0, 0], [5.14, 3.6, 3]), *obstacles)
    places = {"bounds": [[0, 0, 0], [10, 6, 3]], "start": [1.2, 1.5, 1.4], "goal": [8.8, 1.5, 1.4]} | changes
    return World("room", *mesh, **places)


def experiment(source, task="plan", mapper="octomap", planner="bubblestar", settings=None, **changes):
    return Experiment(
        source,
        partial(mappers.create, mapper) if isinstance(mapper, str) else mapper,
        partial(planners.create, planner) if isinstance(planner, str) else planner,
        TaskSettings(task, **settings or {}),
        **{"sensor": SensorConfig(**SMALL)} | changes,
    )


def perform(*arguments, **changes):
    return protocols.run(experiment(*arguments, **changes))


class Blind:
    """Slides its setpoint to the goal, and claims to be still."""

    def __init__(self, speed=2.0):
        self.speed, self.at, self.goals, self.states = speed, None, [], []

    def set_goal(self, goal):
        self.goals.append(goal)

    def observe(self, scan, t):
        pass

    def update(self, t, position, velocity, yaw):
        self.states.append(position.copy())
        self.at = position.copy() if self.at is None else self.at
        way = self.goals[-1] - self.at
        self.at = self.at + way / max(np.linalg.norm(way) * 120 / self.speed, 1)
        position[:] = 0
        return Setpoint(self.at, [0, 0, 0], [0, 0, 0], 0)


def fly(world, navigator, **changes):
    return perform(world, "navigate", None, None, make_navigator=lambda facts: navigator(), **changes)


def untimed(outcome):
    return {
        name: value for name, value in outcome.metrics.items() if not name.endswith(("_ms", "_hz", "_us"))
    }
