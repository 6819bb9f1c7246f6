"""Planners find a path through a field, and a corridor of balls around it."""

from typing import Any

from simharness.core.registry import Registry
from simharness.planners.base import Plan, Planner

__all__ = ["Plan", "Planner", "create", "names", "register"]

_registry = Registry(
    "planner",
    {"bubblestar": "simharness.planners.bubblestar:BubbleStar", "astar": "simharness.planners.astar:AStar"},
)
register = _registry.register
names = _registry.names


def create(name: str, /, *, seed: int = 0, **options: Any) -> Planner:
    """A new planner. `seed` goes to those that take one."""
    return _registry.build(name, options, {"seed": seed})
