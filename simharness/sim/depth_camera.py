"""A compiled z-buffer: exact Z-depth of two-sided triangles at each pixel's centre."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_pose
from simharness.core.camera import intrinsics_from_fov
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import WIDTH, bits, load, size
from simharness.core.memory import on_stack
from simharness.core.vectors import Vector, plus, scaled
from simharness.mappers.truth.tree import MAX_DEPTH, Tree, build_tree
from simharness.sim.config import SensorConfig
from simharness.sim.mesh import checked_mesh
from simharness.sim.raster import BATCH, BATCH_ROWS, CORNERS, View, draw_batch

__all__ = ["DepthCamera"]

BATCH_SIZE = BATCH_ROWS * BATCH
PLANES_SIZE = 4 * WIDTH
ROUNDING = 1e-5  # boxes are tested in float32, and so grown by this share of their size and distance


class DepthCamera:
    """Renders the depth of one fixed mesh.

    Args:
        vertices: The mesh's vertices, (V, 3) in metres.
        faces: Its triangles, (F, 3).
        sensor_config: The image size, the field of view and the range. No noise is applied.
        tree: The mesh's bounding volume hierarchy, if there is one already.

    Raises:
        InputError: If the mesh is malformed.
    """

    def __init__(
        self, vertices: ArrayLike, faces: ArrayLike, sensor_config: SensorConfig, tree: Tree | None = None
    ) -> None:
        self.config = sensor_config
        self.intrinsics = intrinsics_from_fov(
            sensor_config.width, sensor_config.height, sensor_config.fov_deg
        )
        vertices, faces = checked_mesh(vertices, faces)
        self._tree = (tree or build_tree(vertices, faces, np.zeros(len(faces), bool)))[:3]

    def render(self, pose: ArrayLike) -> Array:
        """Render from the 4×4 optical-to-world `pose`, or raise InputError if that is not rigid.

        Returns:
            Z-depth in metres, (height, width) float32: +inf where nothing was hit, and -inf where too near.
        """
        return self.render_rigid(as_pose(pose))

    def render_rigid(self, pose: Array) -> Array:
        """Do as `render`, for a float64 `pose` that is known to be rigid. That saves the slow check."""
        config = self.config
        shape, ranges = (int(config.width), int(config.height)), (config.min_range, config.max_range)
        return _render(*self._tree, self.intrinsics, pose, shape, ranges)


@kernel
def _render(
    boxes: Array,
    links: Array,
    corners: Array,
    intrinsics: Array,
    pose: Array,
    shape: tuple[int, int],
    ranges: tuple[float, float],
) -> Array:
    (width, height), (near, far), z = shape, ranges, _column(pose, 2)
    u = plus(scaled(_column(pose, 0), intrinsics[0, 0]), intrinsics[0, 2], z)
    v = plus(scaled(_column(pose, 1), intrinsics[1, 1]), intrinsics[1, 2], z)
    pixels = np.zeros(2 * height * width + WIDTH, np.float32)
    _draw_tree(boxes, links, corners, View(_column(pose, 3), u, v, z, width, height, far), pixels)
    image = np.empty((height, width), np.float32)
    _resolve(pixels, np.float32(near), np.float32(far), image)
    return image


@inner
def _resolve(pixels: Array, near: np.float32, far: np.float32, image: Array) -> None:
    """Write the nearer of the upright and the transposed buffer into `image`, as depth."""
    (height, width), endless = image.shape, np.float32(np.inf)
    for row in range(height):
        upright, sideways, depths = pixels[row * width :], pixels[height * width + row :], image[row]
        for column in range(width):
            depths[column] = sideways[np.uint64(column * height)]
        for column in range(width):
            z = np.float32(1) / (upright[column] if upright[column] > depths[column] else depths[column])
            depths[column] = endless if z >= far else (-endless if z < near else z)


@inner
def _column(pose: Array, i: int) -> Vector:
    return pose[0, i], pose[1, i], pose[2, i]


@inner
def _draw_tree(boxes: Array, links: Array, corners: Array, view: View, pixels: Array) -> None:
    """Gather the triangles of the leaves in view into batches."""
    batch, nodes = on_stack(BATCH_SIZE, np.float64), on_stack(MAX_DEPTH, np.int64)
    planes = on_stack(PLANES_SIZE, np.float32)
    _set_planes(planes, view)
    nodes[0], pending, count = 0, 1, int64(0)
    while pending:
        pending -= 1
        first = last = nodes[pending]
        is_out, is_in = _against_planes(boxes, first, planes, view.eye)
        if is_out:
            continue
        if not is_in and links[first, 1] == 0:
            nodes[pending], nodes[pending + 1] = links[first, 0] + 1, links[first, 0]
            pending += 2
            continue
        while links[first, 1] == 0:  # a node's triangles run from its first leaf to its last
            first = links[first, 0]
        while links[last, 1] == 0:
            last = links[last, 0] + 1
        for face in range(links[first, 0], links[last, 0] + links[last, 1]):
            for k in range(9):
                batch[(CORNERS + k) * BATCH + count] = corners[np.uint64(face), k]
            count += 1
            if count == BATCH:
                draw_batch(batch, count, view, pixels)
                count = int64(0)
    draw_batch(batch, count, view, pixels)


@inner
def _set_planes(planes: Any, view: View) -> None:
    """A lane for each plane of the frustum: the inward normals' X, Y and Z, then the values at the eye."""
    back = scaled(view.z, -1.0)
    sides = plus(view.u, 1.0, view.z), plus(view.v, 1.0, view.z)
    opposite = plus(scaled(view.z, view.width), -1.0, view.u), plus(scaled(view.z, view.height), -1.0, view.v)
    for lane, normal in enumerate((*sides, *opposite, view.z, back, back, back)):
        for axis in range(3):
            planes[axis * WIDTH + lane] = normal[axis]
        planes[3 * WIDTH + lane] = view.far if lane > 4 else 0.0


@inlined
def _against_planes(boxes: Array, node: int, planes: Any, eye: Vector) -> tuple[bool, bool]:
    """Whether a box is wholly outside one plane, and whether it is wholly inside all."""
    middle = load(planes, 3 * WIDTH)
    reach = middle * ROUNDING
    for axis in range(3):
        low, high = boxes[np.uint64(node), axis] - eye[axis], boxes[np.uint64(node), axis + 3] - eye[axis]
        normals = load(planes, axis * WIDTH)
        middle += normals * ((low + high) / 2)
        reach += size(normals) * ((high - low) / 2 + ROUNDING * (abs(low) + abs(high)))
    return bits(middle + reach < 0) != 0, bits(middle < reach) == 0
