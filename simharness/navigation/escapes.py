"""Ways to come to rest: by leaving a trajectory as late or as soon as is safe, or by the least bad swerve."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.commitment import TICK_HZ, Stretch, sampled
from simharness.navigation.manoeuvres import MOST_DROP, Manoeuvres, rest_to_rest, stops, swerves
from simharness.navigation.settings import Settings
from simharness.navigation.surroundings import COMPASS, Surroundings, leading
from simharness.trajectory import Trajectory

BRANCH_EVERY, BRANCHES_AT_ONCE, BRANCHES_VERIFIED = 4, 24, 3
BACK_OFF_CLEARANCES, BACK_OFFS_TRIED = (0.25, 0.5), 6
SHORTER_WINS = 0.02  # merit per metre, to settle ties
LATE_TICKS = 12
URGENT_JERK = 2.0  # times the usual
MOVER_ROOM_M = 0.3  # more than this from a mover is no better
_DIRECTIONS = np.array(
    [(x * math.cos(up), y * math.cos(up), math.sin(up)) for x, y, _ in COMPASS for up in (-0.6, 0, 0.6)]
    + [(0, 0, 1), (0, 0, -1)]
)


class _Trial(NamedTuple):
    """A way to come to rest, measured once."""

    trajectory: Trajectory
    rows: Array
    still_room: Array
    """At each row, to all but the movers."""
    room: Array
    merit: float


def ending_in_stop(
    around: Surroundings, course: Stretch, usable: int, soonest: bool = False
) -> Stretch | None:
    """`course` up to one of its first `usable` rows, and from there a safe stop."""
    settings, branches = around.settings, np.arange(0, usable, BRANCH_EVERY)[:: 1 if soonest else -1]
    for first in range(0, len(branches), BRANCHES_AT_ONCE):
        ticks = branches[first : first + BRANCHES_AT_ONCE]
        options = stops(course.rows[ticks], settings.a_max, settings.jerk)
        points, times = options.sample(5)
        room = around.room(points)
        good = (room.min(axis=1) >= 0) & (room[:, -1] >= settings.room / 2) & ~around.is_stale(points[:, -1])
        good &= around.mover_room(points, times + ticks[:, None] / TICK_HZ).min(axis=1) >= 0
        if good.any():
            good &= options.keep_to(settings.v_max, settings.a_max)
        for index in np.flatnonzero(good)[:BRANCHES_VERIFIED]:
            branch, stop = int(ticks[index]), options.trajectory(index)
            rows = sampled(stop)
            if (room := around.room_along(rows, branch)).min() >= -around.tolerance:
                return Stretch(
                    Trajectory.join([course.trajectory.until(branch / TICK_HZ), stop]),
                    np.vstack([course.rows[:branch], rows]),
                    np.vstack([course.corridor, _balls(rows, room)]),
                    tuple(t for t in course.passes if t * TICK_HZ < branch),
                    branch,
                )
    return None


def evasion(around: Surroundings, committed: Stretch) -> Stretch | None:
    """The stop or swerve that does best, if it does better than `committed`.

    It goes past `a_max` only to avoid contact, and where nothing avoids that, it brakes as hard as it can.
    """
    settings, row = around.settings, committed.rows[0]
    best = kept = _trial(around, committed.trajectory, committed.rows)
    touching = -0.7 * settings.spare - settings.dip
    for limit in dict.fromkeys([settings.a_max, settings.a_emergency]):
        for options in _options(row, settings, limit):
            points, times = options.sample(4)
            merits = _merits(around, points, around.room(points), around.mover_room(points, times))
            merits -= SHORTER_WINS * np.linalg.norm(np.diff(points, axis=1), axis=2).sum(axis=1)
            merits[~options.keep_to(max(settings.v_max, math.hypot(*row[3:6])), limit)] = -np.inf
            for index in np.argsort(-merits)[:2]:
                if merits[index] > -np.inf:
                    trajectory = options.trajectory(index)
                    trial = _trial(around, trajectory, sampled(trajectory))
                    if trial.merit > best.merit + settings.dip:
                        best = trial
        if best.room.min() > touching:
            break
    else:
        if best.still_room.min() <= -settings.spare and len(committed.rows) > 1:
            if committed.kind == "emergency":
                return None
            stop = hardest_stop(row, settings)
            best = _trial(around, stop.trajectory, stop.rows)
    if best is kept:
        return None
    is_safe = bool(best.room.min() >= -settings.dip)
    balls = _balls(best.rows, best.room)
    return Stretch(best.trajectory, best.rows, balls, kind="emergency", is_safe=is_safe)


def is_doomed(around: Surroundings, rows: Array) -> bool:
    """Whether the rows end in contact with the map, and an unplanned stop a little later would do better."""
    settings, least = around.settings, around.room(rows[:, :3]).min()
    if least >= -settings.spare / 2 - settings.dip:
        return False
    later = hardest_stop(rows[min(LATE_TICKS, len(rows) - 1)], settings)
    return bool(around.room(later.rows[:, :3]).min() >= min(least, -settings.spare))


def hardest_stop(row: Array, settings: Settings) -> Stretch:
    """It is not checked against any map."""
    stop = stops(row[None], settings.a_emergency, _urgent_jerk(settings, settings.a_emergency)).trajectory(0)
    return Stretch(stop, sampled(stop), kind="emergency", is_safe=False)


def backing_off(around: Surroundings) -> Stretch | None:
    """From rest in a spot too tight for a corridor, a short move that gains room and never loses any."""
    settings, space = around.settings, around.to_fly(0.0, None)
    steps = np.vstack([_DIRECTIONS * share for share in BACK_OFF_CLEARANCES])
    ends = around.start + settings.clearance * steps
    gains = space.distance(ends) - space.distance(around.start)
    for index in np.argsort(-gains)[:BACK_OFFS_TRIED]:
        move = rest_to_rest(around.start, ends[index], settings.v_max, min(settings.a_max / 2, MOST_DROP))
        rows = sampled(move)
        if gains[index] >= settings.room / 2 and (room := around.room_along(rows)).min() >= -1e-6:
            return Stretch(move, rows, _balls(rows, room))
    return None


def _options(row: Array, settings: Settings, limit: float) -> list[Manoeuvres]:
    jerk, sizes, seconds = _urgent_jerk(settings, limit), (0.45, 0.97), (0.05, 0.3)
    pushes, holds = zip(*itertools.product(sizes, seconds), strict=True)
    swerving = np.vstack([_DIRECTIONS * size * limit for size in pushes]), np.repeat(holds, len(_DIRECTIONS))
    return [stops(row[None], limit, jerk), swerves(row, *swerving, limit, jerk)]


def _urgent_jerk(settings: Settings, limit: float) -> float:
    return URGENT_JERK * settings._replace(a_max=limit).jerk


def _merits(around: Surroundings, points: Array, still_room: Array, mover_room: Array) -> Array:
    """What is sure comes first: no prediction is a reason to leave safe, seen space.

    Stepping aside beats backing away, which would have to go on for ever.
    """
    least, settings = still_room.min(axis=-1), around.settings
    missed = np.minimum(mover_room.min(axis=-1), MOVER_ROOM_M)
    aside = np.minimum(around.movers.aside(points[..., -1, :]) - settings.clearance, MOVER_ROOM_M)
    return 10 * np.minimum(least + settings.dip, 0) + 0.1 * np.minimum(least, 0.1) + missed + 0.3 * aside


def _trial(around: Surroundings, trajectory: Trajectory, rows: Array) -> _Trial:
    points = rows[:, :3]
    rooms = around.room(points), around.mover_room(points, np.arange(len(rows)) / TICK_HZ)
    return _Trial(trajectory, rows, rooms[0], np.minimum(*rooms), float(_merits(around, points, *rooms)))


def _balls(rows: Array, room: Array) -> Array:
    """A corridor for the record: balls of free space that together hold the rows."""
    balls, at = [], 0
    while at < len(rows):
        balls.append([*rows[at, :3], max(room[at], 1e-3)])
        inside = np.linalg.norm(rows[at + 1 :, :3] - rows[at, :3], axis=1) <= balls[-1][3]
        at += 1 + leading(inside)
    return np.array(balls)
