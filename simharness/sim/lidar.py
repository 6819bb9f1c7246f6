"""A 360° scanner, cast through Embree."""

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_pose
from simharness.sim.config import SensorConfig
from simharness.sim.mesh import checked_mesh
from simharness.worlds.embree import embree_scene

__all__ = ["Lidar"]


class Lidar:
    """Renders the range image of one fixed mesh.

    Rows run from the highest beam down. Columns run from behind the sensor through left, ahead and right.

    Args:
        vertices: The mesh's vertices, (V, 3) in metres.
        faces: Its triangles, (F, 3).
        sensor_config: The number of rays, the field of view and the range. No noise is applied.

    Raises:
        InputError: If the mesh is malformed, or Embree is not installed.
    """

    def __init__(self, vertices: ArrayLike, faces: ArrayLike, sensor_config: SensorConfig) -> None:
        self.config = sensor_config
        self.directions = _beam_directions(sensor_config)
        """Unit vectors in the sensor frame (X forward, Z up), (height, width, 3)."""
        vertices, faces = checked_mesh(vertices, faces)
        self._centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2  # Embree works in float32
        self._scene = embree_scene(vertices - self._centre, faces, robust=True)

    def render(self, pose: ArrayLike) -> Array:
        """Render from the 4×4 sensor-to-world `pose`, or raise InputError if that is not rigid.

        Returns:
            Ranges in metres, (height, width) float32: +inf where nothing was hit, and -inf where too near.
        """
        pose = as_pose(pose)
        directions = (self.directions.reshape(-1, 3) @ pose[:3, :3].T).astype(np.float32)
        origins = np.tile((pose[:3, 3] - self._centre).astype(np.float32), (len(directions), 1))
        reach = np.float32(self.config.max_range)
        ranges = self._scene.run(origins, directions, dists=np.full(len(directions), reach), query="DISTANCE")
        ranges[ranges >= reach] = np.inf
        ranges[ranges < self.config.min_range] = -np.inf
        return ranges.reshape(self.directions.shape[:2])


def _beam_directions(config: SensorConfig) -> Array:
    elevation = np.radians(config.fov_deg) * (0.5 - (np.arange(config.height)[:, None] + 0.5) / config.height)
    elevation += np.radians(config.elevation_deg)
    azimuth = 2 * np.pi * (0.5 - (np.arange(config.width) + 0.5) / config.width)
    parts = np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)
