"""A detection, which is one blob in one frame, and the centre of the upright capsule that it implies."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel

LEAST_CHANGED = 0.15  # the share of a blob's cells that is evidence of motion


class Detection(NamedTuple):
    """One blob in the frame taken at `t` seconds. From `middle` on, its fields are one row of `Blobs`."""

    t: float
    cells: Array
    """The flat indices of its cells in the range image, (N,)."""
    points: Array
    """The return in each of those cells, (N, 3) in the world frame."""
    origin: list[float]
    """The sensor's position in the world frame."""
    cell_m: float
    """The width of a cell at the blob's distance, in metres."""
    middle: list[float]
    edges: list[list[float]]
    clear: list[list[bool]]
    solid: bool
    changed: int

    @property
    def shows_motion(self) -> bool:
        """Whether enough of its cells contradict earlier images to be evidence of motion."""
        return self.changed >= max(2, LEAST_CHANGED * len(self.cells))

    @property
    def half_extents(self) -> list[float]:
        """Half of its visible width and half of its visible height, in metres."""
        return [(high - low) / 2 for low, high in self.edges]

    def centre(self, half_extents: list[float]) -> tuple[Array, Array]:
        """Estimate the centre of an object with the given `half_extents`, from the edges that are not
        occluded.

        Returns:
            The centre, (3,) in metres in the world frame, and its variance on each axis, (3,) in m².
        """
        offsets, variances = [], []
        for (low, high), (sees_low, sees_high), half in zip(
            self.edges, self.clear, half_extents, strict=True
        ):
            hidden = half - (high - low) / 2
            offsets.append((low + high) / 2 + hidden * (sees_low - sees_high))
            spread = hidden * (0.3 if sees_low or sees_high else 1.0)
            variances.append((0.015 + 0.25 * self.cell_m) ** 2 + spread**2)
        x, y, z = self.middle
        bearing = math.atan2(y - self.origin[1], x - self.origin[0])
        away = math.cos(bearing), math.sin(bearing)
        centre = np.array([x - away[1] * offsets[0], y + away[0] * offsets[0], z + offsets[1]])
        _fit_range(centre, away, self.points, half_extents[0], axis_length(half_extents))
        return centre, np.array([variances[0], *variances])


def axis_length(half_extents: list[float]) -> float:
    """Return the length of the axis of an upright capsule with these `half_extents` of width and height."""
    return 2 * max(half_extents[1] - half_extents[0], 0.0)


@kernel
def _fit_range(centre: Array, away: tuple[float, float], points: Array, radius: float, height: float) -> None:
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
