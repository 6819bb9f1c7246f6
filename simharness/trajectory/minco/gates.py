"""A route as the balls to keep in and the gates between them, and knots to suit a flight along it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.corridor import depth, overlap
from simharness.trajectory.request import Leg, check_pieces

MARGIN_M = 0.02  # kept from the corridor's wall where there is room
INSET = 0.98  # of a disk: a slanting flight through its very rim would leave a ball
PIECE_S = 0.18  # where the motion changes fastest
GROWTH = 0.25  # of a piece's duration, per second from the nearest place that needs brief ones
FEWEST_PIECES = 6

DISK, POINT, OPEN = 0, 1, 2
"""A gate is an overlap disk, a point of the route, or no constraint at all."""


class Course(NamedTuple):
    """M balls. Gate i leads from ball i to ball i + 1."""

    balls: Array
    """(M, 4)"""
    aims: Array
    """(M,) their radii less the margin."""
    kinds: Array
    """(M - 1,)"""
    centres: Array
    normals: Array
    radii: Array
    """(M - 1,) of the disks, less the margin."""


def course_of(legs: Sequence[Leg]) -> Course:
    aims, gates = [], []
    for leg in legs:
        ways = pairwise([leg.start, *(overlap(a, b).centre for a, b in pairwise(leg.balls)), leg.end])
        shrunk = [
            [*ball[:3], ball[3] - min(max(0.3 * min(depth(ball, first), depth(ball, last)), 0), MARGIN_M)]
            for ball, (first, last) in zip(leg.balls, ways, strict=True)
        ]
        aims += [ball[3] for ball in shrunk]
        disks = [overlap(a, b) for a, b in pairwise(shrunk)]
        for i, (centre, normal, radius) in enumerate(disks):
            # A flight that starts beyond the first disk, or ends short of the last, need not touch it.
            passed = i == 0 and _beyond(leg.start, centre, normal) > 0 <= depth(leg.balls[1], leg.start)
            spare = i == len(disks) - 1 and _beyond(leg.end, centre, normal) < 0 <= depth(
                leg.balls[i], leg.end
            )
            kind = OPEN if passed or spare else DISK
            gates.append([kind, *centre, *normal, INSET * radius])
        gates.append([POINT if leg.exact else OPEN, *leg.end, 0, 0, 0, 0])
    balls, table = np.array([ball for leg in legs for ball in leg.balls], float), np.array(gates, float)[:-1]
    columns = table[:, 1:4], table[:, 4:7], table[:, 7]
    return Course(balls, np.array(aims), table[:, 0].astype(np.int64), *(column.copy() for column in columns))


def _beyond(point: Sequence[float], centre: Sequence[float], normal: Sequence[float]) -> float:
    return sum((point[i] - centre[i]) * normal[i] for i in range(3))


def knots_for(course: Course, crossings: Array, duration: float, speed: float, moving: bool) -> Array:
    """(P + 1,) times from 0 to `duration`: close at the ends and at narrow gates, far apart in the open."""
    brief = min(PIECE_S, duration / FEWEST_PIECES)
    places = np.concatenate([[0], np.maximum.accumulate(crossings), [duration]])
    wanted = np.concatenate([[brief / (1 + moving)], np.maximum(1.5 * course.radii / speed, brief), [brief]])
    # Meeting a point takes a control point of its own, however near the last one it is.
    points = np.flatnonzero(np.concatenate([[True], course.kinds == POINT, [True]]))
    gaps = np.maximum(np.diff(places[points]), 1e-3)
    wanted[points[1:-1]] = np.minimum(brief, np.minimum(gaps[:-1], gaps[1:]) / 2)
    rising = np.minimum.accumulate(wanted - GROWTH * places).tolist()
    falling = np.minimum.accumulate((wanted + GROWTH * places)[::-1])[::-1].tolist()
    knots, passed, ahead = [0.0], 0, places[1:].tolist()
    while (time := knots[-1]) < duration:
        while ahead[passed] < time:
            passed += 1
        knots.append(time + min(rising[passed] + GROWTH * time, falling[passed + 1] - GROWTH * time))
        check_pieces(len(knots) - 1)
    count = len(knots) - 2 + (duration - knots[-2]) / (knots[-1] - knots[-2])
    return np.interp(np.linspace(0, count, math.ceil(count) + 1), np.arange(len(knots)), knots)
