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
    """Each point stands for a small disc in its neighbours' plane, so the gaps between them are no error.

    Distances have no sign.
    """

    def __init__(self, points: ArrayLike) -> None:
        from scipy.spatial import cKDTree

        self.points = as_points(points)
        if len(self.points) < NEIGHBOURS:
            raise InputError(f"a survey needs at least {NEIGHBOURS} points, not {len(self.points)}")
        self._tree = cKDTree(self.points, leafsize=32, balanced_tree=False)

    @property
    def extent(self) -> Array:
        return np.stack([self._tree.mins, self._tree.maxes])

    @property
    def spacing(self) -> float:
        """The side of the square of surface that a typical point stands for."""
        reach = self._tree.query(at_most(self.points, 5000), NEIGHBOURS)[0][:, -1]
        return float(np.median(reach) * np.sqrt(np.pi / (NEIGHBOURS - 1)))

    def normals(self, points: Array) -> tuple[Array, Array]:
        """Of the planes fitted around (N, 3) points: unit normals of either sign, and the patches' radii."""
        gaps, rows = self._tree.query(points, NEIGHBOURS)
        patches = self.points[rows] - self.points[rows].mean(axis=1, keepdims=True)
        return np.linalg.eigh(patches.transpose(0, 2, 1) @ patches)[1][:, :, 0], gaps[:, -1]

    def closest(self, points: ArrayLike) -> tuple[Array, Array]:
        """For (N, 3) points: distances (N,) and the closest points of the surface (N, 3)."""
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
        return self.closest(points)[0]

    def gradient(self, points: ArrayLike) -> Array:
        distances, found = self.closest(points)
        return (as_points(points) - found) / np.maximum(distances, 1e-12)[:, None]
