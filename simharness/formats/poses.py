"""Poses as position and quaternion, and between the times at which they were recorded."""

from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from simharness.core.arrays import RIGID_TOLERANCE, Array
from simharness.core.errors import InputError

MAX_GAP_S = 1.0
"""Poses farther apart than this are a dropout, and nothing is interpolated between them."""
MAX_LOSS_S = 0.25
"""The same, where the tracker says that it had no pose in between."""
MAX_OVERHANG_S = 0.02
"""A time this near to a pose can take it unchanged."""


def rigid(position: Array, rotation: Rotation) -> Array:
    """Positions (..., 3) and as many rotations as matrices, (..., 4, 4)."""
    matrices = np.zeros((*position.shape[:-1], 4, 4))
    matrices[..., :3, :3], matrices[..., :3, 3], matrices[..., 3, 3] = rotation.as_matrix(), position, 1
    return matrices


def pose_matrices(placements: Array) -> Array:
    """Rows of x y z qx qy qz qw as matrices: (..., 7) to (..., 4, 4)."""
    return rigid(placements[..., :3], Rotation.from_quat(placements[..., 3:]))


def is_lost(rows: Array, rotations: Array) -> Array:
    """Which poses a tracker did not have: it writes NaN, infinity or zeros for them."""
    return np.logical_or(~np.isfinite(rows).all(axis=1), ~rotations.any(axis=1))


def check_poses(rows: Array, name: str, *, or_most_lost: bool = False) -> Array:
    """Which rows, each ending in a quaternion, are lost. Refuses what is not rigid, or mostly lost."""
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
    """Poses in time, from rows of t x y z qx qy qz qw. A static track's last row holds at all times."""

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
        return f"{self.times[0]:.3f} to {self.times[-1]:.3f} s"

    @cached_property
    def _turning(self) -> Slerp:
        """The rotation at a fractional row number. Times would not do, since they may repeat."""
        return Slerp(np.arange(len(self.times)), Rotation.from_quat(self.placements[:, 3:]))
