"""Keeps only the mesh around the vehicle in PyBullet, so that a step costs the same in any world."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.sim.mesh import checked_mesh, clustered

PIECE_TRIANGLES = 2048  # PyBullet takes at most 8,192 vertices a shape on macOS
LOAD_AHEAD_M = 0.5
_LENDING = threading.Lock()


class Pieces:
    """A mesh that is loaded into one PyBullet client in pieces, as they are needed.

    Args:
        vertices: The mesh's vertices, (V, 3) in metres.
        faces: Its triangles, (F, 3).
        origin: The point of the world that is PyBullet's origin, (3,).
        bullet: The `pybullet` module.
        client: The client's id.
    """

    def __init__(self, vertices: Array, faces: Array, origin: Array, bullet: Any, client: int) -> None:
        self._vertices, self._faces = checked_mesh(vertices, faces)
        self._origin, self._bullet, self._client = origin, bullet, client
        self._loaded_at, self._loaded_m = [0.0] * 3, 0.0
        self._shapes: dict[int, int] = {}
        self.bodies: dict[int, int] = {}
        """The PyBullet body of each piece that is loaded."""

    def cover(self, position: Array, metres: float) -> None:
        """Load all of the mesh within `metres` of the (3,) `position`, and unload the pieces that are far."""
        if math.dist(position.tolist(), self._loaded_at) + metres <= self._loaded_m:
            return
        self._loaded_at, self._loaded_m = position.tolist(), metres + LOAD_AHEAD_M
        _, boxes = self._clusters
        outside = np.maximum(boxes[:, 0] - position, position - boxes[:, 1]).max(axis=1)
        nearby = np.flatnonzero(outside < self._loaded_m).tolist()
        for piece in sorted(self.bodies.keys() - nearby):
            self._bullet.removeBody(self.bodies.pop(piece), self._client)
        for piece in nearby:
            if piece not in self.bodies:
                self.bodies[piece] = self._bullet.createMultiBody(
                    0, self._shape(piece), useMaximalCoordinates=True, physicsClientId=self._client
                )

    @cached_property
    def _clusters(self) -> tuple[Array, Array]:
        return clustered(self._vertices, self._faces, PIECE_TRIANGLES)

    def _shape(self, piece: int) -> int:
        if piece not in self._shapes:
            faces = self._clusters[0][piece * PIECE_TRIANGLES : (piece + 1) * PIECE_TRIANGLES]
            used, indices = np.unique(faces.ravel(), return_inverse=True)
            with _lent_lists(self._vertices[used] - self._origin, indices) as (points, corners):
                self._shapes[piece] = self._bullet.createCollisionShape(
                    self._bullet.GEOM_MESH,
                    vertices=points,
                    indices=corners,
                    flags=self._bullet.GEOM_FORCE_CONCAVE_TRIMESH,
                    physicsClientId=self._client,
                )
        return self._shapes[piece]


@cache
def _lists() -> tuple[list[list[float]], list[list[float]], list[int]]:
    return [[] for _ in range(3 * PIECE_TRIANGLES)], [], []


@contextmanager
def _lent_lists(vertices: Array, indices: Array) -> Iterator[tuple[list[list[float]], list[int]]]:
    """Lend a mesh as Python lists. PyBullet never frees those that it is given, so the same are reused."""
    with _LENDING:
        rows, points, corners = _lists()
        points[:], corners[:] = rows[: len(vertices)], indices.tolist()
        for row, vertex in zip(points, vertices.tolist(), strict=True):
            row[:] = vertex
        yield points, corners
