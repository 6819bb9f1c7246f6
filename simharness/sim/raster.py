"""Draws batches of triangles into a z-buffer of inverse depth.

A batch holds each quantity for all its triangles side by side, so that the compiler sets up several at once.
Homogeneous edge functions need no clipping at the camera's plane. A line of pixels costs far more than a
pixel, so a tall triangle, such as a tree's, is drawn sideways into a second, transposed buffer.
"""

from typing import Any, NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner
from simharness.core.lanes import WIDTH, load, numbers, store, to_floats, where
from simharness.core.vectors import Vector, cross, dot

SEAM_PX = 1e-6  # triangles are widened by this, so that no pixel falls between two that share an edge
BATCH = 64
# A batch's rows: nine of corners in the world; whether it is drawn sideways; its first and last line; for
# each edge, the slope and offset of a left and a right limit; and inverse depth's two slopes and offset.
CORNERS, SIDEWAYS, TOP, BOTTOM, LIMITS, PLANE, BATCH_ROWS = 0, 9, 10, 11, 12, 24, 27


class View(NamedTuple):
    """A pinhole camera at `eye`, with its image size in pixels and its far plane in metres."""

    eye: Vector
    u: Vector
    """With `v` and `z`, it takes a world offset from `eye` to (column × z, row × z, z)."""
    v: Vector
    z: Vector
    width: int
    height: int
    far: float


@inner
def draw_batch(batch: Any, count: int, view: View, pixels: Array) -> None:
    """Draw triangles into the z-buffer.

    Args:
        batch: `BATCH_ROWS` rows of `BATCH` numbers, flat. The corners' rows must be filled in.
        count: The number of triangles in the batch.
        view: The camera.
        pixels: Inverse depths: the flat image, then the transposed one, then eight of padding that are left
            as they are.
    """
    for i in range(count):
        _set_up(batch, i, view)
    for i in range(count):
        if batch[TOP * BATCH + i] <= batch[BOTTOM * BATCH + i]:
            sideways = batch[SIDEWAYS * BATCH + i] > 0
            _fill(
                batch, i, view.height if sideways else view.width, sideways * view.width * view.height, pixels
            )


@inlined
def _set_up(batch: Any, i: int, view: View) -> None:
    """Fill in the rows of triangle `i`. Each branch only selects a value, so that this can be vectorised."""
    a, b, c = _projected(batch, 0, i, view), _projected(batch, 3, i, view), _projected(batch, 6, i, view)
    per_z = 1 / a[2], 1 / b[2], 1 / c[2]
    is_ahead = _least(a[2], b[2], c[2]) > 1e-6
    left, right = _covered(a[0] * per_z[0], b[0] * per_z[1], c[0] * per_z[2], view.width, is_ahead)
    top, bottom = _covered(a[1] * per_z[0], b[1] * per_z[1], c[1] * per_z[2], view.height, is_ahead)
    shows = (left <= right) & (top <= bottom) & _in_view(a, b, c, view)
    sideways = bottom - top > right - left
    top, bottom = left if sideways else top, right if sideways else bottom
    a, b, c = _swapped(a, sideways), _swapped(b, sideways), _swapped(c, sideways)
    bc, ca, ab = cross(b, c), cross(c, a), cross(a, b)
    volume = dot(a, bc)
    shows &= abs(volume) >= 1e-6  # neither degenerate nor seen edge-on
    batch[SIDEWAYS * BATCH + i] = 1.0 if sideways else 0.0
    batch[TOP * BATCH + i], batch[BOTTOM * BATCH + i] = top, bottom if shows else -1.0
    scale = 1 / volume
    _set_limits(batch, LIMITS * BATCH + i, bc, scale)
    _set_limits(batch, (LIMITS + 4) * BATCH + i, ca, scale)
    _set_limits(batch, (LIMITS + 8) * BATCH + i, ab, scale)
    batch[PLANE * BATCH + i] = (bc[0] + ca[0] + ab[0]) * scale
    batch[(PLANE + 1) * BATCH + i] = (bc[1] + ca[1] + ab[1]) * scale
    batch[(PLANE + 2) * BATCH + i] = (bc[2] + ca[2] + ab[2]) * scale


@inlined
def _projected(batch: Any, first: int, i: int, view: View) -> Vector:
    at, eye = (CORNERS + first) * BATCH + i, view.eye
    offset = batch[at] - eye[0], batch[at + BATCH] - eye[1], batch[at + 2 * BATCH] - eye[2]
    return dot(view.u, offset), dot(view.v, offset), dot(view.z, offset)


@inlined
def _swapped(a: Vector, sideways: bool) -> Vector:
    return a[1] if sideways else a[0], a[0] if sideways else a[1], a[2]


@inlined
def _covered(a: float, b: float, c: float, pixels: int, is_ahead: bool) -> tuple[float, float]:
    """The first and last pixel between three image coordinates; all, if a corner is behind the camera."""
    first = _higher(np.ceil(_least(a, b, c) - SEAM_PX), 0.0)
    last = _lower(np.floor(_most(a, b, c) + SEAM_PX), pixels - 1.0)
    return first if is_ahead else 0.0, last if is_ahead else pixels - 1.0


@inlined
def _in_view(a: Vector, b: Vector, c: Vector, view: View) -> bool:
    """False if all three corners lie beyond one plane of the frustum."""
    return (
        _between(a[0], b[0], c[0], (a[2], b[2], c[2]), view.width)
        & _between(a[1], b[1], c[1], (a[2], b[2], c[2]), view.height)
        & (_most(a[2], b[2], c[2]) > 0)
        & (_least(a[2], b[2], c[2]) <= view.far)
    )


@inlined
def _between(a: float, b: float, c: float, z: Vector, pixels: int) -> bool:
    return (_most(a + z[0], b + z[1], c + z[2]) >= 0) & (
        _least(a - pixels * z[0], b - pixels * z[1], c - pixels * z[2]) <= 0
    )


@inlined
def _set_limits(batch: Any, at: int, edge: Vector, scale: float) -> None:
    """The half-plane `scale × edge · (column, row, 1) ≥ 0` as limits on the column."""
    a, b, c = edge[0] * scale, edge[1] * scale, edge[2] * scale
    size = abs(a) + abs(b) + 1e-30
    is_right = a < -1e-12 * size
    per_a = -1 / (a if is_right else _higher(a, 1e-12 * size))  # a level edge becomes a very steep limit
    slope, offset = b * per_a, (c + SEAM_PX * size) * per_a
    batch[at], batch[at + BATCH] = 0.0 if is_right else slope, -1.0 if is_right else offset
    batch[at + 2 * BATCH], batch[at + 3 * BATCH] = slope if is_right else 0.0, offset if is_right else 1e9


@inlined
def _fill(batch: Any, i: int, width: int, origin: int, pixels: Array) -> None:
    """Keep the larger inverse depth. Testing for an empty row would cost more than drawing it, masked."""
    p, q, r = _four(batch, LIMITS, i), _four(batch, LIMITS + 4, i), _four(batch, LIMITS + 8, i)
    per_column, per_row = batch[PLANE * BATCH + i], batch[(PLANE + 1) * BATCH + i]
    at_origin, step = batch[(PLANE + 2) * BATCH + i], np.float32(per_column)
    row, bottom = batch[TOP * BATCH + i], batch[BOTTOM * BATCH + i]
    start = origin + int(row) * width
    while row <= bottom:
        left = _most(p[0] * row + p[1], q[0] * row + q[1], r[0] * row + r[1])
        right = _least(p[2] * row + p[3], q[2] * row + q[3], r[2] * row + r[3])
        left = np.ceil(_lower(_higher(left, 0.0), float(width)))
        right = np.floor(_higher(_lower(right, width - 1.0), -1.0))
        first, last = np.float32(per_column * left + per_row * row + at_origin), np.float32(right - left)
        at, end, along = start + int(left), start + int(right), to_floats(numbers())
        while True:
            inverse, before = first + step * along, load(pixels, at)
            store(pixels, at, where((along <= last) & (inverse > before), inverse, before))
            at, along = at + WIDTH, along + WIDTH
            if at > end:
                break
        row, start = row + 1, start + width


@inlined
def _four(batch: Any, first: int, i: int) -> tuple[float, float, float, float]:
    at = first * BATCH + i
    return batch[at], batch[at + BATCH], batch[at + 2 * BATCH], batch[at + 3 * BATCH]


@inlined
def _higher(a: float, b: float) -> float:
    """Return the larger number, or `b` if there is a NaN. Unlike `max`, it compiles to one instruction."""
    return a if a > b else b


@inlined
def _lower(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def _most(a: float, b: float, c: float) -> float:
    return _higher(_higher(a, b), c)


@inlined
def _least(a: float, b: float, c: float) -> float:
    return _lower(_lower(a, b), c)
