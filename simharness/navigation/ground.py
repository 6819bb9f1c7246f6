"""Take-off and landing, and the approach to a goal that is too near a surface to fly to."""

import math
from typing import Literal, NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.belief import Belief
from simharness.navigation.belief.field_of_view import elevations
from simharness.navigation.config import CELL_M, Config
from simharness.navigation.manoeuvres import rest_to_rest
from simharness.navigation.motion import Motion
from simharness.navigation.safety import Verdict, check

LEAST_RETURNS = 12  # the fewest returns that can show a level surface
# How far above and below a goal a surface to land on is sought. An estimate may have drifted so far.
PAD_SEARCH_M = 1.0
UP = np.array([0, 0, 1.0])
_STEPS = np.indices((9, 9, 9)).reshape(3, -1).T / 4 - 1


class Approach(NamedTuple):
    """Where to fly in order to reach a goal."""

    point: Array
    """The point at which the route ends, (3,) in metres."""
    lands: bool = False
    """Whether there is a surface to land on below that point."""


def floor_in_view(belief: Belief) -> float | None:
    """Return the height in metres of the floor that the vehicle stands on, or None if it sees none.

    That is a level surface in the newest frames of `belief`, less than the clearance below its start.
    """
    drop = _level_below(_returns(belief))
    return belief.start[2] - drop if drop < belief.config.clearance else None


def take_off(belief: Belief, floor: float) -> Verdict | None:
    """Plan a straight climb from the start of `belief`, over a floor at the height `floor` in metres.

    The belief is made to assume the free space that the climb needs. The result is the verdict on the climb,
    or None if a roof in view or the top of the bounds is too low for it.
    """
    config, start = belief.config, belief.start
    ceiling = floor + _hover_height(config)
    top = np.array([*start[:2], max(ceiling - config.rest_margin, start[2])])
    if _level_below(-_returns(belief)) < top[2] - start[2] + config.clearance or top[2] > config.bounds[1, 2]:
        return None
    belief.depart(top, start, ceiling)
    return _vertical("take_off", belief, floor, top)


def landing(belief: Belief, lowest: float) -> Verdict:
    """Plan a straight descent from the start of `belief`, and return the verdict on it.

    It ends where the hull meets the map's floor, or at the height `lowest` in metres if that is higher.
    """
    # The floor is measured from a patch of points around the start, in case the map has holes.
    start = belief.start
    floor = start[2] - belief.mapper.distance(start + CELL_M * _STEPS[_STEPS[:, 2] == 0]).min()
    height = min(max(lowest, floor + belief.config.radius), start[2])
    return _vertical("landing", belief, floor, np.array([*start[:2], height]))


def approach_for(belief: Belief, goal: Array, land: bool | None, last: Approach | None) -> Approach:
    """Choose where to fly for a goal: to the goal itself, to a point beside it, or to a hover above it.

    Args:
        belief: What is known.
        goal: The goal, (3,) in metres.
        land: True to land, False never to land, or None to land if the goal is on a mapped surface.
        last: The previous choice for this goal, which is kept while it still has the clearance.

    Returns:
        The approach. A goal that is too near an obstacle is moved out by at most `Config.goal_shift`.
    """
    config, distance = belief.config, belief.mapper.distance
    if (
        last
        and (last.lands or not land)
        and distance(last.point)[0] >= config.clearance + config.tolerance / 2
    ):
        return last
    if not land and distance(goal)[0] >= config.clearance + config.tolerance:
        return Approach(goal)
    if land is not False and (top := _over_a_pad(belief, goal, must_land=bool(land))) is not None:
        return Approach(top, True)
    if land:  # no surface has been seen there yet
        return Approach(np.clip(goal + UP * _hover_height(config), *config.bounds))
    nudges = config.goal_shift * _STEPS[np.linalg.norm(_STEPS, axis=1) <= 1]
    points = np.clip(goal + nudges, *config.bounds)
    margins = distance(points) - config.clearance
    best = (np.minimum(margins, config.rest_margin) - 0.1 * np.linalg.norm(points - goal, axis=1)).argmax()
    return Approach(points[best] if margins[best] >= 0 else goal)


def _hover_height(config: Config) -> float:
    """Return the height above a floor at which a landing begins, and up to which a take-off flies blind."""
    return config.clearance + max(config.hull_gap, 1.5 * CELL_M)


def _vertical(kind: Literal["take_off", "landing"], belief: Belief, floor: float, end: Array) -> Verdict:
    config, belief.ground = belief.config, floor
    speed = min(config.climb_mps if kind == "take_off" else config.sink_mps, config.v_max)
    motion = Motion.of(kind, rest_to_rest(belief.start, end, speed, config.a_max / 2))
    return check(motion._replace(passes=(motion.trajectory.duration,) * (kind == "landing")), config, belief)


def _returns(belief: Belief) -> Array:
    """Return the points of the newest frames that were taken at the start, as (N, 3) offsets from it."""
    scans = [frame.scan for frame in belief.fov.newest.values()]
    near = [
        scan.world_points
        for scan in scans
        if math.dist(scan.origin, belief.start) < 2 * belief.config.clearance
    ]
    return (
        np.vstack([np.empty((0, 3)), *(points[:: len(points) // 10_000 | 1] for points in near)])
        - belief.start
    )


def _level_below(offsets: Array) -> float:
    """Return how far down the lowest rays meet a level surface, or infinity if they meet none."""
    angles = elevations(offsets)
    if len(angles) < LEAST_RETURNS or (lowest := np.quantile(angles, 0.002)) >= 0:
        return math.inf
    shares = angles / lowest
    near, far = offsets[(shares <= 1) & (shares > 0.7), 2], offsets[(shares <= 0.7) & (shares > 0.4), 2]
    if min(len(near), len(far)) < LEAST_RETURNS:
        return math.inf
    drop = -float(np.median(near))
    return drop if abs(np.quantile(far, 0.25) + drop) <= 0.15 * drop else math.inf


def _over_a_pad(belief: Belief, goal: Array, must_land: bool) -> Array | None:
    """Return the hover point over the level surface nearest the goal, if there is one.

    Unless `must_land`, only a surface on which the goal itself lies counts.
    """
    config, hover = belief.config, _hover_height(belief.config)
    column = goal + np.outer(np.arange(-PAD_SEARCH_M, PAD_SEARCH_M, 0.02) + hover, UP)
    heights = belief.mapper.distance(column)
    tops = np.flatnonzero((heights[1:] >= hover) & (heights[:-1] < hover)) + 1
    is_level = heights[tops] - belief.mapper.distance(column[tops] - UP * 0.4 * hover) >= 0.3 * hover
    above = goal[2] - (column[tops, 2] - heights[tops])
    is_on_it = (above >= -1.5 * CELL_M) & (above <= config.radius + 0.6 * config.hull_gap)
    good = np.flatnonzero(is_level & (is_on_it | must_land) & (column[tops, 2] <= config.bounds[1, 2]))
    return np.clip(column[tops[good[np.abs(above[good]).argmin()]]], *config.bounds) if len(good) else None
