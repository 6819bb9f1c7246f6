"""Getting back on to a kept route, and finding how far it is still clear."""

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.airspace import Airspace
from simharness.navigation.detours import COMFORT_CLEARANCES
from simharness.navigation.polylines import DIP_M, SPACING_M, count, spaced
from simharness.navigation.surroundings import Surroundings

REJOIN_CLEARANCES = 6.0, 3.0, 1.2  # how far ahead, after a try at a second's flight beyond the first
STRIDE = 4


def rejoined(
    around: Surroundings, hopeful: Airspace, route: Array, start: Array, speed: float
) -> Array | None:
    """The rest of `route`, entered from `start` as far ahead as can be seen to be no worse."""
    clearance = around.settings.clearance
    reaches = [share * clearance for share in REJOIN_CLEARANCES]
    reaches.insert(0, reaches[0] + speed)
    nearest = int(np.linalg.norm(route[: count(reaches[0])] - start, axis=1).argmin())
    entries = [min(nearest + count(metres), len(route) - 1) for metres in reaches]
    links = [(entry, spaced(np.array([start, route[entry]]))) for entry in entries]
    swept = around.to_hope([], start, 0.0, around.movers.sweeps(start, speed, [])) if around.movers else None
    for entry, link in links:
        wanted = np.clip(around.room(route[nearest : entry + 1]).min(), 0, COMFORT_CLEARANCES * clearance)
        if around.room(link).min() >= wanted and not (swept and swept.distance(link).min() < clearance):
            return np.vstack([link, route[entry + 1 :]])
    for entry, link in reversed(links):
        if clear_count(hopeful, link, clearance) == len(link):
            return np.vstack([link, route[entry + 1 :]])
    return None


def clear_count(airspace: Airspace, points: Array, clearance: float) -> int:
    """How many, from the first, keep the clearance. Only those that may not are all looked at."""
    coarse = airspace.distance(points[::STRIDE], 2 * clearance + STRIDE * SPACING_M)
    doubtful = np.flatnonzero(np.repeat(coarse < clearance + STRIDE * SPACING_M, STRIDE)[: len(points)])
    blocked = doubtful[airspace.distance(points[doubtful], 2 * clearance) < clearance - DIP_M]
    return int(blocked[0]) if len(blocked) else len(points)
