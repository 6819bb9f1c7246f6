"""Worlds to fly in: the four reference ones, and users' own."""

from simharness.worlds.loading import NAMES, describe, load_world
from simharness.worlds.world import World

__all__ = ["NAMES", "World", "describe", "load_world"]
