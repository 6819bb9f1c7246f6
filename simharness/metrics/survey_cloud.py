"""A surveyed point cloud as the true surface."""

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.metrics.mapping import at_most

NEIGHBOURS = 10
BATCH = 100_000


class SurveyCloud(Field):
    """The unsigned distance to a surveyed surface.

    Each point stands for a small disc in its neighbours' plane, so the gaps between points count as no error.

    Args:
        points: The survey, (N, 3) in metres.

    Raises:
        InputError: If there are fewer than `NEIGHBOURS` points.
    """

    def __init__(self, points: ArrayLike) -> None:
        from scipy.spatial import cKDTree

        self.points = as_points(points)
        if len(self.points) < NEIGHBOURS:
            raise InputError(f"a survey needs at least {NEIGHBOURS} points, not {len(self.points)}")
        self._tree = cKDTree(self.points, leafsize=32, balanced_tree=False)

    @property
    def extent(self) -> Array:
        """The lower and upper corner of the cloud, (2, 3)."""
        return np.stack([self._tree.mins, self._tree.maxes])

    @property
    def spacing(self) -> float:
        """The side, in metres, of the square of surface that a typical point stands for."""
        reach = self._tree.query(at_most(self.points, 5000), NEIGHBOURS)[0][:, -1]
        return float(np.median(reach) * np.sqrt(np.pi / (NEIGHBOURS - 1)))

    def normals(self, points: Array) -> tuple[Array, Array]:
        """Fit a plane to the cloud around each of the (N, 3) `points`.

        Returns:
            Unit normals of either sign, (N, 3), and the radii of the patches that were fitted, (N,).
        """
        gaps, rows = self._tree.query(points, NEIGHBOURS)
        patches = self.points[rows] - self.points[rows].mean(axis=1, keepdims=True)
        return np.linalg.eigh(patches.transpose(0, 2, 1) @ patches)[1][:, :, 0], gaps[:, -1]

    def closest(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return the distances of (N, 3) `points` to the surface, (N,), and its closest points, (N, 3)."""
        points = as_points(points)
        found = self.points[self._tree.query(points)[1]]
        for at in range(0, len(points), BATCH):
            centres, offsets = found[at : at + BATCH], points[at : at + BATCH] - found[at : at + BATCH]
            normals, radii = self.normals(centres)
            along = offsets - normals * (offsets * normals).sum(axis=1, keepdims=True)
            lengths = np.maximum(np.linalg.norm(along, axis=1), 1e-12)
            centres += along * np.minimum(radii / 2 / lengths, 1)[:, None]
        return np.linalg.norm(points - found, axis=1), found

    def distance(self, points: ArrayLike) -> Array:
        """Return the unsigned distances of (N, 3) `points` to the surface, (N,) in metres."""
        return self.closest(points)[0]

    def gradient(self, points: ArrayLike) -> Array:
        """Return unit vectors from the surface towards the (N, 3) `points`, or zero for a point on it."""
        distances, found = self.closest(points)
        return (as_points(points) - found) / np.maximum(distances, 1e-12)[:, None]
