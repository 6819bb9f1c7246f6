"""Tries an optimiser on small corridors, and says what it gets wrong."""

from collections.abc import Callable
from typing import Any

from simharness.core.errors import InfeasibleError, PluginError
from simharness.trajectory.catalogue import Optimizer, as_optimizer, create

STRAIGHT = [(x, 0, 1, 0.9) for x in range(7)]
CORNER = [(0.5 * x, 0, 1, 0.35) for x in range(5)] + [(2, 0.5 * y, 1 + 0.1 * y, 0.35) for y in range(1, 5)]
ONWARDS = [(6, y, 1, 0.9) for y in range(4)]
MOVING = [(1, 0, 0), (0.5, 0, 0), (0, 0, 0)]

# Corridors, points, v_max, a_max and start_derivatives.
CASES: dict[str, tuple[Any, ...]] = {
    "along a straight corridor": ([STRAIGHT], [(0, 0.2, 1), (6, -0.2, 1.3)], 4.0, 6.0, None),
    "with v_max = 0.5 and a_max = 0.4": ([STRAIGHT], [(0, 0, 1), (6, 0, 1)], 0.5, 0.4, None),
    "within one ball": ([STRAIGHT[:1]], [(0, 0, 1), (0.1, 0, 1)], 4.0, 6.0, None),
    "around a tight corner": ([CORNER], [(0, 0, 1), (2, 2, 1.4)], 4.0, 6.0, None),
    "through a via point": ([STRAIGHT, ONWARDS], [(0, 0, 1), (6, 0, 1), (6, 3, 1)], 4.0, 6.0, None),
    "from a moving start": ([STRAIGHT], [(0, 0, 1), (6, 0, 1)], 4.0, 6.0, MOVING),
}


def check_optimizer(optimizer: Any) -> list[str]:
    """Try an optimiser on six small corridors, and list what it gets wrong.

    It may decline the case with a moving start, as it may in flight.

    Args:
        optimizer: An optimiser object, a class, a factory that needs no arguments, or a registered name.

    Returns:
        One sentence for each problem. The list is empty if there are none.
    """
    try:
        make = _factory(optimizer)
        make()
    except Exception as error:
        return [f"it cannot be created: {error}"]
    problems = []
    for where, case in CASES.items():
        try:
            make().optimize_route(*case)
        except PluginError as error:
            problems.append(f"{where}, {error}")
        except InfeasibleError as error:
            if case[-1] is None:
                problems.append(f"{where}, it gave up although there is a way: {error}")
    return problems


def _factory(optimizer: Any) -> Callable[[], Optimizer]:
    if isinstance(optimizer, str):
        return lambda: create(optimizer)
    is_instance = hasattr(optimizer, "optimize") or hasattr(optimizer, "optimize_route")
    if isinstance(optimizer, type) or (callable(optimizer) and not is_instance):
        return lambda: as_optimizer(optimizer())
    return lambda: as_optimizer(optimizer)
