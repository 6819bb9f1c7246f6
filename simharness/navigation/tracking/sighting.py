"""One blob in one frame, and where it puts the centre of an upright capsule."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel

LEAST_CHANGED = 0.15  # the share of a blob's cells that is evidence of motion


class Sighting(NamedTuple):
    """From `middle` on, its fields are a row of `Blobs`."""

    t: float
    cells: Array
    points: Array
    eye: list[float]
    cell_m: float
    """The size of a cell at its distance."""
    middle: list[float]
    edges: list[list[float]]
    clear: list[list[bool]]
    solid: bool
    changed: int

    @property
    def shows_motion(self) -> bool:
        return self.changed >= max(2, LEAST_CHANGED * len(self.cells))

    @property
    def halves(self) -> list[float]:
        """Half of its width and of its height."""
        return [(high - low) / 2 for low, high in self.edges]

    def centre(self, halves: list[float]) -> tuple[Array, Array]:
        """Of a thing of that size, going by the edges that are in sight; and the variance on each axis."""
        offsets, variances = [], []
        for (low, high), (sees_low, sees_high), half in zip(self.edges, self.clear, halves, strict=True):
            hidden = half - (high - low) / 2
            offsets.append((low + high) / 2 + hidden * (sees_low - sees_high))
            spread = hidden * (0.3 if sees_low or sees_high else 1.0)
            variances.append((0.015 + 0.25 * self.cell_m) ** 2 + spread**2)
        x, y, z = self.middle
        bearing = math.atan2(y - self.eye[1], x - self.eye[0])
        away = math.cos(bearing), math.sin(bearing)
        centre = np.array([x - away[1] * offsets[0], y + away[0] * offsets[0], z + offsets[1]])
        _push_behind(centre, away, self.points, halves[0], axis_length(halves))
        return centre, np.array([variances[0], *variances])


def axis_length(halves: list[float]) -> float:
    return 2 * max(halves[1] - halves[0], 0.0)


@kernel
def _push_behind(
    centre: Array, away: tuple[float, float], points: Array, radius: float, height: float
) -> None:
    """Move `centre` along the level direction `away`, until the capsule's near side fits the points."""
    shift = 0.7 * radius
    for _ in range(2):  # Gauss–Newton
        pull, weight = 0.0, 0.05 * len(points)
        for i in range(len(points)):
            x, y = points[i, 0] - centre[0] - shift * away[0], points[i, 1] - centre[1] - shift * away[1]
            z = max(abs(points[i, 2] - centre[2]) - height / 2, 0.0)
            distance = max(math.sqrt(x * x + y * y + z * z), 1e-9)
            slope = (x * away[0] + y * away[1]) / distance
            pull, weight = pull + slope * (distance - radius), weight + slope * slope
        shift = min(max(shift + pull / weight, 0.0), radius)
    centre[0], centre[1] = centre[0] + shift * away[0], centre[1] + shift * away[1]
