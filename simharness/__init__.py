"""Fly, score and compare drone mappers and planners in simulation."""

import gymnasium as _gymnasium

from simharness import mappers, planners, trajectory
from simharness.core.errors import InfeasibleError, InputError, PluginError, SimharnessError
from simharness.core.field import Field
from simharness.core.grid_field import GridField
from simharness.core.scan import Scan
from simharness.mappers import check_mapper, load_map
from simharness.planners import check_planner

__all__ = [
    "Field",
    "GridField",
    "InfeasibleError",
    "InputError",
    "PluginError",
    "Scan",
    "SimharnessError",
    "check_mapper",
    "check_planner",
    "load_map",
    "mappers",
    "planners",
    "trajectory",
]
__version__ = "0.1.0"

for _world in ("forest", "garage", "industrial", "warehouse"):
    _gymnasium.register(
        f"simharness/{_world.title()}-v0", "simharness.sim.env:QuadrotorEnv", kwargs={"world": _world}
    )
