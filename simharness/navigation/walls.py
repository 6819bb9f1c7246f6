"""Walls and ceilings that have blocked a route. They probably go on where they have not been seen.

Without this, each route leads through the nearest hole in what has been mapped, and the vehicle turns back
again and again to find that there is none.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.navigation import zones

KEPT = 24
PITCH_M, ON_IT_M = 0.6, 0.13  # of the points that are tried on a plane, and how near the map must be
CLOSING_SHARE, REACH_SHARE = 0.3, 1.5  # of the sensor's range
_OFFSETS = np.arange(-3, 4) * 0.15
_GRID = PITCH_M * (np.indices((7, 7)).reshape(2, -1).T - 3)
_UP = np.array([0, 0, 1.0])


class Walls:
    def __init__(self, mapper: Field) -> None:
        self._mapper = mapper
        self._planes: list[tuple[Array, Array]] = []  # a point and a normal
        self._trust = 1.0

    def zones(self, sensor_reach: float) -> list[list[float]]:
        closing = self._trust * min(CLOSING_SHARE * sensor_reach, 0.8 * self._mapper.max_distance)
        return [zones.plane(at, REACH_SHARE * sensor_reach, normal, closing) for at, normal in self._planes]

    def doubt(self) -> None:
        """They left no way at all, so one has a gap."""
        self._planes, self._trust = [], self._trust / 2

    def learn(self, beyond: Array, sensor_reach: float) -> None:
        """From the (N, 3) route after the point where it is blocked: the large flat thing that it crosses."""
        place = beyond[int(self._mapper.distance(beyond).argmin())]
        for at, normal in self._planes:
            if abs((place - at) @ normal) < 0.3 and math.dist(place, at) < sensor_reach / 2:
                return
        normals = np.array([_UP, *(_level(angle) for angle in np.radians(np.arange(0, 180, 15)))])
        normals = normals[np.abs(normals @ (beyond[-1] - beyond[0])) > 0.3 * math.dist(beyond[0], beyond[-1])]
        if not len(normals) or not (found := self._best(place, normals)):
            return
        if not found[1][2]:
            angles = math.atan2(found[1][1], found[1][0]) + np.radians(np.arange(-6, 7, 2))
            found = self._best(found[0], np.array([_level(angle) for angle in angles])) or found
        self._planes = [*self._planes[1 - KEPT :], found]

    def _best(self, place: Array, normals: Array) -> tuple[Array, Array] | None:
        """The plane near `place` that lies most on the map, if a square of it does."""
        across = np.where(normals[:, 2:], [1.0, 0, 0], np.cross(_UP, normals))
        patches = _GRID @ np.stack([across, np.cross(normals, across)], axis=1)
        centres = place + _OFFSETS[:, None, None] * normals
        gaps = np.abs(self._mapper.distance((centres[:, :, None] + patches).reshape(-1, 3))).reshape(-1, 7, 7)
        squares = sliding_window_view(gaps < ON_IT_M, (3, 3), axis=(1, 2)).sum(axis=(3, 4)).max(axis=(1, 2))
        fit = np.where(squares >= 8, np.maximum(2 * ON_IT_M - gaps, 0).sum(axis=(1, 2)), 0)
        best = int(fit.argmax())
        return (centres.reshape(-1, 3)[best], normals[best % len(normals)]) if fit[best] else None


def _level(angle: float) -> Array:
    return np.array([math.cos(angle), math.sin(angle), 0.0])
