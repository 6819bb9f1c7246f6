"""The true mesh as a map: what a planner could do if mapping were perfect."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_points
from simharness.core.errors import InputError
from simharness.core.field import NativeField
from simharness.core.scan import MAX_COORDINATE_M, Scan
from simharness.mappers.base import Mapper, require_scan
from simharness.mappers.storage import stored, write_map
from simharness.mappers.truth.queries import fill_offsets, signed_distance
from simharness.mappers.truth.solids import solid_faces
from simharness.mappers.truth.tree import build_tree

__all__ = ["Truth"]


class Truth(Mapper, NativeField):
    """The `truth` mapper: the exact distance to a triangle mesh, which need not be watertight.

    It is negative only inside closed, outward-facing shells that cannot be taken for a room. In a mesh of
    more than a million triangles it is unsigned.

    Args:
        vertices: The mesh's vertices, (V, 3) in metres in the world frame.
        faces: Its triangles, (F, 3) indices of vertices.
        connected: Points that a flight must join, (K, 3), such as a start and a goal. A shell around all of
            them is always a room.

    Raises:
        InputError: If the mesh or the points are invalid.
    """

    learns = False

    def __init__(self, vertices: ArrayLike, faces: ArrayLike, connected: ArrayLike | None = None) -> None:
        self.vertices, self.faces = as_mesh(vertices, faces)
        self._connected = None if connected is None else as_points(connected, name="connected")
        solid = solid_faces(self.vertices, self.faces, self._connected)
        self.tree = build_tree(self.vertices, self.faces, solid)
        self._context = self.tree.context()

    def __reduce__(self) -> tuple[type, tuple[Array, Array, Array | None]]:
        return Truth, (self.vertices, self.faces, self._connected)  # the context holds addresses

    def _native(self) -> tuple[int, Array]:
        return signed_distance(), self._context

    def integrate(self, scan: Scan) -> None:
        """Ignore `scan`, as there is nothing to learn. Raises InputError if it is not a `Scan`."""
        require_scan(scan)

    @property
    def extent(self) -> Array:
        """The lower and upper corner of the box around the triangles, (2, 3) in metres."""
        return self.tree.boxes[0].reshape(2, 3).copy()

    @property
    def memory_bytes(self) -> int:
        """The bytes that the mesh and its bounding volume hierarchy take."""
        return sum(array.nbytes for array in (self.vertices, self.faces, *self.tree))

    def closest(self, points: ArrayLike) -> tuple[Array, Array]:
        """For the world `points`, (N, 3): unsigned distances (N,), and the mesh's closest points (N, 3)."""
        points = as_points(points)
        offsets = self._offsets(points)
        return np.linalg.norm(offsets, axis=1), points + offsets

    def gradient(self, points: ArrayLike) -> Array:
        """The exact unit gradients, (N, 3), at the world `points`, (N, 3); zero on the surface itself."""
        points = as_points(points)
        distances = self.distance(points)[:, None]
        return np.divide(-self._offsets(points), distances, out=np.zeros_like(points), where=distances != 0)

    def mesh(self, resolution: float = 0.1, bounds: Array | None = None) -> tuple[Array, Array]:
        """The true mesh itself, whatever the `resolution`, as vertices (V, 3) and triangles (F, 3).

        With `bounds`, (2, 3) in metres, only the triangles whose boxes touch it are kept.
        """
        if bounds is None:
            return self.vertices.copy(), self.faces.copy()
        (low, high), corners = as_bounds(bounds), self.vertices[self.faces]
        touching = ((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high)).all(axis=1)
        used, faces = np.unique(self.faces[touching], return_inverse=True)
        return self.vertices[used], faces.reshape(-1, 3)

    def save(self, path: str | Path) -> None:
        """Write the mesh to `path`, as a file that `load_map` opens."""
        arrays = {"vertices": self.vertices, "faces": self.faces}
        write_map(
            path, "truth", {}, arrays if self._connected is None else {**arrays, "ends": self._connected}
        )

    def _offsets(self, points: Array) -> Array:
        offsets = np.empty_like(points)
        fill_offsets(self._context.ctypes.data, points, offsets)
        return offsets


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> Truth:
    """Rebuild the mapper from a map file's `settings` and `arrays`. Raises ValueError if they are invalid."""
    vertices, faces = (
        stored(arrays, "vertices", np.float64, None, 3),
        stored(arrays, "faces", np.int64, None, 3),
    )
    return Truth(vertices, faces, arrays.get("ends"))


def as_mesh(vertices: ArrayLike, faces: ArrayLike) -> tuple[Array, Array]:
    """Check a mesh, and return its `vertices` as float64 (V, 3) and its `faces` as int64 (F, 3).

    Raises:
        InputError: If a vertex is not finite or is too far out, if there is no face, or if a face does not
            hold three indices of vertices.
    """
    vertices, faces = as_points(vertices, name="vertices"), np.asarray(faces)
    if faces.ndim != 2 or faces.shape[1] != 3 or not len(faces) or faces.dtype.kind not in "iu":
        raise InputError(f"faces must be integers of shape (F, 3), F ≥ 1, not {faces.dtype} of {faces.shape}")
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"faces must index the {len(vertices)} vertices, from 0")
    if np.abs(vertices).max() > MAX_COORDINATE_M:
        raise InputError(f"vertices lie more than {MAX_COORDINATE_M:g} m from the origin")
    return vertices, np.ascontiguousarray(faces, np.int64)
