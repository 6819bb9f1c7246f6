"""A target that is too steeply above or below to be seen, and a place from which it can be."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import zones
from simharness.navigation.airspace import Airspace
from simharness.navigation.polylines import spaced
from simharness.navigation.surroundings import COMPASS, Surroundings

CLIMB_M = 2.9  # gained on one leg of a zigzag
RINGS = np.array([3, 4.5, 6.5, 9, 13, 18, 25, 35])  # in clearances
TRIED = 8


def blind_cones(around: Surroundings, start: Array, target: Array) -> list[float]:
    """What cannot be looked at from `start`, as far as one leg of a zigzag, but short of the target."""
    reach = _leg(around, start, target)
    if not is_in_view(around, start, target):
        reach = min(reach, math.dist(start, target) - _berth(around))
    return zones.cones(start, reach, around.sight.up, around.sight.down)


def is_in_view(around: Surroundings, start: Array, target: Array) -> bool:
    """Or has been."""
    is_level = around.sight.is_level_enough(target - start, _berth(around))
    return bool(is_level or around.unseen_room(target) >= 0)


def vantage(around: Surroundings, hopeful: Airspace, start: Array, target: Array) -> Array | None:
    """None unless the target is near and hidden, with nothing known in between."""
    sight, settings = around.sight, around.settings
    if math.dist(start, target) > _leg(around, start, target) or is_in_view(around, start, target):
        return None
    if not _is_clear(hopeful, start, target, settings.clearance):
        return None
    rings = settings.clearance * RINGS[:, None, None] * COMPASS
    heights = np.interp([0, 0.25, 0.5], [0, 1], [start[2], target[2]])
    centres = np.column_stack([np.tile(target[:2], (len(heights), 1)), heights])
    places = (rings.reshape(-1, 1, 3) + centres).reshape(-1, 3)
    good = sight.is_level_enough(target - places, 1.5 * _berth(around))
    good &= sight.is_level_enough(places - start, _berth(around))
    good &= np.minimum(places - settings.bounds[0], settings.bounds[1] - places).min(axis=1) >= settings.room
    places = places[good]
    lengths = np.linalg.norm(places - start, axis=1)
    costs = lengths + np.linalg.norm(places - target, axis=1) - (places - start) @ sight.facing / lengths
    for place in places[np.argsort(costs)[:TRIED]]:
        if _is_clear(hopeful, target, place, settings.clearance + settings.room):
            return place
    return None


def _berth(around: Surroundings) -> float:
    return around.settings.berth + 2 * around.settings.room


def _leg(around: Surroundings, start: Array, target: Array) -> float:
    sight = around.sight
    length = CLIMB_M / math.tan(sight.up if target[2] > start[2] else -sight.down)
    return min(max(length, 8 * around.settings.clearance), max(sight.reach, 1.0))


def _is_clear(hopeful: Airspace, start: Array, end: Array, clearance: float) -> bool:
    distances = hopeful.distance(spaced(np.array([start, end])), 2 * clearance)
    return bool(distances.min() >= min(clearance, distances[0]))
