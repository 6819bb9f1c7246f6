"""Small, quick experiments."""

from functools import partial

from world_helpers import box, joined

from simharness import mappers, planners
from simharness.sim.config import SensorConfig
from simharness.tasks import protocols
from simharness.tasks.experiment import Experiment, TaskSettings
from simharness.worlds import World

SMALL = {"width": 120, "height": 90}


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


def untimed(outcome):
    return {
        name: value for name, value in outcome.metrics.items() if not name.endswith(("_ms", "_hz", "_us"))
    }
