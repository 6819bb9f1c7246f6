"""Tries a planner on small worlds with known answers, and says what it gets wrong."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simharness.core.errors import PluginError
from simharness.core.grid_field import GridField
from simharness.planners.base import Plan, Planner
from simharness.planners.catalogue import as_planner, create

START, GOAL = (1.0, 1.0, 1.5), (7.0, 1.2, 1.3)
CLEARANCE = 0.35


def check_planner(planner: Any) -> list[str]:
    """Try a planner in three small rooms, and list what it gets wrong.

    The rooms are 8 × 6 × 3 m. One is empty, one is split by a wall with a door, and one by a solid wall.

    Args:
        planner: A planner object, a class, a factory that needs no arguments, or a registered name.

    Returns:
        One sentence for each problem. The list is empty if there are none.
    """
    try:
        make = _factory(planner)
        make()
    except Exception as error:
        return [f"it cannot be created: {error}"]
    return list(_problems(make))


def _factory(planner: Any) -> Callable[[], Planner]:
    if isinstance(planner, str):
        return lambda: create(planner)
    if isinstance(planner, type) or (callable(planner) and not hasattr(planner, "plan")):
        return lambda: as_planner(planner())
    return lambda: as_planner(planner)


def _room(wall: bool, door: bool) -> GridField:
    occupied = np.zeros((80, 60, 30), bool)
    occupied[38:42] = wall
    occupied[38:42, 32:54] &= not door
    return GridField(occupied, 0.1)


def _attempt(planner: Planner, field: GridField) -> Plan | str:
    try:
        return planner.plan(field, START, GOAL, CLEARANCE)
    except PluginError as error:
        return str(error)
    except Exception as error:
        return f"it raised {type(error).__name__}: {error}"


def _problems(make: Callable[[], Planner]) -> Iterator[str]:
    for where, wall, door in (
        ("in an empty room", False, False),
        ("with a 2.2 m door in the wall between start and goal", True, True),
        ("with a solid wall between start and goal", True, False),
    ):
        plan = _attempt(make(), _room(wall, door))
        if isinstance(plan, str):
            yield f"{where}, {plan}"
        elif plan.status != "success" and (door or not wall):
            yield f"{where}, it found no path although there is one"
        elif plan.status == "success" and not len(plan.corridor):
            yield f"{where}, {plan.message}"
