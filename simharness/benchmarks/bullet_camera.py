"""PyBullet's own depth renderer, set up to see what `DepthCamera` sees."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.camera import intrinsics_from_fov
from simharness.sim.config import SensorConfig
from simharness.sim.mesh import clustered
from simharness.sim.physics import import_pybullet
from simharness.sim.pieces import PIECE_TRIANGLES

NEAREST_M = 0.01


class BulletCamera:
    """The mesh goes in as compact pieces, which lets PyBullet skip those that are out of view."""

    def __init__(self, vertices: Array, faces: Array, sensor: SensorConfig) -> None:
        self._size = width, height = sensor.width, sensor.height
        self._near, self._far = max(sensor.min_range, NEAREST_M), sensor.max_range
        self._bullet = bullet = import_pybullet()
        self._client = client = bullet.connect(bullet.DIRECT)
        faces, _ = clustered(vertices, faces, PIECE_TRIANGLES)
        for first in range(0, len(faces), PIECE_TRIANGLES):
            used, indices = np.unique(faces[first : first + PIECE_TRIANGLES], return_inverse=True)
            piece = {"vertices": vertices[used].tolist(), "indices": indices.ravel().tolist()}
            shape = bullet.createVisualShape(bullet.GEOM_MESH, **piece, physicsClientId=client)
            bullet.createMultiBody(0, baseVisualShapeIndex=shape, physicsClientId=client)
        vertical = np.degrees(
            2 * np.arctan(height / 2 / intrinsics_from_fov(width, height, sensor.fov_deg)[1, 1])
        )
        self._projection = list(
            bullet.computeProjectionMatrixFOV(vertical, width / height, self._near, self._far)
        )
        self._projection[8:10] = 1 / width, 1 / height  # it samples the corners of pixels, not their centres

    def __enter__(self) -> "BulletCamera":
        return self

    def __exit__(self, *exception: object) -> None:
        self._bullet.disconnect(self._client)

    def render(self, pose: Array) -> Array:
        """The raw depth buffer from a 4×4 optical-to-world pose."""
        bullet, eye = self._bullet, pose[:3, 3]
        view = bullet.computeViewMatrix(eye, eye + pose[:3, 2], -pose[:3, 1])
        options = {"flags": bullet.ER_NO_SEGMENTATION_MASK, "physicsClientId": self._client}
        return bullet.getCameraImage(*self._size, view, self._projection, **options)[3]

    def depth(self, buffer: Array) -> Array:
        """Z-depth in metres, (height, width)."""
        near, far = self._near, self._far
        return far * near / (far - (far - near) * np.reshape(buffer, self._size[::-1]))
