"""The two ends of a flight: standing on a floor, and a goal that is too near a surface to fly to."""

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

LEAST_RETURNS = 12  # that show a level surface
PAD_SEARCH_M = 1.0  # above and below a goal to land on, which is as far as an estimate may have drifted
UP = np.array([0, 0, 1.0])
_STEPS = np.indices((9, 9, 9)).reshape(3, -1).T / 4 - 1


class Aim(NamedTuple):
    """The point to fly to for a goal, and whether there is a surface to land on below it."""

    point: Array
    lands: bool = False


def floor_in_view(belief: Belief) -> float | None:
    """The height of a level floor that the newest frames show inside the clearance of the start, if any."""
    drop = _level_below(_returns(belief))
    return belief.start[2] - drop if drop < belief.config.clearance else None


def take_off(belief: Belief, floor: float) -> Verdict | None:
    """A straight climb from the start, over a floor at this height in metres. None under a low roof."""
    config, start = belief.config, belief.start
    ceiling = floor + _hover_height(config)
    top = np.array([*start[:2], max(ceiling - config.rest_margin, start[2])])
    if _level_below(-_returns(belief)) < top[2] - start[2] + config.clearance or top[2] > config.bounds[1, 2]:
        return None
    belief.depart(top, start, ceiling)
    return _vertical("take_off", belief, floor, top)


def landing(belief: Belief, lowest: float) -> Verdict:
    """A straight descent from the start until the hull meets the map's floor, or to the height `lowest`."""
    start = belief.start  # points around it bridge holes in the map
    floor = start[2] - belief.mapper.distance(start + CELL_M * _STEPS[_STEPS[:, 2] == 0]).min()
    height = min(max(lowest, floor + belief.config.radius), start[2])
    return _vertical("landing", belief, floor, np.array([*start[:2], height]))


def aim_for(belief: Belief, goal: Array, land: bool | None, last: Aim | None) -> Aim:
    """Where to fly for a (3,) goal, given `land` as `set_goal` takes it. A good `last` aim is kept."""
    config, distance = belief.config, belief.mapper.distance
    if (
        last
        and (last.lands or not land)
        and distance(last.point)[0] >= config.clearance + config.tolerance / 2
    ):
        return last
    if not land and distance(goal)[0] >= config.clearance + config.tolerance:
        return Aim(goal)
    if land is not False and (top := _over_a_pad(belief, goal, is_meant=bool(land))) is not None:
        return Aim(top, True)
    if land:  # no surface has been seen there yet
        return Aim(np.clip(goal + UP * _hover_height(config), *config.bounds))
    nudges = config.goal_shift * _STEPS[np.linalg.norm(_STEPS, axis=1) <= 1]
    points = np.clip(goal + nudges, *config.bounds)
    margins = distance(points) - config.clearance
    best = (np.minimum(margins, config.rest_margin) - 0.1 * np.linalg.norm(points - goal, axis=1)).argmax()
    return Aim(points[best] if margins[best] >= 0 else goal)


def _hover_height(config: Config) -> float:
    """Above a floor: where a landing begins, and the highest that a take-off goes blind."""
    return config.clearance + max(config.hull_gap, 1.5 * CELL_M)


def _vertical(kind: Literal["take_off", "landing"], belief: Belief, floor: float, end: Array) -> Verdict:
    config, belief.ground = belief.config, floor
    speed = min(config.climb_mps if kind == "take_off" else config.sink_mps, config.v_max)
    motion = Motion.of(kind, rest_to_rest(belief.start, end, speed, config.a_max / 2))
    return check(motion._replace(passes=(motion.trajectory.duration,) * (kind == "landing")), config, belief)


def _returns(belief: Belief) -> Array:
    """Of the newest frames that were taken at the start, as offsets from it."""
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
    """How far down the lowest rays meet a level surface; infinity if they meet none."""
    angles = elevations(offsets)
    if len(angles) < LEAST_RETURNS or (lowest := np.quantile(angles, 0.002)) >= 0:
        return math.inf
    shares = angles / lowest
    near, far = offsets[(shares <= 1) & (shares > 0.7), 2], offsets[(shares <= 0.7) & (shares > 0.4), 2]
    if min(len(near), len(far)) < LEAST_RETURNS:
        return math.inf
    drop = -float(np.median(near))
    return drop if abs(np.quantile(far, 0.25) + drop) <= 0.15 * drop else math.inf


def _over_a_pad(belief: Belief, goal: Array, is_meant: bool) -> Array | None:
    """The hover point over the level surface nearest the goal. Unless meant, the goal must be on it."""
    config, hover = belief.config, _hover_height(belief.config)
    column = goal + np.outer(np.arange(-PAD_SEARCH_M, PAD_SEARCH_M, 0.02) + hover, UP)
    heights = belief.mapper.distance(column)
    tops = np.flatnonzero((heights[1:] >= hover) & (heights[:-1] < hover)) + 1
    is_level = heights[tops] - belief.mapper.distance(column[tops] - UP * 0.4 * hover) >= 0.3 * hover
    above = goal[2] - (column[tops, 2] - heights[tops])
    is_on_it = (above >= -1.5 * CELL_M) & (above <= config.radius + 0.6 * config.hull_gap)
    good = np.flatnonzero(is_level & (is_on_it | is_meant) & (column[tops, 2] <= config.bounds[1, 2]))
    return np.clip(column[tops[good[np.abs(above[good]).argmin()]]], *config.bounds) if len(good) else None
