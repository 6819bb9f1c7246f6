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
names = _registry.names


def create(name: str, /, *, seed: int = 0, **options: Any) -> Planner:
    """A new planner. `seed` and `resolution` go to those that take them."""
    resolution = options.get("resolution", 0.1)
    parameters = inspect.signature(_registry.factory(name)).parameters.values()
    if not any(each.name == "resolution" or each.kind is each.VAR_KEYWORD for each in parameters):
        options.pop("resolution", None)
    return as_planner(_registry.build(name, options, {"seed": seed}), resolution)


def as_planner(made: Any, resolution: float = 0.1) -> Planner:
    """A built-in planner as it is; anything else wrapped, so that its answers are checked."""
    built_in = isinstance(made, CheckedPlanner) and type(made).__module__.startswith("simharness.planners.")
    return made if built_in else PluginPlanner(made, resolution)
