"""The two ends of a flight: standing on a floor, and a goal that is too near a surface to fly to."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.core.scan import Scan
from simharness.navigation.commitment import Stretch, sampled
from simharness.navigation.manoeuvres import rest_to_rest
from simharness.navigation.settings import CELL_M, Settings

SAME_PAD_M = 0.1  # a goal that moves by less is no reason to start a landing again
CLIMB_MPS, SINK_MPS = 1.0, 0.5
LEAST_RETURNS = 12
FLAT_SHARE = 0.15  # of the height, by which a floor's near and far parts may differ
NUDGE_SHARE, MOST_NUDGE_M = 0.8, 0.2  # of the goal's tolerance
UP = np.array([0, 0, 1.0])
_STEPS = np.indices((9, 9, 9)).reshape(3, -1).T / 4 - 1
_NUDGES = _STEPS[np.linalg.norm(_STEPS, axis=1) <= 1]


class Aim(NamedTuple):
    """The point to fly to for a goal, and whether the goal is on a surface below it."""

    point: Array
    lands: bool = False


def hover_height(settings: Settings) -> float:
    """Above a floor, where a take-off ends and a landing begins."""
    return settings.clearance + max(settings.spare, 1.5 * CELL_M)


def above_the_floor(scan: Scan, position: Array, mapper: Field, settings: Settings) -> Array | None:
    """Where to climb to, if the scan shows a floor inside the clearance, and no roof that is too low."""
    offsets = scan.world_points - position
    if (height := _level_below(offsets)) >= settings.clearance:
        return None
    climb = hover_height(settings) - height
    top = position + UP * climb
    is_clear = mapper.distance(top)[0] >= min(settings.clearance, mapper.distance(position)[0])
    has_headroom = _level_below(-offsets) >= climb + settings.clearance
    return top if is_clear and has_headroom and top[2] <= settings.bounds[1, 2] else None


def _level_below(offsets: Array) -> float:
    """How far down the lowest rays meet a level surface; infinity if they meet none."""
    angles = np.arctan2(offsets[:, 2], np.hypot(offsets[:, 0], offsets[:, 1]))
    if len(angles) < LEAST_RETURNS or (lowest := np.quantile(angles, 0.002)) >= 0:
        return math.inf
    shares = angles / lowest
    near, far = offsets[(shares <= 1) & (shares > 0.7), 2], offsets[(shares <= 0.7) & (shares > 0.4), 2]
    if min(len(near), len(far)) < LEAST_RETURNS:
        return math.inf
    height = -float(np.median(near))
    return height if abs(np.quantile(far, 0.25) + height) <= FLAT_SHARE * height else math.inf


def aim_for(goal: Array, mapper: Field, settings: Settings, last: Aim | None) -> Aim:
    """The goal itself, unless the map has it inside the clearance."""
    if last and mapper.distance(last.point)[0] >= settings.clearance + settings.dip / 2:
        return last
    if mapper.distance(goal)[0] >= settings.clearance + settings.dip:
        return Aim(goal)
    if (top := _over_a_landing(goal, mapper, settings)) is not None:
        return Aim(top, True)
    reach = min(NUDGE_SHARE * settings.goal_tolerance, MOST_NUDGE_M)
    points = np.clip(goal + reach * _NUDGES, *settings.bounds)
    room = mapper.distance(points) - settings.clearance
    merit = np.minimum(room, settings.room) - 0.1 * np.linalg.norm(points - goal, axis=1)
    return Aim(points[merit.argmax()] if room[merit.argmax()] >= 0 else goal)


def vertical(start: Array, end: Array, settings: Settings) -> Stretch:
    """A take-off or a landing. No corridor holds it, since it touches the floor."""
    speed = min(CLIMB_MPS if end[2] > start[2] else SINK_MPS, settings.v_max)
    move = rest_to_rest(start, end, speed, settings.a_max / 2)
    return Stretch(move, sampled(move), kind="vertical")


def landing(top: Array, goal: Array, mapper: Field, settings: Settings) -> Stretch:
    """To the goal's height, or until the hull meets the floor. Points near `top` bridge holes in a map."""
    floor = top[2] - mapper.distance(top + CELL_M * _STEPS[_STEPS[:, 2] == 0]).min()
    return vertical(top, np.array([*top[:2], min(max(goal[2], floor + settings.radius), top[2])]), settings)


def _over_a_landing(goal: Array, mapper: Field, settings: Settings) -> Array | None:
    """If the nearest surface is straight below the hover point, the vehicle meets nothing else on the way."""
    column = goal + np.outer(np.arange(0, hover_height(settings) + 2 * CELL_M, 0.02), UP)
    distances = mapper.distance(column)
    high = np.flatnonzero(distances >= hover_height(settings))
    if not len(high) or column[high[0], 2] > settings.bounds[1, 2]:
        return None
    top, height = column[high[0]], distances[high[0]]
    sinks = height - mapper.distance(top - UP * 0.4 * height)[0] >= 0.3 * height
    is_on_it = -1.5 * CELL_M <= goal[2] - (top[2] - height) <= settings.radius + 0.6 * settings.spare
    return top if sinks and is_on_it else None
