"""A start or a goal on a surface, where the vehicle may touch it."""

import numpy as np

from simharness.core.arrays import Array
from simharness.sim.physics import PAD_M
from simharness.worlds.world import World

SUNK_M = 0.005  # into the surface, which rounding may put a standing vehicle
ON_LEVEL = 0.9  # of a rise that shows in the distance, if the nearest surface is below


def find_pads(world: World, radius: float, clearance: float) -> Array:
    """Those of the start and the goal, (P, 3), that are inside the clearance only of what is under them.

    A goal may be the point of the surface itself.
    """
    found = []
    for point, least in ((world.start, radius - SUNK_M), (world.goal, -SUNK_M)):
        here, above = world.field.distance([point, point + np.array([0, 0, 1.5 * clearance])])
        if least <= here < clearance and above >= here + ON_LEVEL * 1.5 * clearance:
            found.append(point)
    return np.reshape(found, (-1, 3))


def resting_goal(world: World, pads: Array, radius: float) -> Array:
    """Where the vehicle's centre is when it stands on the goal, or else the goal itself."""
    if world.goal.tolist() not in pads.tolist():
        return world.goal
    return world.goal + np.array([0, 0, max(radius - world.field.distance(world.goal)[0], 0)])


def over_a_pad(world: World, pads: Array, flown: Array) -> Array:
    """Which positions have a pad as the nearest surface."""
    over = np.linalg.norm(flown[:, None] - pads, axis=2).min(axis=1, initial=np.inf) < PAD_M
    if over.any():
        over[over] = world.field.gradient(flown[over])[:, 2] > ON_LEVEL
    return over
