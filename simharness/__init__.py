"""Fly, score and compare drone mappers and planners in simulation.

The algorithms also work as a library. A mapper turns each `Scan` into a distance `Field`, a planner finds a
path and a corridor through that, and `trajectory` fits a trajectory into the corridor. A `Navigator` runs all
three in flight, and gives a `Setpoint` to a controller. Units are SI, and the world's Z axis is up.

Importing this package registers the Gymnasium environments, such as `simharness/Forest-v0`.
"""

import gymnasium as _gymnasium

from simharness import controllers, exploration, mappers, navigation, planners, trajectory
from simharness.controllers import check_controller
from simharness.core.errors import InfeasibleError, InputError, PluginError, SimharnessError
from simharness.core.field import Field
from simharness.core.grid_field import GridField
from simharness.core.scan import Scan
from simharness.core.seen import SeenSpace
from simharness.mappers import check_mapper, load_map, load_seen
from simharness.navigation import Navigator, Setpoint, check_navigator
from simharness.planners import check_planner
from simharness.trajectory import check_optimizer

__all__ = [
    "Field",
    "GridField",
    "InfeasibleError",
    "InputError",
    "Navigator",
    "PluginError",
    "Scan",
    "SeenSpace",
    "Setpoint",
    "SimharnessError",
    "check_controller",
    "check_mapper",
    "check_navigator",
    "check_optimizer",
    "check_planner",
    "controllers",
    "exploration",
    "load_map",
    "load_seen",
    "mappers",
    "navigation",
    "planners",
    "trajectory",
]
__version__ = "0.2.0"

for _world in ("forest", "garage", "industrial", "warehouse"):
    _gymnasium.register(
        f"simharness/{_world.title()}-v0", "simharness.sim.env:QuadrotorEnv", kwargs={"world": _world}
    )
