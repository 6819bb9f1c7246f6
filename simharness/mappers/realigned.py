"""A mapper in a rotated and shifted frame, so that no score depends on how its lattice meets the walls."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_points, as_pose
from simharness.core.context import layout, pack, unpack
from simharness.core.handle import FieldHandle
from simharness.core.jit import call_field, field_function
from simharness.core.paths import atomic_path
from simharness.core.scan import Scan
from simharness.mappers.base import Mapper, require_scan
from simharness.mappers.storage import ALIGNMENT, add_arrays

GOLDEN = (math.sqrt(5) - 1) / 2
USUAL_CELL_M = 0.1
MOVED = layout(function=int, context=int, x=(float, 4), y=(float, 4), z=(float, 4))  # rows of the pose


def alignment_pose(number: int, pivot: Array) -> Array:
    """A reproducible pose from the world to a mapper's frame: a random yaw, and a shift of up to about 0.5 m.

    No yaw moves a floor off the lattice, so heights step through a cell by the golden ratio. Any few
    consecutive numbers then cover the cell's good and bad heights evenly, which random heights would not.

    Args:
        number: Which alignment to give. It seeds the yaw and the shift.
        pivot: The world point, (3,) in metres, that the vertical axis of the yaw passes through.

    Returns:
        The 4×4 pose.
    """
    rng = np.random.default_rng(number)
    angle, shift = rng.uniform(-math.pi, math.pi), rng.uniform(-0.5, 0.5, 3)
    shift[2] = (shift[2] // USUAL_CELL_M + number * GOLDEN % 1) * USUAL_CELL_M
    pose = np.eye(4)
    pose[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    pose[:3, 3] = pivot - pose[:3, :3] @ pivot + shift
    return pose


class Realigned(Mapper):
    """A mapper that takes scans and answers queries in the world frame, but keeps its map in another.

    Args:
        inner: The mapper that keeps the map.
        pose: 4×4, from the world to the frame of `inner`.
    """

    def __init__(self, inner: Mapper, pose: ArrayLike) -> None:
        self.inner, self.pose = inner, as_pose(pose, "alignment")
        self.max_distance = inner.max_distance

    def moved(self, points: ArrayLike) -> Array:
        """Transform `points`, (N, 3), from the world to the inner mapper's frame."""
        return as_points(points) @ self.pose[:3, :3].T + self.pose[:3, 3]

    def integrate(self, scan: Scan) -> None:
        """Give `scan` to the inner mapper, with its pose in that mapper's frame."""
        self.inner.integrate(replace(require_scan(scan), pose=self.pose @ scan.pose))

    def distance(self, points: ArrayLike) -> Array:
        """The distances, (N,) in metres, at `points`, (N, 3) in the world frame."""
        return self.inner.distance(self.moved(points))

    def gradient(self, points: ArrayLike) -> Array:
        """The gradients, (N, 3), at `points`, (N, 3). Both are in the world frame."""
        return self.inner.gradient(self.moved(points)) @ self.pose[:3, :3]

    @contextmanager
    def compiled(self, resolution: float = 0.1) -> Iterator[FieldHandle]:
        """The field for compiled code, in the world frame. `resolution` goes to the inner mapper."""
        with self.inner.compiled(resolution) as handle:
            context = pack(MOVED, **handle._asdict(), x=self.pose[0], y=self.pose[1], z=self.pose[2])
            yield FieldHandle(_distance(), context.ctypes.data)

    @property
    def extent(self) -> Array | None:
        """The axis-aligned box in the world, (2, 3), around the inner mapper's extent, if it has one."""
        box = self.inner.extent
        return None if box is None else _moved_box(box, np.linalg.inv(self.pose))

    @property
    def memory_bytes(self) -> int | None:
        """The inner mapper's memory, in bytes."""
        return self.inner.memory_bytes

    def mesh(self, resolution: float = 0.1, bounds: Array | None = None) -> tuple[Array, Array]:
        """The inner mapper's mesh at `resolution` metres, in the world frame.

        With `bounds`, (2, 3) in the world, only the triangles that have a vertex inside are kept.
        """
        vertices, faces = self.inner.mesh(
            resolution, None if bounds is None else _moved_box(bounds, self.pose)
        )
        vertices = (vertices - self.pose[:3, 3]) @ self.pose[:3, :3]
        if bounds is not None:
            low, high = as_bounds(bounds)
            faces = faces[((vertices >= low) & (vertices <= high)).all(axis=1)[faces].any(axis=1)]
        used, faces = np.unique(faces, return_inverse=True)
        return vertices[used], faces.reshape(-1, 3)

    def save(self, path: str | Path) -> None:
        """Write the inner mapper's file to `path`, and add the pose so that `load_map` restores it."""
        with atomic_path(path) as draft:
            self.inner.save(draft)
            add_arrays(draft, {ALIGNMENT: self.pose})


def _moved_box(box: ArrayLike, pose: Array) -> Array:
    """The axis-aligned box around `box` once `pose` has moved it."""
    low, high = as_bounds(box)
    centre, half = pose[:3, :3] @ (low + high) / 2 + pose[:3, 3], np.abs(pose[:3, :3]) @ (high - low) / 2
    return np.stack([centre - half, centre + half])


@field_function
def _distance(x: float, y: float, z: float, context: int) -> float:
    moved = unpack(context, MOVED)
    u = moved.x[0] * x + moved.x[1] * y + moved.x[2] * z + moved.x[3]
    v = moved.y[0] * x + moved.y[1] * y + moved.y[2] * z + moved.y[3]
    w = moved.z[0] * x + moved.z[1] * y + moved.z[2] * z + moved.z[3]
    return call_field(moved.function, moved.context, u, v, w)
