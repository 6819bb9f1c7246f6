"""Worlds to fly in: the four reference ones, and users' own."""

from simharness.worlds.loading import NAMES, describe, load_world
from simharness.worlds.movers import Mover
from simharness.worlds.world import World

__all__ = ["NAMES", "Mover", "World", "describe", "load_world"]
