"""Shapes that change what a planner is given, as rows of a table that compiled code reads.

A zone is where unseen space counts as blocked for a route, which elsewhere hopes that it is free. A sweep is
where a mover will be.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, pointer

WIDTH = 9
BALL, CONES, PLANE = 0.0, 1.0, 2.0

Shapes = list[list[float]]


def table(rows: Shapes) -> Array:
    return np.array([row + [0.0] * (WIDTH - len(row)) for row in rows], np.float64).reshape(-1, WIDTH)


def ball(centre: Array, radius: float) -> list[float]:
    return [BALL, *centre, radius]


def cones(apex: Array, reach: float, up: float, down: float) -> list[float]:
    """What is steeper than these elevations from `apex`."""
    return [CONES, *apex, reach, math.sin(up), math.sin(down)]


def plane(point: Array, reach: float, normal: Array, closing: float) -> list[float]:
    """The part of a plane that is within `closing` metres of something mapped."""
    return [PLANE, *point, reach, *normal, closing]


def sweep(begins: Array, ends: Array, radius: float, height: float) -> list[float]:
    """An upright capsule, drawn along a line."""
    return [*begins, *ends, radius, height]


@inner
def _to_cones(x: float, y: float, z: float, sin_up: float, sin_down: float) -> float:
    across = math.hypot(x, y)
    above = across * sin_up - z * math.sqrt(1 - sin_up * sin_up)
    return min(above, z * math.sqrt(1 - sin_down * sin_down) - across * sin_down)


@inner
def to_zones(address: int, count: int, x: float, y: float, z: float, mapped: float) -> float:
    """No more than the distance to the nearest zone. `mapped` is the map's distance at the point."""
    zones, least = pointer(address, np.float64), np.inf
    for at in range(0, WIDTH * count, WIDTH):
        a, b, c = x - zones[at + 1], y - zones[at + 2], z - zones[at + 3]
        gap = math.sqrt(a * a + b * b + c * c) - zones[at + 4]
        if gap >= least:
            continue
        if zones[at] == PLANE:
            off = abs(a * zones[at + 5] + b * zones[at + 6] + c * zones[at + 7])
            gap = max(gap, off, mapped - zones[at + 8])
        elif zones[at] == CONES:
            gap = max(gap, _to_cones(a, b, c, zones[at + 5], zones[at + 6]))
        least = min(least, gap)
    return least


@inner
def to_sweeps(address: int, count: int, x: float, y: float, z: float) -> float:
    sweeps, least = pointer(address, np.float64), np.inf
    for at in range(0, WIDTH * count, WIDTH):
        a, b = x - sweeps[at], y - sweeps[at + 1]
        along_x, along_y = sweeps[at + 3] - sweeps[at], sweeps[at + 4] - sweeps[at + 1]
        share = min(max((a * along_x + b * along_y) / (along_x**2 + along_y**2 + 1e-12), 0.0), 1.0)
        middle, half = (sweeps[at + 2] + sweeps[at + 5]) / 2, abs(sweeps[at + 5] - sweeps[at + 2]) / 2
        up = max(abs(z - middle) - half - sweeps[at + 7] / 2, 0.0)
        gap = math.sqrt((a - share * along_x) ** 2 + (b - share * along_y) ** 2 + up * up)
        least = min(least, gap - sweeps[at + 6])
    return least
