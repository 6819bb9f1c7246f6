"""Poses as position and quaternion, and between the times at which they were recorded."""

import numpy as np

from simharness.core.arrays import RIGID_TOLERANCE, Array
from simharness.core.errors import InputError

MAX_GAP_S = 1.0
"""Poses farther apart than this are a dropout, and nothing is interpolated between them."""
MAX_OVERHANG_S = 0.02
"""A time this near to a pose can take it unchanged."""


def pose_matrices(placements: Array) -> Array:
    """Rows of x y z qx qy qz qw, with unit quaternions, as matrices: (..., 7) to (..., 4, 4)."""
    tx, ty, tz, x, y, z, w = np.moveaxis(placements, -1, 0)
    zero = np.zeros_like(x)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), tx],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), ty],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), tz],
        [zero, zero, zero, zero + 1],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


class PoseTrack:
    """Poses in time, from rows of t x y z qx qy qz qw. A static track's last pose holds at all times."""

    def __init__(self, rows: Array, name: str = "pose", *, static: bool = False) -> None:
        with np.errstate(over="ignore"):
            lengths = np.linalg.norm(rows[:, 4:], axis=1)
        for row in np.flatnonzero(~np.isfinite(rows).all(axis=1)):
            raise InputError(f"{name} {row + 1} contains NaN or infinity")
        for row in np.flatnonzero(np.abs(lengths - 1) > RIGID_TOLERANCE):
            raise InputError(f"{name} {row + 1} is not rigid: its quaternion has length {lengths[row]:.3g}")
        order = np.argsort(rows[:, 0], kind="stable")
        self.times, self.placements, self.static = rows[order, 0], rows[order, 1:], static
        self.placements[:, 3:] /= lengths[order, None]
        # Key-frame trajectories are sparse throughout, which is not a dropout.
        self.max_gap = max(MAX_GAP_S, 3 * float(np.median(np.diff(self.times)))) if len(rows) > 1 else 0.0

    def at(self, time: float) -> Array | None:
        """The 4×4 pose at `time`, or None outside the track and within its dropouts."""
        if self.static:
            return pose_matrices(self.placements[-1])
        after = int(np.searchsorted(self.times, time, side="right"))
        if 0 < after < len(self.times) and (gap := self.times[after] - self.times[after - 1]) <= self.max_gap:
            share = (time - self.times[after - 1]) / gap
            return pose_matrices(_blend(self.placements[after - 1], self.placements[after], share))
        for row in (max(after - 1, 0), min(after, len(self.times) - 1)):
            if abs(self.times[row] - time) <= MAX_OVERHANG_S:
                return pose_matrices(self.placements[row])
        return None

    def span(self) -> str:
        return f"{self.times[0]:.3f} to {self.times[-1]:.3f} s"


def _blend(first: Array, second: Array, share: float) -> Array:
    """Linear in position, spherical in rotation."""
    cosine = float(first[3:] @ second[3:])
    angle = max(np.arccos(min(abs(cosine), 1.0)), 1e-9)
    rotation = (
        np.sin((1 - share) * angle) * first[3:] + np.copysign(np.sin(share * angle), cosine) * second[3:]
    )
    return np.concatenate([first[:3] + share * (second[:3] - first[:3]), rotation / np.linalg.norm(rotation)])
