"""A camera or LiDAR mounted on the vehicle: from its state to a `Scan`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.core.camera import OPTICAL_TO_BODY, pixel_rays
from simharness.core.jit import kernel
from simharness.core.scan import Scan
from simharness.core.state import pose_of
from simharness.mappers.truth.tree import Tree
from simharness.sim.capsules import draw_capsules
from simharness.sim.config import SensorConfig
from simharness.sim.depth_camera import DepthCamera
from simharness.sim.lidar import Lidar
from simharness.sim.noise import blank_pixels, corrupt
from simharness.worlds.movers import Traffic, gaps

__all__ = ["OPTICAL_TO_BODY", "Frame", "Moment", "Sensor", "mount_of"]

NO_MOVERS = np.empty((0, 5))


class Moment(NamedTuple):
    tick: int
    state: Array
    estimate: Array


@dataclass(frozen=True)
class Frame:
    scan: Scan
    """What the vehicle gets: with the sensor's faults, at the pose that it believes it has."""
    exact: Scan
    """Without faults, at the true pose, and silent where movers show. It is `scan` if they do not differ."""
    image: Array
    """The ranges behind `scan`, (height, width): +inf no hit, -inf too near, NaN invalid."""
    time: float
    """When it was taken."""
    whole: Scan
    """`exact` with the movers in it; the same object if none shows."""
    movers: Array
    """Where they were, as (M, 5) capsules."""


def mount_of(config: SensorConfig) -> Array:
    """From the frame of the sensor's scans to the body, 4×4."""
    cos, sin = math.cos(math.radians(config.tilt)), math.sin(math.radians(config.tilt))
    tilted = np.array([[cos, 0, -sin, 0], [0, 1, 0, 0], [sin, 0, cos, 0], [0, 0, 0, 1]])
    placed = np.eye(4)
    placed[:3, :3] = Rotation.from_euler("xyz", config.rotation, degrees=True).as_matrix()
    placed[:3, 3] = config.position
    return placed @ tilted if config.kind == "lidar" else placed @ tilted @ OPTICAL_TO_BODY


class Sensor:
    """`index` is its place in a rig of several, which its scans then carry as their `sensor`."""

    def __init__(
        self,
        vertices: Array,
        faces: Array,
        config: SensorConfig,
        tree: Tree | None = None,
        index: int | None = None,
    ) -> None:
        self.config, self._index, given = config, index, (vertices, faces, config)
        self._device = Lidar(*given) if config.kind == "lidar" else DepthCamera(*given, tree)
        self._mount = mount_of(config)
        if isinstance(self._device, DepthCamera):
            self._rays = pixel_rays(self._device.intrinsics, config.height, config.width)
        else:
            self._rays = self._device.directions
        self._reach = config.max_range * float(np.linalg.norm(self._rays, axis=2).max())

    def capture(self, moment: Moment, traffic: Traffic, seed: int) -> Frame:
        """Its faults depend only on `seed` and the tick, not on the frames before."""
        config, device, time = self.config, self._device, moment.tick / CONTROL_HZ
        pose = _mounted(moment.state, self._mount)
        movers = traffic.capsules(time) if len(traffic) else NO_MOVERS
        image = device.render_rigid(pose) if isinstance(device, DepthCamera) else device.render(pose)
        whole = exact = self._scan(image, pose)
        if len(movers) and len(near := movers[gaps(pose[:3, 3].copy(), movers) < self._reach]):
            still, image = image, image.copy()
            draw_capsules(image, self._rays, pose, near, config.min_range, config.max_range)
            if (hidden := image != still).any():
                whole = self._scan(image, pose)
                exact = self._scan(np.where(hidden, np.float32(np.nan), still), pose)
        if config.exact and moment.state.tolist() == moment.estimate.tolist():
            return Frame(whole, exact, image, time, whole, movers)
        if not config.exact:
            rng = np.random.default_rng(
                (seed, moment.tick, self._index) if self._index else (seed, moment.tick)
            )
            true, image = image, corrupt(image, config, rng)
            if config.blank_patches:
                image[blank_pixels(true, self._rays, pose, config.blank_patches, seed)] = np.nan
        scan = self._scan(image, _mounted(moment.estimate, self._mount))
        return Frame(scan, exact, image, time, whole, movers)

    def still(self, pose: Array) -> Scan:
        """What it sees of the mesh alone, without faults, from its own 4×4 pose."""
        return self._scan(self._device.render(pose), pose)

    def may_show(self, pose: Array, point: Array, radius: float) -> bool:
        """Whether a ball at a (3,) point could be in its range and field, from its own 4×4 pose."""
        local = (point - pose[:3, 3]) @ pose[:3, :3]
        if np.linalg.norm(local) > self._reach + radius:
            return False
        slopes = np.abs(self._rays[0, 0, :2])
        return self.config.kind == "lidar" or bool(
            (np.abs(local[:2]) < slopes * (local[2] + radius) + radius).all()
        )

    def _scan(self, image: Array, pose: Array) -> Scan:
        reach = self.config.max_range
        if isinstance(self._device, DepthCamera):
            intrinsics = self._device.intrinsics.copy()
            return Scan(pose, image, intrinsics, reach, sensor=self._index)  # already in Scan's convention
        beams, ranges = self._device.directions.reshape(-1, 3), image.reshape(-1, 1)
        hits, misses = np.flatnonzero(np.isfinite(image)), np.flatnonzero(image == np.inf)
        return Scan.from_points(
            beams.take(hits, 0) * ranges[hits], pose, beams.take(misses, 0) * reach, self._index
        )


@kernel
def _mounted(state: Array, mount: Array) -> Array:
    """`pose_of(state) @ mount`, without the cost of a call to BLAS."""
    body, pose = pose_of(state), np.zeros((4, 4))
    for row in range(4):
        for column in range(4):
            for k in range(4):
                pose[row, column] += body[row, k] * mount[k, column]
    return pose
