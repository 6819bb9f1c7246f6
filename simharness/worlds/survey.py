"""The survey flight: waypoints, routed around the true mesh and smoothed."""

import contextlib
import zipfile
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simharness import planners, trajectory
from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InfeasibleError, InputError
from simharness.core.field import NativeField
from simharness.core.paths import atomic_path
from simharness.planners.corridor import corridor_from_path
from simharness.trajectory import Trajectory
from simharness.worlds.cache import cache_file
from simharness.worlds.size import listed
from simharness.worlds.waypoints import covering_waypoints
from simharness.worlds.world import World

__all__ = ["survey_legs"]

EXTRA_CLEARANCES_M = 0.4, 0.2, 0.0  # tried in turn, near the straight line
NEAR_M = 3.0
MAX_DETOUR = 1.35
REVERSAL_COSINE = -0.6  # at a sharper turn the vehicle stops, so that it can turn on the spot
MIN_HOP_M = 0.05


class _Hop(NamedTuple):
    path: Array
    corridor: Array


def survey_legs(world: World, clearance: float, v_max: float, a_max: float) -> list[Trajectory]:
    """Lay out a world's survey flight, or read it from the cache.

    It passes through `world.survey`. Without that, it covers the reachable space, the via points and the
    goal.

    Args:
        world: The world. The flight keeps clear of its keep-out zones too.
        clearance: The least distance from obstacles, in metres.
        v_max: The speed limit, in m/s.
        a_max: The acceleration limit, in m/s².

    Returns:
        Rest-to-rest trajectories that lead from `world.start` back to it, or none if the start is blocked.

    Raises:
        InputError: If a limit is not positive, or a point of `world.survey` cannot be reached.
    """
    limits = [as_positive(*pair) for pair in ((clearance, "clearance"), (v_max, "v_max"), (a_max, "a_max"))]
    if (world := world.fenced).field.distance(world.start)[0] < clearance:
        return []
    path = cache_file("surveys", world, limits, ".npz")
    legs = _read(path)
    if legs is None:
        runs = _between_reversals(_routed(world, clearance))
        legs = [leg for run in runs for leg in _smoothed(run, v_max, a_max)]
        _write(path, legs)
    return legs


def _routed(world: World, clearance: float) -> list[_Hop]:
    """Hops through the waypoints. An automatic waypoint that cannot be reached is left out."""
    stated = len(world.survey) > 0
    waypoints = [*world.survey, world.start] if stated else covering_waypoints(world, clearance)[1:]
    hops: list[_Hop] = []
    here = world.start
    for index, waypoint in enumerate(waypoints):
        if np.linalg.norm(waypoint - here) < (MIN_HOP_M if index < len(waypoints) - 1 else 1e-9):
            continue
        if hop := _hop(world, here, waypoint, clearance):
            hops.append(hop)
            here = waypoint
        elif stated:
            raise InputError(
                f"{world.name}: the survey point {listed(waypoint)} cannot be reached from {listed(here)} "
                f"with {clearance:g} m of clearance"
            )
    return hops


def _hop(world: World, here: Array, there: Array, clearance: float) -> _Hop | None:
    """Return a short path with extra clearance if there is one, or else any path."""
    planner = planners.create("bubblestar")
    box = np.clip([np.minimum(here, there) - NEAR_M, np.maximum(here, there) + NEAR_M], *world.bounds)
    near, anywhere = _Bounded(world.field, box), _Bounded(world.field, world.bounds)
    for field, extra in [*((near, extra) for extra in EXTRA_CLEARANCES_M), (anywhere, 0.0)]:
        with contextlib.suppress(InfeasibleError):  # a path that leaves no room for a corridor
            plan = planner.plan(field, here, there, clearance + extra)
            length = np.linalg.norm(np.diff(plan.path, axis=0), axis=1).sum()
            if plan.status == "success" and (
                not extra or length <= MAX_DETOUR * np.linalg.norm(there - here)
            ):
                # Half of the extra goes to the corridor's width, which is what lets the flight be fast.
                return _Hop(plan.path, corridor_from_path(anywhere, plan.path, clearance + extra / 2))
    return None


class _Bounded(NativeField):
    """Another field, with bounds for the planner."""

    def __init__(self, field: NativeField, bounds: Array) -> None:
        self._field, self.bounds = field, bounds

    def _native(self) -> tuple[int, Array]:
        return self._field._native()


def _between_reversals(hops: list[_Hop]) -> list[list[_Hop]]:
    runs = [[hop] for hop in hops[:1]]
    for before, hop in pairwise(hops):
        arrival, departure = before.path[-1] - before.path[0], hop.path[-1] - hop.path[0]
        if arrival @ departure < REVERSAL_COSINE * np.linalg.norm(arrival) * np.linalg.norm(departure):
            runs.append([])
        runs[-1].append(hop)
    return runs


def _smoothed(hops: list[_Hop], v_max: float, a_max: float) -> list[Trajectory]:
    """One trajectory through the hops, or if that is infeasible, several with stops between."""
    points = np.array([hops[0].path[0], *(hop.path[-1] for hop in hops)])
    try:
        return [trajectory.optimize_route([hop.corridor for hop in hops], points, v_max, a_max)]
    except InfeasibleError:
        if len(hops) == 1:
            return [_straight(a, b, v_max, a_max) for a, b in pairwise(hops[0].path) if (a != b).any()]
        half = len(hops) // 2
        return _smoothed(hops[:half], v_max, a_max) + _smoothed(hops[half:], v_max, a_max)


def _straight(here: Array, there: Array, v_max: float, a_max: float) -> Trajectory:
    """The rest-to-rest minimum-snap line. Its speed peaks at 35/16 L/T, its acceleration at 7.52 L/T²."""
    length = float(np.linalg.norm(there - here))
    seconds = max(35 / 16 * length / v_max, np.sqrt(7.52 * length / a_max))
    coefficients = np.outer(np.array([0, 0, 0, 0, 35, -84, 70, -20]) / seconds ** np.arange(8), there - here)
    coefficients[0] = here
    return Trajectory(coefficients[None], [seconds])


def _read(path: Path) -> list[Trajectory] | None:
    """The cached legs; None if they are missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            return [Trajectory(saved[f"c{i}"], saved[f"d{i}"]) for i in range(int(saved["legs"]))]
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        return None


def _write(path: Path, legs: list[Trajectory]) -> None:
    arrays: dict[str, Any] = {f"c{i}": leg.coefficients for i, leg in enumerate(legs)}
    arrays |= {f"d{i}": leg.durations for i, leg in enumerate(legs)}
    with contextlib.suppress(OSError), atomic_path(path) as draft:  # a read-only cache only costs time
        np.savez(draft, legs=len(legs), **arrays)
