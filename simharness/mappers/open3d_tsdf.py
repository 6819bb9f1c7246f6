"""Open3D's voxel-block TSDF as a mapper, with the same ESDF as `tsdf`."""

import os
from collections.abc import Iterator
from types import ModuleType

import numpy as np
from scipy import ndimage

from simharness.core.arrays import Array
from simharness.core.camera import intrinsics_from_fov
from simharness.core.errors import InputError, import_extra
from simharness.core.scan import MAX_RANGE_M, Scan
from simharness.mappers.tsdf.blocks import SIDE, VOLUME
from simharness.mappers.tsdf.fusion import bundle
from simharness.mappers.tsdf.voxel_map import VoxelMap

__all__ = ["Open3dTsdf"]

# In blocks. The library works in single precision, from the multiple of this nearest to the first scan.
ANCHOR_STEP = 1024
FACE_SIDES = (256, 192, 128, 96, 64, 48, 32, 24, 16)
POINTS_PER_PIXEL, FINER = 2, 3  # a pixel that holds this many is the spacing; the image is this much finer
# Optical frames that look along +X, +Y, +Z, -X, -Y and -Z.
CUBE = np.array([np.roll(np.eye(3), axis + 1, 0) * [sign, 1, sign] for sign in (1, -1) for axis in range(3)])


class Open3dTsdf(VoxelMap):
    """The `open3d` mapper: Open3D's TSDF fusion under the ESDF of `tsdf`, so that only the fusion differs.

    It needs the `peers` extra. A saved map opens as `tsdf`, without the library.

    Args:
        resolution: A voxel's side, from 0.005 to 100 m.
        truncation_voxels: How many voxels to each side of a hit distances are fused, from 1.5 to 32. More
            thickens thin things.
        esdf_voxels: How many voxels the ESDF's waves travel, from 2 to 100. More costs update time and
            memory, and makes far queries cheaper.
        max_range: Hits beyond this many metres are not fused. None sets no limit.
        denoise: Smooth depth images first, with the filter that OREN uses. Turn it on under
            `sensor=depth_noisy`, or flying pixels stay in the map.

    Attributes:
        grid: The library's `VoxelBlockGrid`, whose origin is at `anchor`.

    Raises:
        InputError: If an option is invalid, or the library is not installed.
    """

    def __init__(
        self,
        resolution: float = 0.1,
        truncation_voxels: float = 2.0,
        esdf_voxels: float = 15.0,
        max_range: float | None = None,
        denoise: bool = False,
    ) -> None:
        super().__init__(resolution, truncation_voxels, esdf_voxels, max_range, denoise)
        self._library = _library()
        kinds = (self._library.core.float32,) * 2
        self.grid = self._library.t.geometry.VoxelBlockGrid(
            ("tsdf", "weight"), kinds, (1, 1), self.resolution, SIDE, 1000
        )
        self._anchor_block = np.zeros(3, np.int64)

    @property
    def anchor(self) -> Array:
        """The world position, (3,) in metres, of the origin of `grid`.

        It includes half a voxel, as Open3D's voxels lie on multiples of the resolution and ours halfway
        between.
        """
        return (self._anchor_block * SIDE + 0.5) * self.resolution

    def integrate(self, scan: Scan) -> None:
        """Fuse `scan` with Open3D, copy the changed voxels, and update the ESDF."""
        scan, tensor = self.insertion.filtered(scan), self._library.core.Tensor
        reach = self.insertion.max_range or 2 * MAX_RANGE_M
        ends = bundle(scan.origin, scan.world_points, self.resolution)[:, :3] * self.resolution
        if not len(ends := ends[np.linalg.norm(ends, axis=1) <= reach]):
            return
        if len(self._blocks) == 1:
            steps = np.rint(scan.origin / (self.resolution * SIDE * ANCHOR_STEP))
            self._anchor_block = steps.astype(np.int64) * ANCHOR_STEP
        # From points, since its own choice of blocks for an image reads one pixel in 16.
        cloud = self._library.t.geometry.PointCloud((ends + scan.origin - self.anchor).astype(np.float32))
        keys = self.grid.compute_unique_block_coordinates(cloud, self.truncation_voxels)
        rows = self._blocks.rows(keys.numpy() + self._anchor_block)
        for depth, camera, pose in _images(scan):
            pose[:3, 3] -= self.anchor
            camera[:2, 2] += 0.5  # it rounds a pixel's coordinates down
            image = self._library.t.geometry.Image(tensor(depth))
            self.grid.integrate(
                keys, image, tensor(camera), tensor(np.linalg.inv(pose)), 1.0, reach, self.truncation_voxels
            )
        held = self.grid.hashmap().find(keys)[0].numpy()
        for theirs, ours, unit in (("tsdf", "values", self.truncation_voxels), ("weight", "weights", 1)):
            blocks = self.grid.attribute(theirs).numpy()[held, ..., 0]  # indexed z, y, x
            self._blocks.used(ours)[rows] = blocks.transpose(0, 3, 2, 1).reshape(-1, VOLUME) * unit
        self._update_esdf(rows)

    @property
    def memory_bytes(self) -> int:
        """The bytes that the ESDF and both copies of the voxels take."""
        return super().memory_bytes + self.grid.hashmap().capacity() * VOLUME * 8


def _library() -> ModuleType:
    try:
        library = import_extra("open3d", "peers")
    except InputError as error:
        raise InputError(
            f"{error}. Open3D also needs the system's libusb, libGL and libEGL; "
            "outside Linux on x86-64, run pip install open3d"
        ) from error
    if (threads := os.environ.get("OMP_NUM_THREADS", "")).isdigit():  # as many as any other mapper gets
        library.utility.set_max_threads(int(threads))
    return library


def _images(scan: Scan) -> Iterator[tuple[Array, Array, Array]]:
    """Yield depth, intrinsics and pose. Open3D fuses only images, so a cloud is drawn on a cube's faces."""
    if scan.depth is not None and scan.intrinsics is not None:
        yield (
            np.where(np.isfinite(scan.depth), scan.depth, np.float32(0)),
            scan.intrinsics.copy(),
            scan.pose.copy(),
        )
        return
    facing = (scan.points @ CUBE[:, :, 2].T).argmax(axis=1)
    for face in np.unique(facing):
        pose = scan.pose.copy()
        pose[:3, :3] = pose[:3, :3] @ CUBE[face]
        depth = _drawn(scan.points[facing == face] @ CUBE[face])
        yield depth, intrinsics_from_fov(len(depth), len(depth), 90), pose


def _drawn(points: Array) -> Array:
    """A 90° image in which each pixel takes the nearest point, if that is within the points' spacing."""
    across = np.clip((points[:, :2] / points[:, 2:] + 1) / 2, 0, 1 - 1e-9)
    for side in FACE_SIDES:
        filled = np.count_nonzero(np.bincount((across * side).astype(int) @ [1, side]))
        if len(points) >= POINTS_PER_PIXEL * filled:
            break
    depth = np.zeros((side * FINER, side * FINER), np.float32)
    columns, rows = (across * len(depth)).astype(int).T
    depth[rows, columns] = points[:, 2]
    gaps, nearest = ndimage.distance_transform_edt(depth == 0, return_indices=True)
    return depth[tuple(nearest)] * (gaps < FINER)
