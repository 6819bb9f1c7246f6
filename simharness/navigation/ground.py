"""The two ends of a flight: standing on a floor, and a goal that is too near a surface to fly to."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.core.scan import Scan
from simharness.navigation.commitment import Stretch, sampled
from simharness.navigation.manoeuvres import rest_to_rest
from simharness.navigation.settings import CELL_M, Settings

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
    """Where to climb to, if the lowest rays show a level floor inside the clearance."""
    offsets = scan.world_points - position
    angles = np.arctan2(offsets[:, 2], np.hypot(offsets[:, 0], offsets[:, 1]))
    if len(angles) < LEAST_RETURNS or (lowest := np.quantile(angles, 0.002)) >= 0:
        return None
    near, far = (
        offsets[(low * lowest <= angles) & (angles < high * lowest), 2]
        for low, high in ((1, 0.7), (0.7, 0.4))
    )
    if min(len(near), len(far)) < LEAST_RETURNS:
        return None
    height = -float(np.median(near))
    if height >= settings.clearance or abs(np.quantile(far, 0.25) + height) > FLAT_SHARE * height:
        return None
    top = position + UP * (hover_height(settings) - height)
    is_clear = mapper.distance(top)[0] >= min(settings.clearance, mapper.distance(position)[0])
    return top if is_clear and top[2] <= settings.bounds[1, 2] else None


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
    floor = top[2] - height
    return (
        top if sinks and -1.5 * CELL_M <= goal[2] - floor <= settings.radius + 0.6 * settings.spare else None
    )
