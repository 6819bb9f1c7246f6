"""How a scan becomes rays: the options that the baseline mappers share."""

from dataclasses import dataclass

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.mappers.base import require_scan
from simharness.mappers.denoise import denoise


@dataclass
class Insertion:
    """The options for turning a scan into rays. Raises InputError if one is invalid."""

    max_range: float | None
    """A ray that is longer than this many metres becomes a miss of this length. None sets no limit."""
    denoise: bool
    """Smooth depth images first, as OREN does. OctoMap itself does not."""

    def __post_init__(self) -> None:
        if self.max_range is not None:
            self.max_range = as_positive(self.max_range, "max_range")
        if not isinstance(self.denoise, bool):
            raise InputError(f"denoise must be true or false, not {self.denoise!r}")

    def filtered(self, scan: Scan) -> Scan:
        """Return `scan`, denoised if that is asked for. Raises InputError if it is not a `Scan`."""
        return denoise(require_scan(scan))[0] if self.denoise else require_scan(scan)

    def ray_ends(self, scan: Scan, resolution: float) -> tuple[Array, Array]:
        """The hits of `scan`, (N, 3), and the far ends of its misses, (M, 3), in metres in the world frame.

        As in OctoMap, a hit's range is measured to the centre of its cell, whose side is `resolution` metres.
        """
        scan = self.filtered(scan)
        if self.max_range is None:
            return scan.world_points, scan.world_misses
        centres = (np.floor(scan.world_points / resolution) + 0.5) * resolution  # OctoMap measures to these
        offsets = np.concatenate([centres, scan.world_misses]) - scan.origin
        lengths = np.linalg.norm(offsets, axis=1)
        hit = (lengths <= self.max_range) & (np.arange(len(lengths)) < len(scan.world_points))
        shortened = offsets[~hit] * (self.max_range / np.maximum(lengths[~hit, None], self.max_range))
        return scan.world_points[hit[: len(scan.world_points)]], scan.origin + shortened
