"""From what a Navigator is given to the parts that it is made of."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness import mappers, planners, trajectory
from simharness.core.arrays import Array, as_bounds, as_positive
from simharness.core.errors import InputError, PluginError
from simharness.core.registry import unknown_name
from simharness.core.seen import MAX_CELLS, SeenSpace
from simharness.mappers.base import as_mapper
from simharness.navigation import warm_up
from simharness.navigation.settings import CELL_M, Settings
from simharness.planners.catalogue import as_planner
from simharness.trajectory.catalogue import as_optimizer

BEYOND_BOUNDS_M = 0.9  # so that the edge of the grid is no obstacle at the edge of the bounds
MAX_START_CLEAR_M = 5.0

Stages = tuple[mappers.Mapper, planners.Planner, trajectory.Optimizer]


def settings(
    bounds: ArrayLike,
    radius: float,
    clearance: float,
    v_max: float,
    a_max: float,
    a_emergency: float | None,
    unknown: str,
    blank: str,
    delay: float,
    start_clear: float | None,
    goal_tolerance: float,
) -> Settings:
    radius, clearance = as_positive(radius, "radius"), as_positive(clearance, "clearance")
    if clearance < radius:
        raise InputError(
            f"clearance is from the vehicle's centre: {clearance:g} m is inside its radius, {radius:g}"
        )
    if unknown not in ("blocked", "free"):
        raise unknown_name("value of unknown", unknown, ("blocked", "free"))
    if blank not in ("unknown", "open"):
        raise unknown_name("value of blank", blank, ("unknown", "open"))
    if start_clear is not None:
        start_clear = min(as_positive(start_clear, "start_clear", or_zero=True), MAX_START_CLEAR_M)
    v_max, a_max = as_positive(v_max, "v_max"), as_positive(a_max, "a_max")
    limits = (
        v_max,
        a_max,
        a_max if a_emergency is None else max(as_positive(a_emergency, "a_emergency"), a_max),
    )
    delay = as_positive(delay, "delay", or_zero=True)
    ends = start_clear, limit(goal_tolerance, "goal_tolerance")
    return Settings(as_bounds(bounds).copy(), radius, clearance, *limits, unknown, blank, delay, *ends)


def limit(value: float, name: str) -> float:
    """A positive number, or infinity for none."""
    return value if isinstance(value, float) and value == math.inf else as_positive(value, name)


def seen_space(bounds: Array) -> SeenSpace:
    try:
        return SeenSpace(bounds + np.array([[-1.0], [1.0]]) * BEYOND_BOUNDS_M, CELL_M)
    except InputError:
        most = f"{MAX_CELLS * CELL_M**3:,.0f} m³"
        raise InputError(
            f"bounds, with a metre around them, may hold {most}: {bounds.tolist()} is more"
        ) from None


def stages(mapper: Any, planner: Any, optimizer: Any, seed: int, warm: bool) -> Stages:
    """Each from a name or an instance. With `warm`, their compiled code is loaded now, not in flight."""
    if not isinstance(seed, int | np.integer):
        raise InputError(f"seed must be a whole number, not {seed!r}")
    made = (
        _stage(mapper, "mapper", lambda name: mappers.create(name, seed=seed), _as_mapper),
        _stage(planner, "planner", lambda name: planners.create(name, seed=seed), _as_planner),
        _stage(optimizer, "optimizer", lambda name: trajectory.create(name, seed=seed), as_optimizer),
    )
    if warm:  # on doubles, since a map would keep what it is shown and a planner may draw random numbers
        warm_up.warm_mapper(_double(mapper, mappers.create, "octomap"))
        warm_up.warm_senses()
        planner = _double(planner, planners.create, "bubblestar")
        warm_up.warm_planner(planner, _double(optimizer, trajectory.create, "minco"))
    return made


def check_reach(mapper: mappers.Mapper, clearance: float) -> None:
    if mapper.max_distance <= clearance:
        raise InputError(
            f"the mapper's distances are capped at {mapper.max_distance:g} m, so nowhere would have the "
            f"clearance of {clearance:g} m: raise its max_distance"
        )


def _stage(given: Any, kind: str, create: Callable[[str], Any], wrap: Callable[[Any], Any]) -> Any:
    if isinstance(given, type):
        raise InputError(f"{kind} takes a name or an instance, not the class {given.__name__}")
    try:
        return create(given) if isinstance(given, str) else wrap(given)
    except PluginError as error:
        raise InputError(str(error)) from error


def _as_mapper(given: Any) -> mappers.Mapper:
    return given if _is_ours(given, mappers.Mapper) else as_mapper(given)


def _as_planner(given: Any) -> planners.Planner:
    return given if _is_ours(given, planners.Planner) else as_planner(given)


def _is_ours(given: Any, base: type) -> bool:
    """Built in, or already wrapped."""
    return isinstance(given, base) and type(given).__module__.startswith("simharness.")


def _double(given: Any, create: Callable[[str], Any], stand_in: str) -> Any:
    if isinstance(given, str):
        return create(given)
    if type(given).__module__.startswith("simharness."):
        with suppress(TypeError):  # it needs arguments
            return type(given)()
    return create(stand_in)
