"""A compiled z-buffer: exact Z-depth of two-sided triangles at each pixel's centre."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_pose
from simharness.core.camera import intrinsics_from_fov
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector, cross, dot
from simharness.sim.config import SensorConfig
from simharness.sim.mesh import checked_mesh, clustered, enclosing_boxes

__all__ = ["DepthCamera"]

FAN_OUT = 32  # triangles per cluster, and clusters per group
SEAM_PX = 1e-6  # triangles are widened by this, so that no pixel falls between two that share an edge


class Scene(NamedTuple):
    """Triangles in k-d order, with a box (lower and upper corner) around each run of them."""

    vertices: Array
    faces: Array
    clusters: Array
    groups: Array


class DepthCamera:
    """Renders one fixed mesh."""

    def __init__(self, vertices: ArrayLike, faces: ArrayLike, sensor_config: SensorConfig) -> None:
        self.config = sensor_config
        self.intrinsics = intrinsics_from_fov(
            sensor_config.width, sensor_config.height, sensor_config.fov_deg
        )
        self._scene = _build_scene(*checked_mesh(vertices, faces))

    def render(self, pose: ArrayLike) -> Array:
        """Z-depth from a 4×4 optical-to-world pose: (height, width) float32, +inf no hit, -inf too near."""
        return self.render_rigid(as_pose(pose))

    def render_rigid(self, pose: Array) -> Array:
        """`render` for a float64 pose that is known to be rigid. Checking one takes a fifth of a frame."""
        config = self.config
        image = np.zeros((config.height, config.width), np.float32)
        projection = self.intrinsics @ pose[:3, :3].T
        _render(self._scene, projection, pose[:3, 3].copy(), config.min_range, config.max_range, image)
        return image


def _build_scene(vertices: Array, faces: Array) -> Scene:
    faces, clusters = clustered(vertices, faces, FAN_OUT)
    return Scene(vertices, faces, clusters, enclosing_boxes(clusters[:, 0], clusters[:, 1], FAN_OUT))


@kernel
def _render(scene: Scene, projection: Array, eye: Array, near: float, far: float, image: Array) -> None:
    """Fill a zeroed `image`. `projection` takes a world offset from `eye` to (column × z, row × z, z)."""
    height, width = image.shape
    for group in range(len(scene.groups)):
        if not _box_in_view(scene.groups, group, projection, eye, width, height, far):
            continue
        for cluster in range(group * FAN_OUT, min((group + 1) * FAN_OUT, len(scene.clusters))):
            if not _box_in_view(scene.clusters, cluster, projection, eye, width, height, far):
                continue
            for face in range(cluster * FAN_OUT, min((cluster + 1) * FAN_OUT, len(scene.faces))):
                a = _project(scene.vertices, scene.faces[face, 0], projection, eye)
                b = _project(scene.vertices, scene.faces[face, 1], projection, eye)
                c = _project(scene.vertices, scene.faces[face, 2], projection, eye)
                sides = _sides_out(a, width, height, far) & _sides_out(b, width, height, far)
                if not sides & _sides_out(c, width, height, far):
                    _draw(a, b, c, image)
    _invert(image, np.float32(near), np.float32(far))


@inner
def _projected(x: float, y: float, z: float, projection: Array, eye: Array) -> Vector:
    x, y, z = x - eye[0], y - eye[1], z - eye[2]
    return (
        projection[0, 0] * x + projection[0, 1] * y + projection[0, 2] * z,
        projection[1, 0] * x + projection[1, 1] * y + projection[1, 2] * z,
        projection[2, 0] * x + projection[2, 1] * y + projection[2, 2] * z,
    )


@inner
def _project(vertices: Array, i: int, projection: Array, eye: Array) -> Vector:
    return _projected(vertices[i, 0], vertices[i, 1], vertices[i, 2], projection, eye)


@inner
def _sides_out(point: Vector, width: int, height: int, far: float) -> int:
    """A bit for each plane of the view frustum that a projected point lies beyond."""
    u, v, z = point
    return (
        (u < -z) + 2 * (u > width * z) + 4 * (v < -z) + 8 * (v > height * z) + 16 * (z <= 0) + 32 * (z > far)
    )


@inner
def _box_in_view(
    boxes: Array, i: int, projection: Array, eye: Array, width: int, height: int, far: float
) -> bool:
    sides = -1
    for corner in range(8):
        x, y, z = boxes[i, corner & 1, 0], boxes[i, corner >> 1 & 1, 1], boxes[i, corner >> 2, 2]
        sides &= _sides_out(_projected(x, y, z, projection, eye), width, height, far)
    return sides == 0


@inner
def _edge_limits(edge: Vector, scale: float) -> tuple[float, float, float, float]:
    """The half-plane `scale × edge · (column, row, 1) ≥ 0` as limits on the column.

    Returns the slope per row and the offset of the left limit, then of the right one.
    """
    a, b, c = edge[0] * scale, edge[1] * scale, edge[2] * scale
    size = abs(a) + abs(b) + 1e-30
    c += SEAM_PX * size
    if a < -1e-12 * size:
        return 0.0, -1.0, -b / a, -c / a
    a = max(a, 1e-12 * size)  # a level edge becomes a very steep limit
    return -b / a, -c / a, 0.0, 1e9


@inner
def _draw(a: Vector, b: Vector, c: Vector, image: Array) -> None:
    """Keep the larger inverse depth. Homogeneous edge functions need no clipping at the camera's plane."""
    height, width = image.shape
    top, bottom = 0, height - 1
    if min(a[2], b[2], c[2]) > 1e-6:
        row_a, row_b, row_c = a[1] / a[2], b[1] / b[2], c[1] / c[2]
        top = max(top, math.ceil(min(row_a, row_b, row_c) - SEAM_PX))
        bottom = min(bottom, math.floor(max(row_a, row_b, row_c) + SEAM_PX))
    bc, ca, ab = cross(b, c), cross(c, a), cross(a, b)
    volume = dot(a, bc)
    if top > bottom or abs(volume) < 1e-6:  # degenerate, or seen edge-on
        return
    scale = 1 / volume
    p, q, r = _edge_limits(bc, scale), _edge_limits(ca, scale), _edge_limits(ab, scale)
    per_column, per_row = (bc[0] + ca[0] + ab[0]) * scale, (bc[1] + ca[1] + ab[1]) * scale
    at_origin = (bc[2] + ca[2] + ab[2]) * scale
    for row in range(top, bottom + 1):
        left = np.ceil(max(p[0] * row + p[1], q[0] * row + q[1], r[0] * row + r[1], 0.0))
        right = min(p[2] * row + p[3], q[2] * row + q[3], r[2] * row + r[3], width - 1.0)
        if left <= right:
            first, step = np.float32(per_column * left + per_row * row + at_origin), np.float32(per_column)
            span = image[row, int(left) : int(right) + 1]
            for i in range(len(span)):
                inverse = first + step * np.float32(np.int32(i))
                span[i] = inverse if inverse > span[i] else span[i]


@inner
def _invert(image: Array, near: np.float32, far: np.float32) -> None:
    endless = np.float32(np.inf)
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            z = np.float32(1) / image[row, column]
            image[row, column] = endless if z >= far else (-endless if z < near else z)
