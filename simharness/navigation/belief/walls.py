"""Walls and ceilings that have blocked a route, which probably continue where they have not been seen.

Without this assumption, each route leads through the nearest hole in what has been mapped, and the vehicle
turns back again and again to find that there is none.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.navigation import airspace
from simharness.navigation.config import Config

KEPT = 24
# The spacing of the points that are tried on a plane, and how near each must be to a mapped surface.
PITCH_M, ON_IT_M = 0.6, 0.13
SAME_PLANE_M = 0.3
# How far a plane's region extends, in sensor ranges: when the plane is first met, and when it is met again.
REACH_SHARES = 1.2, 3.5
_OFFSETS = np.arange(-3, 4) * 0.15
_GRID = PITCH_M * (np.indices((7, 7)).reshape(2, -1).T - 3)


def _normals(azimuths: Array, from_upright: float = math.pi / 2) -> Array:
    across, up = math.sin(from_upright), round(math.cos(from_upright), 12)
    return np.column_stack([across * np.cos(azimuths), across * np.sin(azimuths), np.full(len(azimuths), up)])


_FIRST_TRIES = np.vstack([[0, 0, 1.0], _normals(np.radians(np.arange(0, 180, 15)))])
_SLOPES = np.vstack(
    [[0, 0, 1.0], *(_normals(np.arange(8) * math.pi / 4, tilt) for tilt in (0.09, 0.18, 0.27))]
)


class Walls:
    """The planes that have been fitted to the map where it blocked a route.

    Args:
        mapper: The map.
        config: The navigator's options and tuning.
    """

    def __init__(self, mapper: Field, config: Config) -> None:
        self._mapper, self._config = mapper, config
        self._planes: list[tuple[Array, Array, float]] = []  # a point, the normal and one of REACH_SHARES
        self._trust = 1.0

    def regions(self, reach: float) -> airspace.Shapes:
        """Return the regions in which the planes probably continue, for a sensor range of `reach` metres."""
        extension = self._trust * min(
            self._config.wall_extension_share * reach, 0.8 * self._mapper.max_distance
        )
        return [airspace.plane(at, share * reach, normal, extension) for at, normal, share in self._planes]

    def shrink(self) -> None:
        """Halve how far the planes are assumed to continue. If they left no route, one must have a gap."""
        self._trust /= 2

    def learn(self, beyond: Array, sensor_reach: float) -> None:
        """Look for a large flat surface across a blocked route, and remember its plane.

        Args:
            beyond: The route's points from where it is blocked, (N, 3) in metres.
            sensor_reach: The sensor's range, in metres.
        """
        place = beyond[int(self._mapper.distance(beyond).argmin())]
        met = [at for at, normal, _ in self._planes if abs((place - at) @ normal) < SAME_PLANE_M]
        if any(math.dist(place, at) < sensor_reach / 2 for at in met):
            return
        normals = _FIRST_TRIES[
            np.abs(_FIRST_TRIES @ (beyond[-1] - beyond[0])) > 0.3 * math.dist(beyond[0], beyond[-1])
        ]
        if not len(normals) or not (found := self._best(place, normals, _OFFSETS)):
            return
        angles = math.atan2(found[1][1], found[1][0]) + np.radians(np.arange(-6, 7, 2))
        finer = _SLOPES if found[1][2] else _normals(angles)
        at, normal = self._best(found[0], finer, _OFFSETS[2:5]) or found
        apart = (abs((at - on) @ other) for on, other, _ in self._planes if abs(normal @ other) > 0.99)
        is_known = any(gap < SAME_PLANE_M for gap in apart)
        self._planes = [*self._planes[1 - KEPT :], (at, normal, REACH_SHARES[is_known])]

    def _best(self, place: Array, normals: Array, offsets: Array) -> tuple[Array, Array] | None:
        """Return a point and the normal of the plane near `place` that best fits the map, or None."""
        across = np.cross(np.where(normals[:, 2:] > 0.5, [0, 1.0, 0], [0, 0, 1.0]), normals)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        patches = _GRID @ np.stack([across, np.cross(normals, across)], axis=1)
        centres = place + offsets[:, None, None] * normals
        gaps = np.abs(self._mapper.distance((centres[:, :, None] + patches).reshape(-1, 3))).reshape(-1, 7, 7)
        square, strip = (
            sliding_window_view(gaps < ON_IT_M, shape, axis=(1, 2)).sum(axis=(3, 4)).max(axis=(1, 2))
            for shape in ((3, 3), (5, 2))
        )
        is_level = np.tile(normals[:, 2] > 0.5, len(offsets))  # a tank or a thick trunk would fill a square
        fit = np.where(
            np.where(is_level, square >= 8, strip >= 10),
            np.maximum(2 * ON_IT_M - gaps, 0).sum(axis=(1, 2)),
            0,
        )
        best = int(fit.argmax())
        return (centres.reshape(-1, 3)[best], normals[best % len(normals)]) if fit[best] else None
