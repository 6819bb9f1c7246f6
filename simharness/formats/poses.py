"""Poses as positions and quaternions, and their interpolation in time."""

from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from simharness.core.arrays import RIGID_TOLERANCE, Array
from simharness.core.errors import InputError

MAX_GAP_S = 1.0
"""Poses that are more seconds apart than this are a dropout, and nothing is interpolated between them."""
MAX_LOSS_S = 0.25
"""The longest gap, in seconds, that is interpolated where the tracker says that it had no pose."""
MAX_OVERHANG_S = 0.02
"""A time that cannot be interpolated takes a pose unchanged if it is within this many seconds of it."""


def rigid(position: Array, rotation: Rotation) -> Array:
    """Return transforms, (..., 4, 4), from `position`, (..., 3), and a `rotation` of the same length."""
    matrices = np.zeros((*position.shape[:-1], 4, 4))
    matrices[..., :3, :3], matrices[..., :3, 3], matrices[..., 3, 3] = rotation.as_matrix(), position, 1
    return matrices


def pose_matrices(placements: Array) -> Array:
    """Return `placements`, (..., 7) as x y z qx qy qz qw, as transforms, (..., 4, 4)."""
    return rigid(placements[..., :3], Rotation.from_quat(placements[..., 3:]))


def is_lost(rows: Array, rotations: Array) -> Array:
    """Return which poses a tracker did not have, (N,), which it marks with NaN, infinity or zeros.

    `rows` has all the numbers of each pose, and `rotations` the columns that cannot all be zero.
    """
    return np.logical_or(~np.isfinite(rows).all(axis=1), ~rotations.any(axis=1))


def check_poses(rows: Array, name: str, *, or_most_lost: bool = False) -> Array:
    """Check a table of poses, and return which of them are lost, (N,). See `is_lost`.

    Args:
        rows: One pose a row, ending in its quaternion.
        name: What an error calls a row.
        or_most_lost: Whether to accept any number of lost poses, as long as one is left.

    Raises:
        InputError: If a quaternion is not of unit length, or by default if half the poses are lost.
    """
    lost = is_lost(rows, rows[:, -4:])
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(rows[:, -4:], axis=1)
    may_be_lost = not lost.all() if or_most_lost else 2 * lost.sum() < len(rows)
    for row in np.flatnonzero(np.where(lost, not may_be_lost, np.abs(lengths - 1) > RIGID_TOLERANCE)):
        if not np.isfinite(rows[row]).all():
            raise InputError(f"{name} {row + 1} contains NaN or infinity")
        raise InputError(f"{name} {row + 1} is not rigid: its quaternion has length {lengths[row]:.3g}")
    return lost


class PoseTrack:
    """Poses that can be interpolated in time. Lost poses are left out.

    Args:
        rows: (N, 8) as t x y z qx qy qz qw, in seconds and metres, in any order.
        name: What an error calls a row.
        static: Whether the last valid row holds at all times.

    Raises:
        InputError: If a pose is not rigid, or all are lost.
    """

    def __init__(self, rows: Array, name: str = "pose", *, static: bool = False) -> None:
        lost = check_poses(rows, name, or_most_lost=True)
        kept = np.flatnonzero(~lost)
        kept = kept[-1:] if static else kept[np.argsort(rows[kept, 0], kind="stable")]
        self.times, self.placements, self.static = rows[kept, 0], rows[kept, 1:], static
        self._lost_after = np.append(lost[1:], False)[kept]
        # Key-frame trajectories are sparse throughout, which is not a dropout.
        self.max_gap = max(MAX_GAP_S, 3 * float(np.median(np.diff(self.times)))) if len(kept) > 1 else 0.0

    def at(self, time: float) -> Array | None:
        """The 4×4 pose at `time`, or None outside the track and within its dropouts."""
        if self.static:
            return pose_matrices(self.placements[-1])
        after = int(np.searchsorted(self.times, time, side="right"))
        widest = MAX_LOSS_S if self._lost_after[after - 1] else self.max_gap
        if 0 < after < len(self.times) and (gap := self.times[after] - self.times[after - 1]) <= widest:
            share = (time - self.times[after - 1]) / gap
            first, second = self.placements[after - 1 : after + 1, :3]
            return rigid(first + share * (second - first), self._turning(after - 1 + share))
        for row in (max(after - 1, 0), min(after, len(self.times) - 1)):
            if abs(self.times[row] - time) <= MAX_OVERHANG_S:
                return pose_matrices(self.placements[row])
        return None

    def span(self) -> str:
        """Return the first and the last time as text, for messages."""
        return f"{self.times[0]:.3f} to {self.times[-1]:.3f} s"

    @cached_property
    def _turning(self) -> Slerp:
        """The rotation at a fractional row number. Times would not do, since they may repeat."""
        return Slerp(np.arange(len(self.times)), Rotation.from_quat(self.placements[:, 3:]))
