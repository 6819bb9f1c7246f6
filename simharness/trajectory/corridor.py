"""The disks in which consecutive balls overlap, and pruning of the balls that add nothing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

Vector = Sequence[float]
Ball = Sequence[float]
"""x, y, z, radius."""


class Disk(NamedTuple):
    centre: Vector
    normal: Vector
    radius: float
    """Zero if the balls do not overlap."""


def depth(ball: Ball, point: Vector) -> float:
    """How far inside a ball a point is."""
    return ball[3] - math.dist(ball[:3], point)


def overlap(a: Ball, b: Ball) -> Disk:
    """The widest disk in both balls: the paper's, unless that lies beyond one of the centres."""
    apart = math.dist(a[:3], b[:3])
    if apart < 1e-12:
        return Disk(a[:3], (1.0, 0.0, 0.0), min(a[3], b[3]))
    offset = min(max(apart / 2 + (a[3] ** 2 - b[3] ** 2) / (2 * apart), 0), apart)
    squared = min(a[3] ** 2 - offset**2, b[3] ** 2 - (apart - offset) ** 2)
    normal = [(b[i] - a[i]) / apart for i in range(3)]
    return Disk([a[i] + offset * normal[i] for i in range(3)], normal, math.sqrt(max(squared, 0)))


def pruned(balls: Sequence[Ball]) -> list[Ball]:
    """Without the inner balls whose neighbours overlap widely, or no worse without them. The ends stay."""
    kept: list[Ball] = []
    for ball in balls:
        while len(kept) > 1 and _is_spare(kept[-2], kept[-1], ball):
            kept.pop()
        kept.append(ball)
    return kept


def _is_spare(before: Ball, ball: Ball, after: Ball) -> bool:
    direct = overlap(before, after).radius
    if direct == 0:
        return False
    narrowest = min(overlap(before, ball).radius, overlap(ball, after).radius)
    return direct >= min(narrowest, 0.6 * before[3], 0.6 * after[3])
