"""A route as balls to stay in and gates to pass between them, and the knots that suit a flight along it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.corridor import depth, overlap
from simharness.trajectory.request import Leg, check_pieces

MARGIN_M = 0.02  # kept from the corridor's wall, where the corridor is wide enough
INSET = 0.98  # the usable share of a disk's radius: a slanting flight through its rim would leave a ball
PIECE_S = 0.18  # the duration of a piece where the motion changes fastest
GROWTH = 0.25  # seconds that a piece lengthens per second from the nearest place that needs short pieces
FEWEST_PIECES = 6

DISK, POINT, OPEN = 0, 1, 2
"""A gate is an overlap disk, a point of the route, or no constraint at all."""


class GatedCorridor(NamedTuple):
    """M balls and the gates between them, in metres. Gate i leads from ball i to ball i + 1."""

    balls: Array
    """(M, 4) centres and radii."""
    targets: Array
    """(M,) their radii less the margin."""
    kinds: Array
    """(M - 1,) DISK, POINT or OPEN for each gate."""
    centres: Array
    """(M - 1, 3) the gates' centres."""
    normals: Array
    """(M - 1, 3) the disks' unit normals. A gate at the end of a leg has zeros."""
    radii: Array
    """(M - 1,) the disks' radii, less the margin."""


def gated_corridor(legs: Sequence[Leg]) -> GatedCorridor:
    """Join the balls of `legs`, with a gate at each overlap disk and wherever two legs meet."""
    targets, gates = [], []
    for leg in legs:
        crossed_at = pairwise([leg.start, *(overlap(a, b).centre for a, b in pairwise(leg.balls)), leg.end])
        shrunk = [
            [*ball[:3], ball[3] - min(max(0.3 * min(depth(ball, first), depth(ball, last)), 0), MARGIN_M)]
            for ball, (first, last) in zip(leg.balls, crossed_at, strict=True)
        ]
        targets += [ball[3] for ball in shrunk]
        disks = [overlap(a, b) for a, b in pairwise(shrunk)]
        for i, (centre, normal, radius) in enumerate(disks):
            # A flight that starts beyond the first disk, or ends short of the last, need not touch it.
            passed = i == 0 and _beyond(leg.start, centre, normal) > 0 <= depth(leg.balls[1], leg.start)
            not_reached = i == len(disks) - 1 and _beyond(leg.end, centre, normal) < 0 <= depth(
                leg.balls[i], leg.end
            )
            kind = OPEN if passed or not_reached else DISK
            gates.append([kind, *centre, *normal, INSET * radius])
        gates.append([POINT if leg.exact else OPEN, *leg.end, 0, 0, 0, 0])
    balls, table = np.array([ball for leg in legs for ball in leg.balls], float), np.array(gates, float)[:-1]
    columns = table[:, 1:4], table[:, 4:7], table[:, 7]
    return GatedCorridor(
        balls, np.array(targets), table[:, 0].astype(np.int64), *(column.copy() for column in columns)
    )


def _beyond(point: Sequence[float], centre: Sequence[float], normal: Sequence[float]) -> float:
    return sum((point[i] - centre[i]) * normal[i] for i in range(3))


def knots_for(
    corridor: GatedCorridor, crossings: Array, duration: float, speed: float, moving: bool
) -> Array:
    """Choose knots that are close together at the ends and at narrow gates, and far apart in the open.

    Args:
        corridor: The balls and gates.
        crossings: The (M - 1,) times at which the gates are expected to be met, in seconds.
        duration: The expected duration of the flight, in seconds.
        speed: The speed limit, in m/s.
        moving: Whether the flight starts in motion, which halves the first piece.

    Returns:
        (P + 1,) times from 0 to `duration`.

    Raises:
        InputError: If that takes more than `MAX_PIECES` pieces.
    """
    shortest = min(PIECE_S, duration / FEWEST_PIECES)
    places = np.concatenate([[0], np.maximum.accumulate(crossings), [duration]])
    wanted = np.concatenate(
        [[shortest / (1 + moving)], np.maximum(1.5 * corridor.radii / speed, shortest), [shortest]]
    )
    # Meeting a point takes a control point of its own, however near the last one it is.
    points = np.flatnonzero(np.concatenate([[True], corridor.kinds == POINT, [True]]))
    gaps = np.maximum(np.diff(places[points]), 1e-3)
    wanted[points[1:-1]] = np.minimum(shortest, np.minimum(gaps[:-1], gaps[1:]) / 2)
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
