"""A start or a goal on a surface, where the vehicle may touch it."""

from dataclasses import replace
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.manoeuvres import rest_to_rest
from simharness.sim.physics import PAD_M
from simharness.trajectory import Trajectory
from simharness.worlds.world import World

SUNK_M = 0.005  # into the surface, which rounding may put a standing vehicle
ON_LEVEL = 0.9  # of a rise that shows in the distance, if the nearest surface is below
HOVER_CLEARANCES = 1.5  # above a pad, the height to which there must be room
VERTICAL_MPS = 0.5


def find_pads(world: World, radius: float, clearance: float) -> Array:
    """Those of the start and the goal, (P, 3), that are inside the clearance only of what is under them.

    A goal may be the point of the surface itself.
    """
    found = []
    for point, least in ((world.start, radius - SUNK_M), (world.goal, -SUNK_M)):
        here, above = world.field.distance([point, point + np.array([0, 0, HOVER_CLEARANCES * clearance])])
        if least <= here < clearance and above >= here + ON_LEVEL * HOVER_CLEARANCES * clearance:
            found.append(point)
    return np.reshape(found, (-1, 3))


def resting_goal(world: World, pads: Array, radius: float) -> Array:
    """Where the vehicle's centre is when it stands on the goal, or else the goal itself."""
    if world.goal.tolist() not in pads.tolist():
        return world.goal
    return world.goal + np.array([0, 0, max(radius - world.field.distance(world.goal)[0], 0)])


def airborne(world: World, pads: Array, clearance: float) -> World:
    """With a start or a goal that is on a pad raised to where a take-off ends and a landing begins."""
    ends: dict[str, Any] = {
        name: np.minimum(point + np.array([0, 0, HOVER_CLEARANCES * clearance]), world.bounds[1])
        for name, point in (("start", world.start), ("goal", world.goal))
        if point.tolist() in pads.tolist()
    }
    return replace(world, **ends) if ends else world


def vertical(start: Array, end: Array, a_max: float) -> list[Trajectory]:
    """The take-off or the landing between two (3,) points; none if they are the same."""
    return [] if np.array_equal(start, end) else [rest_to_rest(start, end, VERTICAL_MPS, a_max / 2)]


def over_a_pad(world: World, pads: Array, flown: Array) -> Array:
    """Which positions have a pad as the nearest surface."""
    over = np.linalg.norm(flown[:, None] - pads, axis=2).min(axis=1, initial=np.inf) < PAD_M
    if over.any():
        over[over] = world.field.gradient(flown[over])[:, 2] > ON_LEVEL
    return over
