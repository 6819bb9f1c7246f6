"""Frontier-based exploration. Explorers choose the next viewpoint from what has been observed.

`Exploration` drives a navigator from one viewpoint to the next, and `OccupancyGrid` is what an explorer
knows. `create` makes an explorer by name, and `register` adds your own. None of them needs a simulator.
"""

from simharness.exploration.catalogue import create, names, register
from simharness.exploration.grid import OccupancyGrid
from simharness.exploration.mission import Exploration

__all__ = ["Exploration", "OccupancyGrid", "create", "names", "register"]
