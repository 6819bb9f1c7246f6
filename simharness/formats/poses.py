"""Poses as position and quaternion, and between the times at which they were recorded."""

from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from simharness.core.arrays import RIGID_TOLERANCE, Array
from simharness.core.errors import InputError

MAX_GAP_S = 1.0
"""Poses farther apart than this are a dropout, and nothing is interpolated between them."""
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
        # Key-frame trajectories are sparse throughout, which is not a dropout.
        self.max_gap = max(MAX_GAP_S, 3 * float(np.median(np.diff(self.times)))) if len(rows) > 1 else 0.0

    def at(self, time: float) -> Array | None:
        """The 4×4 pose at `time`, or None outside the track and within its dropouts."""
        if self.static:
            return pose_matrices(self.placements[-1])
        after = int(np.searchsorted(self.times, time, side="right"))
        if 0 < after < len(self.times) and (gap := self.times[after] - self.times[after - 1]) <= self.max_gap:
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
