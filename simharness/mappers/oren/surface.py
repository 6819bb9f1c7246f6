"""The surfels of a map, and the steps by which each frame changes them. Both models are built on this."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.core.view import View, view_of
from simharness.mappers.denoise import denoise
from simharness.mappers.oren.carving import carve
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.octree import GROUPS, NONE, all_leaves, empty_octree, with_capacity
from simharness.mappers.oren.surfels import FrameLeaves, bin_points, fuse, refit

MAX_TRAVEL_LEAVES = 200_000  # from the first scan; float32 then still resolves a fiftieth of a leaf
# Puts the first scan mid-root, and keeps walls at round coordinates off the faces between leaves.
ANCHOR_OFFSET_LEAVES = -64.37
NO_SURFELS = np.empty(0, np.int32)


class Change(NamedTuple):
    """What one frame changed in the surface, which a model needs in order to follow it."""

    scan: Scan
    """The frame, once denoised."""
    view: View
    """How far the frame saw free space in each direction, for points given in leaves."""
    leaves: FrameLeaves
    removed: Array
    """The indices of the surfels that were carved away."""
    changed: Array
    """The rows of `leaves` whose surfels are new or have moved."""
    moves: Array
    """How far each of `changed` moved, in leaves; 0 for a new one."""


class Surface:
    """The octree of surfels, and where it lies in the world.

    Args:
        config: The mapper's options.

    Attributes:
        tree: The octree.
        anchor: The world position, (3,) in metres, of the octree's origin. The first scan sets it.
        frames: How many frames have been added.
    """

    def __init__(self, config: OrenConfig) -> None:
        self.config, self.tree, self.anchor, self.frames = config, empty_octree(), np.zeros(3), 0
        self.is_inconsistent = False
        """True from a frame's first change until the model has caught up. Ctrl-C can leave it true."""

    def add(self, scan: Scan) -> Change:
        """Denoise `scan`, fuse its points, carve what it sees through, and refit the surfels that are due.

        This sets `is_inconsistent`, which the caller clears once its model has followed the returned change.

        Raises:
            InputError: If the scan is more than `MAX_TRAVEL_LEAVES` from the first one.
        """
        config, sensor = self.config, self._place(scan)
        scan, noise = denoise(scan) if config.denoise else (scan, 0.0)
        view = view_of(scan, self.anchor, config.resolution)
        leaves, done = bin_points(scan.world_points, self.anchor, config.resolution), 0
        settings = sensor, noise * config.resolution, config.min_points
        self.is_inconsistent = True
        while (done := fuse(self.tree, leaves, done, *settings)) < len(leaves.cells):
            self.tree = with_capacity(self.tree)
        removed = (
            carve(self.tree, view, self.frames, config.resolution, noise) if config.carve else NO_SURFELS
        )
        changed, moves = refit(self.tree, leaves.cells, leaves.surfels)
        self.frames += 1
        return Change(scan, view, leaves, removed, changed, moves)

    def refit_all(self) -> None:
        """Refit every surfel, whether or not it is due."""
        self.tree = with_capacity(self.tree)
        self.tree.evidence["reviewed"] = 0
        refit(self.tree, *all_leaves(self.tree))

    def _place(self, scan: Scan) -> Array:
        """The sensor's position in leaves. The first scan also sets the anchor."""
        resolution = self.config.resolution
        if self.frames == 0 and not self.tree.counts[GROUPS]:
            self.anchor = (np.round(scan.origin / resolution) + ANCHOR_OFFSET_LEAVES) * resolution
        sensor = self.in_leaves(scan.origin)
        if np.abs(sensor).max() > MAX_TRAVEL_LEAVES:
            raise InputError(
                f"a scan is past the limit of {MAX_TRAVEL_LEAVES * resolution:g} m from the first one"
            )
        return sensor

    def in_leaves(self, points: Array) -> Array:
        """Convert `points`, (..., 3), from metres in the world frame to leaves from the anchor."""
        return (points - self.anchor) / self.config.resolution

    @property
    def extent(self) -> Array | None:
        """A box around the surfels with a margin of two leaves, (2, 3) in metres; None in an empty tree."""
        if not self.tree.counts[GROUPS]:
            return None
        boxes = self.tree.boxes[self.tree.roots[self.tree.roots[:, 3] != NONE, 3]]
        corners = np.stack([boxes[:, :3].min(axis=0) - 2, boxes[:, 3:6].max(axis=0) + 2])
        return self.anchor + corners.astype(np.float64) * self.config.resolution

    @property
    def memory_bytes(self) -> int:
        """The bytes that its arrays take, unused capacity included."""
        return sum(array.nbytes for array in self.tree)
