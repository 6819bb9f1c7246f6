"""The geometry of a corridor: the disks where consecutive balls overlap, and pruning of redundant balls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

Vector = Sequence[float]
Ball = Sequence[float]
"""The centre's x, y and z, then the radius, in metres."""


class Disk(NamedTuple):
    """A flat disk that lies in two balls. Its unit `normal` points from the first ball to the second."""

    centre: Vector
    normal: Vector
    radius: float
    """In metres. It is zero if the balls do not overlap."""


def depth(ball: Ball, point: Vector) -> float:
    """Return how many metres inside `ball` a 3D `point` is. The result is negative outside."""
    return ball[3] - math.dist(ball[:3], point)


def overlap(a: Ball, b: Ball) -> Disk:
    """Return the widest disk that lies in both of the balls `a` and `b`.

    This is the paper's disk, where the two spheres meet, unless that lies beyond one of the centres.
    """
    apart = math.dist(a[:3], b[:3])
    if apart < 1e-12:
        return Disk(a[:3], (1.0, 0.0, 0.0), min(a[3], b[3]))
    offset = min(max(apart / 2 + (a[3] ** 2 - b[3] ** 2) / (2 * apart), 0), apart)
    squared = min(a[3] ** 2 - offset**2, b[3] ** 2 - (apart - offset) ** 2)
    normal = [(b[i] - a[i]) / apart for i in range(3)]
    return Disk([a[i] + offset * normal[i] for i in range(3)], normal, math.sqrt(max(squared, 0)))


def pruned(balls: Sequence[Ball]) -> list[Ball]:
    """Return `balls` without those whose neighbours overlap widely, or no less widely, without them.

    The first and the last ball always stay.
    """
    kept: list[Ball] = []
    for ball in balls:
        while len(kept) > 1 and _is_redundant(kept[-2], kept[-1], ball):
            kept.pop()
        kept.append(ball)
    return kept


def _is_redundant(before: Ball, ball: Ball, after: Ball) -> bool:
    direct = overlap(before, after).radius
    if direct == 0:
        return False
    narrowest = min(overlap(before, ball).radius, overlap(ball, after).radius)
    return direct >= min(narrowest, 0.6 * before[3], 0.6 * after[3])
