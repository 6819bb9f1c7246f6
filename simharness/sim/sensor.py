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
    """A control step, with the true and the estimated state at that step, each (13,)."""

    tick: int
    state: Array
    estimate: Array


@dataclass(frozen=True)
class Frame:
    """One reading of a sensor: what the vehicle gets, and the ground truth for scoring."""

    scan: Scan
    """What the vehicle gets: the scan with the sensor's faults, at the estimated pose."""
    exact: Scan
    """The scan without faults, at the true pose, with no reading where a dynamic obstacle shows. It is the
    same object as `scan` if they do not differ.
    """
    image: Array
    """The ranges behind `scan`, (height, width): +inf no hit, -inf too near, NaN invalid."""
    time: float
    """The simulated second at which it was taken."""
    whole: Scan
    """`exact` with the dynamic obstacles in it. It is the same object if none shows."""
    movers: Array
    """The dynamic obstacles at that time, as (M, 5) capsules."""


def mount_of(config: SensorConfig) -> Array:
    """Return the 4×4 pose from the frame of a sensor's scans to the body frame, given its `config`."""
    cos, sin = math.cos(math.radians(config.tilt)), math.sin(math.radians(config.tilt))
    tilted = np.array([[cos, 0, -sin, 0], [0, 1, 0, 0], [sin, 0, cos, 0], [0, 0, 0, 1]])
    placed = np.eye(4)
    placed[:3, :3] = Rotation.from_euler("xyz", config.rotation, degrees=True).as_matrix()
    placed[:3, 3] = config.position
    return placed @ tilted if config.kind == "lidar" else placed @ tilted @ OPTICAL_TO_BODY


class Sensor:
    """A simulated camera or LiDAR in one mesh, with its mounting and its faults.

    Args:
        vertices: The mesh's vertices, (V, 3) in metres.
        faces: Its triangles, (F, 3).
        config: The sensor's settings.
        tree: The mesh's bounding volume hierarchy, if there is one already.
        index: Its place in a rig of several, which its scans then carry as their `sensor`.
    """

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
        """Render the frame of a `moment`, among the dynamic obstacles of `traffic`.

        Its faults depend only on `seed`, the sensor's index and the control step, and not on earlier frames.
        """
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
        """Return a scan of the static mesh alone, without faults, from the sensor's own 4×4 `pose`."""
        return self._scan(self._device.render(pose), pose)

    def may_show(self, pose: Array, point: Array, radius: float) -> bool:
        """Return whether a ball could be in range and in the field of view, whatever lies in between.

        `pose` is the sensor's own, 4×4. The ball is at the (3,) `point`, and its `radius` is in metres.
        """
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
