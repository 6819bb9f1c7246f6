"""A scan as an image of how far each direction was seen to be free.

Asking "did this scan see through that point?" is then one projection, with no ray casting.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.scan import Scan

BIN_RAD = math.radians(2.0)  # wide enough that a spinning LiDAR leaves no empty rows
BIN_ROWS, BIN_COLUMNS = 90, 180
_SLOPES = np.tan(np.arange(1 - BIN_ROWS // 2, BIN_ROWS // 2) * BIN_RAD)
_BIN_ENDS = np.append(_SLOPES / (1 + np.abs(_SLOPES)), np.inf)  # as shares: see `_half_turn_bin`
_SLOTS = 128  # per unit of share, so that a slot holds one end at most
_FIRST_BINS = np.searchsorted(_BIN_ENDS, np.arange(2 * _SLOTS + 1) / _SLOTS - 1, "right")


class View(NamedTuple):
    """A scan as a range image. A camera's is its own image, and a point cloud's has angular bins of 2°."""

    free: Array
    """float32 image: Z-depth (pinhole) or least range per angular bin; 0 where nothing is known."""
    to_sensor: Array
    """3×4, from the caller's coordinates to metres in the sensor frame."""
    pinhole: bool
    fx: float
    fy: float
    cx: float
    cy: float
    reach: float
    """The largest value of `free`."""

    @property
    def is_wide(self) -> bool:
        """Whether this is a cloud's view, which is all round and holds far more of a map than a camera's."""
        return not self.pinhole


def view_of(scan: Scan, origin: Array, unit: float) -> View:
    """Return the view of `scan`, for points that are given as (world - `origin`) / `unit`.

    `origin` is a (3,) world point, and `unit` is a length such as a cell's side. Both are in metres.
    """
    rotation = scan.pose[:3, :3].T
    to_sensor = np.ascontiguousarray(np.column_stack([rotation * unit, rotation @ (origin - scan.origin)]))
    if scan.depth is None or scan.intrinsics is None:
        free = _least_ranges(np.concatenate([scan.points, scan.misses]))
        return View(free, to_sensor, False, 1 / BIN_RAD, 1 / BIN_RAD, 0.0, 0.0, float(free.max()))
    (fx, _, cx), (_, fy, cy), _ = scan.intrinsics.tolist()
    free = _free_depths(scan.depth, scan.max_range or 0.0)
    return View(free, to_sensor, True, fx, fy, cx, cy, float(free.max()))


@kernel
def _free_depths(depth: Array, max_range: float) -> Array:
    free = np.empty_like(depth)
    for row in range(depth.shape[0]):
        for column in range(depth.shape[1]):
            z = depth[row, column]
            free[row, column] = min(z, np.float32(max_range)) if z > 0 else 0
    return free


@inner
def _half_turn_bin(ahead: float, aside: float) -> int:
    """The bin of `atan2(aside, ahead)`, counted from -90°, for `ahead` ≥ 0. A table is far quicker."""
    total = ahead + abs(aside)
    share = aside / total if total > 0 else 0.0
    first = _FIRST_BINS[int((share + 1) * _SLOTS)]
    return first + (share >= _BIN_ENDS[first])


@inner
def _bin(x: float, y: float, z: float) -> tuple[int, int]:
    across = _half_turn_bin(abs(x), y)
    column = across + BIN_ROWS // 2 if x >= 0 else (5 * BIN_ROWS // 2 - 1 - across) % BIN_COLUMNS
    return _half_turn_bin(math.sqrt(x * x + y * y), z), column


@kernel
def _least_ranges(ends: Array) -> Array:
    free = np.zeros((BIN_ROWS, BIN_COLUMNS), np.float32)
    for i in range(len(ends)):
        x, y, z = ends[i, 0], ends[i, 1], ends[i, 2]
        row, column = _bin(x, y, z)
        length = math.sqrt(x * x + y * y + z * z)
        if free[row, column] == 0 or length < free[row, column]:
            free[row, column] = length
    return free


@inner
def in_sensor_frame(m: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Transform the point `x`, `y`, `z` by the 3×4 matrix `m`, which is a view's `to_sensor`."""
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3],
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3],
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3],
    )


@inner
def project(view: View, x: float, y: float, z: float) -> tuple[int, int, float]:
    """Return the row and column in `view` of the point `x`, `y`, `z`, and its own depth or range in metres.

    The point is in the coordinates that `view_of` was told of. The row and column are -1 outside the image.
    """
    x, y, z = in_sensor_frame(view.to_sensor, x, y, z)
    if not view.pinhole:
        row, column = _bin(x, y, z)
        return row, column, math.sqrt(x * x + y * y + z * z)
    if z > 1e-6:
        u, v = view.fx * x / z + view.cx + 0.5, view.fy * y / z + view.cy + 0.5
        if 0 <= u < view.free.shape[1] and 0 <= v < view.free.shape[0]:
            return int(v), int(u), z
    return -1, -1, z


@inner
def may_see_ball(view: View, x: float, y: float, z: float, radius: float) -> bool:
    """Return False if the ball at `x`, `y`, `z` lies wholly outside the field of view or the range of `view`.

    The centre is in the coordinates that `view_of` was told of, but `radius` is in metres.
    """
    x, y, z = in_sensor_frame(view.to_sensor, x, y, z)
    if not view.pinhole:
        return x * x + y * y + z * z < (view.reach + radius) ** 2
    if z < -radius or z > view.reach + radius:
        return False
    for lateral, focal, centre, size in (
        (x, view.fx, view.cx, view.free.shape[1]),
        (y, view.fy, view.cy, view.free.shape[0]),
    ):
        low, high = (-0.5 - centre) / focal, (size - 0.5 - centre) / focal
        if low * z - lateral > radius * math.sqrt(1 + low * low):
            return False
        if lateral - high * z > radius * math.sqrt(1 + high * high):
            return False
    return True
