"""Take-off and landing pads: a start or a goal on a surface, which the vehicle may touch there."""

from dataclasses import replace
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.manoeuvres import rest_to_rest
from simharness.sim.physics import PAD_M
from simharness.trajectory import Trajectory
from simharness.worlds.world import World

SUNK_M = 0.005  # rounding may put a standing vehicle this far into the surface
ON_LEVEL = 0.9  # over level ground, the distance grows by at least this fraction of any rise
HOVER_CLEARANCES = 1.5  # above a pad, the height to which the space must be free
VERTICAL_MPS = 0.5


def find_pads(world: World, radius: float, clearance: float) -> Array:
    """Return those of the start and the goal of a `world` that are pads, (P, 3).

    A pad is within the `clearance` only of the level surface under it. A start must be the vehicle's `radius`
    above that surface, whereas a goal may be a point of the surface itself.
    """
    found = []
    for point, least in ((world.start, radius - SUNK_M), (world.goal, -SUNK_M)):
        here, above = world.field.distance([point, point + np.array([0, 0, HOVER_CLEARANCES * clearance])])
        if least <= here < clearance and above >= here + ON_LEVEL * HOVER_CLEARANCES * clearance:
            found.append(point)
    return np.reshape(found, (-1, 3))


def resting_goal(world: World, pads: Array, radius: float) -> Array:
    """Return the goal of a `world`, raised to `radius` above the surface if it is one of the `pads`."""
    if world.goal.tolist() not in pads.tolist():
        return world.goal
    return world.goal + np.array([0, 0, max(radius - world.field.distance(world.goal)[0], 0)])


def airborne(world: World, pads: Array, clearance: float) -> World:
    """Return the `world` with its start and goal, if they are `pads`, raised by 1.5 times the `clearance`.

    That is where a take-off ends and a landing begins. It is never above the flight bounds.
    """
    ends: dict[str, Any] = {
        name: np.minimum(point + np.array([0, 0, HOVER_CLEARANCES * clearance]), world.bounds[1])
        for name, point in (("start", world.start), ("goal", world.goal))
        if point.tolist() in pads.tolist()
    }
    return replace(world, **ends) if ends else world


def vertical(start: Array, end: Array, a_max: float) -> list[Trajectory]:
    """Return the take-off or landing from `start` to `end`, (3,) each, as a list that is empty if they are
    equal.

    It keeps to `VERTICAL_MPS` and to half of `a_max`, which is in m/s².
    """
    return [] if np.array_equal(start, end) else [rest_to_rest(start, end, VERTICAL_MPS, a_max / 2)]


def over_a_pad(world: World, pads: Array, flown: Array) -> Array:
    """Return which (K, 3) `flown` positions are near one of the `pads` and nearest to the ground of the
    `world`.
    """
    over = np.linalg.norm(flown[:, None] - pads, axis=2).min(axis=1, initial=np.inf) < PAD_M
    if over.any():
        over[over] = world.field.gradient(flown[over])[:, 2] > ON_LEVEL
    return over
