"""A mapper in a turned and shifted frame, so that no score rests on how its lattice meets the walls."""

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
    """World to mapper, 4×4: the numbered turn about the vertical through `pivot`, and a shift of up to 0.5 m.

    No turn moves a floor off the lattice, so heights step through a cell by the golden ratio: any few
    consecutive numbers then cover its good and its bad places evenly, which random heights would not.
    """
    rng = np.random.default_rng(number)
    angle, shift = rng.uniform(-math.pi, math.pi), rng.uniform(-0.5, 0.5, 3)
    shift[2] = (shift[2] // USUAL_CELL_M + number * GOLDEN % 1) * USUAL_CELL_M
    pose = np.eye(4)
    pose[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    pose[:3, 3] = pivot - pose[:3, :3] @ pivot + shift
    return pose


class Realigned(Mapper):
    """Takes and answers in the world frame, while `inner` sees everything moved by `pose`."""

    def __init__(self, inner: Mapper, pose: ArrayLike) -> None:
        self.inner, self.pose = inner, as_pose(pose, "alignment")
        self.max_distance = inner.max_distance

    def moved(self, points: ArrayLike) -> Array:
        """World points in the inner mapper's frame."""
        return as_points(points) @ self.pose[:3, :3].T + self.pose[:3, 3]

    def integrate(self, scan: Scan) -> None:
        self.inner.integrate(replace(require_scan(scan), pose=self.pose @ scan.pose))

    def distance(self, points: ArrayLike) -> Array:
        return self.inner.distance(self.moved(points))

    def gradient(self, points: ArrayLike) -> Array:
        return self.inner.gradient(self.moved(points)) @ self.pose[:3, :3]

    @contextmanager
    def compiled(self, resolution: float = 0.1) -> Iterator[FieldHandle]:
        with self.inner.compiled(resolution) as handle:
            context = pack(MOVED, **handle._asdict(), x=self.pose[0], y=self.pose[1], z=self.pose[2])
            yield FieldHandle(_distance(), context.ctypes.data)

    @property
    def extent(self) -> Array | None:
        box = self.inner.extent
        return None if box is None else _moved_box(box, np.linalg.inv(self.pose))

    @property
    def memory_bytes(self) -> int | None:
        return self.inner.memory_bytes

    def mesh(self, resolution: float = 0.1, bounds: Array | None = None) -> tuple[Array, Array]:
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
        with atomic_path(path) as draft:
            self.inner.save(draft)
            add_arrays(draft, {ALIGNMENT: self.pose})


def _moved_box(box: ArrayLike, pose: Array) -> Array:
    """The upright box around a moved one."""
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
