"""Planners by name."""

import inspect
from typing import Any

from simharness.core.registry import Registry
from simharness.planners.base import CheckedPlanner, Planner
from simharness.planners.plugin import PluginPlanner

_registry = Registry(
    "planner",
    {
        "bubblestar": "simharness.planners.bubblestar:BubbleStar",
        "astar": "simharness.planners.astar:AStar",
        "rrt": "simharness.planners.rrt:Rrt",
        "rrtstar": "simharness.planners.rrt:RrtStar",
        "ompl_rrtstar": "simharness.planners.ompl_peers:OmplRrtStar",
        "ompl_bitstar": "simharness.planners.ompl_peers:OmplBitStar",
        "astar_matched": "simharness.planners.astar:AStarMatched",
        "bubblestar_paper": "simharness.planners.paper.bubblestar:PaperBubbleStar",
        "astar_paper": "simharness.planners.paper.baselines:PaperAStar",
        "rrt_paper": "simharness.planners.paper.baselines:PaperRrt",
        "rrtstar_paper": "simharness.planners.paper.baselines:PaperRrtStar",
    },
    reserved=("bubblestar", "astar", "rrt", "rrtstar", "ompl_rrtstar", "ompl_bitstar"),
)
register = _registry.register
"""A decorator that makes a planner available by name, as in `@planners.register("mine")`.

The planner needs `plan(field, start, goal, clearance)`, which returns (N, dim) points from the start to the
goal, or None if it finds no path. The names `bubblestar`, `astar`, `rrt`, `rrtstar`, `ompl_rrtstar` and
`ompl_bitstar` are reserved, and raise InputError.
"""
names = _registry.names
"""Return the sorted names of all planners: built in, registered, or installed as entry points."""


def create(name: str, /, *, seed: int = 0, **options: Any) -> Planner:
    """Create a planner by name.

    Args:
        name: One of `names()`, such as `bubblestar`, or a dotted path such as `package.Class`.
        seed: The random seed. It is passed only to a constructor that names it.
        **options: Arguments for the planner's constructor. `resolution`, in metres, is always accepted: it
            sets the scale at which a plug-in's path is checked, and is passed on if the constructor takes it.

    Returns:
        The planner. A plug-in is wrapped, so that its path is checked and given a corridor.

    Raises:
        InputError: If the name or an option is unknown, or an option's value is invalid.
        PluginError: If a plug-in has no `plan` method.

    Example:
        occupied = np.zeros((80, 60, 30), bool)
        occupied[38:42, :32] = True
        field = GridField(occupied, resolution=0.1)
        plan = planners.create("bubblestar").plan(field, (1, 1, 1.5), (7, 1, 1.5), clearance=0.35)
        print(plan.status, plan.path, plan.corridor)
    """
    resolution = options.get("resolution", 0.1)
    parameters = inspect.signature(_registry.factory(name)).parameters.values()
    if not any(each.name == "resolution" or each.kind is each.VAR_KEYWORD for each in parameters):
        options.pop("resolution", None)
    return as_planner(_registry.build(name, options, {"seed": seed}), resolution)


def as_planner(made: Any, resolution: float = 0.1) -> Planner:
    """Return `made` itself if it is built in. Otherwise wrap it, to check paths at `resolution` metres."""
    built_in = isinstance(made, CheckedPlanner) and type(made).__module__.startswith("simharness.planners.")
    return made if built_in else PluginPlanner(made, resolution)
