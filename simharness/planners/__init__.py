"""Planners find a path through a field, and a corridor of balls around it."""

from simharness.planners.base import Plan, Planner
from simharness.planners.catalogue import create, names, register
from simharness.planners.check import check_planner
from simharness.planners.corridor import corridor_from_path

__all__ = ["Plan", "Planner", "check_planner", "corridor_from_path", "create", "names", "register"]
