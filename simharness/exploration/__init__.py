"""Explorers pick where to go and look next, from what has been observed. They need no simulator."""

from simharness.exploration.catalogue import create, names, register
from simharness.exploration.grid import OccupancyGrid
from simharness.exploration.mission import Exploration

__all__ = ["Exploration", "OccupancyGrid", "create", "names", "register"]
