"""Short repairs to a route: round a mover, or out of a squeeze. They may fail, and must fail quickly."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import zones
from simharness.navigation.airspace import Airspace
from simharness.navigation.polylines import count, effort, spaced
from simharness.navigation.settings import CELL_M
from simharness.navigation.surroundings import Surroundings
from simharness.navigation.zones import Shapes
from simharness.planners.bubblestar import BubbleStar
from simharness.planners.grid_search import Search
from simharness.planners.lattice import FOUND
from simharness.planners.space import open_space

ASIDE_CLEARANCES = 8.0  # how far a detour may stray, and how far past the trouble it rejoins
COMFORT_CLEARANCES, WORTH_CLEARANCES = 0.45, 3.0  # so much more room is worth so much more way
EXPANSIONS = 1500
_PLANNER = BubbleStar(weight=1.3)  # not the user's, which may take seconds to say no

Detour = tuple[Array, int]
"""The points that replace so many of the route's first."""


def round_movers(around: Surroundings, route: Array, doubts: Shapes, sweeps: Shapes) -> Detour | None:
    """If there is none, the vehicle will wait for the mover."""
    settings = around.settings
    near = route[: count(3 * settings.commitment_reach)]
    swept = around.to_hope([], route[0], 0.0, sweeps).to_unseen(near)
    blocked = np.flatnonzero(swept < settings.clearance - settings.spare / 2)
    return _past(around.to_hope(doubts, route[0], 0.0, sweeps), route, blocked, settings.clearance)


def widened(
    around: Surroundings, behind: Array, route: Array, doubts: Shapes, sweeps: Shapes
) -> Detour | None:
    """Out of the squeezes and shadows that would slow the vehicle. `behind` is its way to the route."""
    settings, extra = around.settings, COMFORT_CLEARANCES * around.settings.clearance
    near = [zones.ball(route[0], around.seen_reach)]
    ahead = route[: count(1.4 * around.seen_reach)]
    gaps = around.to_hope(near, route[0], extra).distance(ahead, 2 * settings.clearance)
    tight = np.flatnonzero(gaps < settings.clearance - extra / 2)
    roomy = around.to_hope(near + doubts, route[0], extra, sweeps)
    if not (found := _past(roomy, route, tight, settings.clearance)):
        return None
    after = route[found[1] : found[1] + count(ASIDE_CLEARANCES * settings.clearance)]
    bend = settings.v_max**2 / settings.a_max
    new, old = (effort(np.vstack([behind, way, after]), bend) for way in (found[0], route[: found[1]]))
    return found if new <= old + WORTH_CLEARANCES * settings.clearance else None


def _past(airspace: Airspace, route: Array, blocked: Array, clearance: float) -> Detour | None:
    if not len(blocked):
        return None
    aside = ASIDE_CLEARANCES * clearance
    beyond = np.arange(blocked[-1], min(blocked[-1] + count(aside), len(route)))
    if not len(beyond := beyond[airspace.distance(route[beyond], 2 * clearance) >= clearance]):
        return None
    last = int(beyond[-1])
    box = route[: last + 1].min(axis=0) - aside, route[: last + 1].max(axis=0) + aside
    assert airspace.bounds is not None
    airspace.bounds, ends = np.clip(box, *airspace.bounds), route[[0, last]]
    with open_space(airspace, ends, clearance, CELL_M) as space:
        is_free = space.holds(ends).all() and airspace.distance(ends[0])[0] >= clearance
        if not is_free or math.dist(*ends) < CELL_M:
            return None
        search = Search(_PLANNER, space, max(0.8 * clearance, CELL_M), ends[0], ends[1])
        if search.run(EXPANSIONS) != FOUND:
            return None
        return spaced(_PLANNER.finish(space, search.path()))[:-1], last
