"""A camera or LiDAR mounted on the vehicle: from its state to a `Scan`."""

from dataclasses import dataclass

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.state import pose_of
from simharness.sim.config import SensorConfig
from simharness.sim.depth_camera import DepthCamera
from simharness.sim.lidar import Lidar
from simharness.sim.noise import corrupt

__all__ = ["OPTICAL_TO_BODY", "Frame", "Sensor"]

OPTICAL_TO_BODY = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


@dataclass(frozen=True)
class Frame:
    scan: Scan
    """What the vehicle gets: with the sensor's faults, at the pose that it believes it has."""
    exact: Scan
    """Without faults, at the true pose. The same object as `scan` when they do not differ."""
    image: Array
    """The ranges behind `scan`, (height, width): +inf no hit, -inf too near, NaN invalid."""


class Sensor:
    def __init__(self, vertices: Array, faces: Array, config: SensorConfig) -> None:
        self.config = config
        self._device = (
            Lidar(vertices, faces, config) if config.kind == "lidar" else DepthCamera(vertices, faces, config)
        )
        self._mount = np.eye(4) if config.kind == "lidar" else OPTICAL_TO_BODY

    def capture(self, state: Array, estimate: Array, seed: tuple[int, int]) -> Frame:
        """The frame at the true `state`. Its faults depend only on `seed`, not on the frames before."""
        pose = pose_of(state) @ self._mount
        device = self._device
        image = device.render_rigid(pose) if isinstance(device, DepthCamera) else device.render(pose)
        exact = self._scan(image, pose)
        if self.config.exact and np.array_equal(state, estimate):
            return Frame(exact, exact, image)
        if not self.config.exact:
            image = corrupt(image, self.config, np.random.default_rng(seed))
        return Frame(self._scan(image, pose_of(estimate) @ self._mount), exact, image)

    def _scan(self, image: Array, pose: Array) -> Scan:
        reach = self.config.max_range
        if isinstance(self._device, DepthCamera):
            return Scan(pose, image, self._device.intrinsics.copy(), reach)  # already in Scan's convention
        beams, ranges = self._device.directions.reshape(-1, 3), image.reshape(-1, 1)
        hits, misses = np.flatnonzero(np.isfinite(image)), np.flatnonzero(image == np.inf)
        return Scan.from_points(beams.take(hits, 0) * ranges[hits], pose, beams.take(misses, 0) * reach)
