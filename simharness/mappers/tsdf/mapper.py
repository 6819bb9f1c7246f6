"""The `tsdf` mapper, and opening its map file."""

from typing import Any

import numpy as np

from simharness.core.arrays import Array, as_positive
from simharness.core.scan import MAX_COORDINATE_M, Scan
from simharness.mappers.storage import stored
from simharness.mappers.tsdf.blocks import FIXED, SIDE, VOLUME
from simharness.mappers.tsdf.fusion import Model, fuse
from simharness.mappers.tsdf.surface import Sites
from simharness.mappers.tsdf.voxel_map import VoxelMap

__all__ = ["Tsdf"]


class Tsdf(VoxelMap):
    """The `tsdf` mapper: a TSDF with an incremental ESDF, by Voxblox's method (Oleynikova et al. 2017).

    Distances are negative only in the fused band behind a surface, and unknown space counts as free. It holds
    up to 200 million voxels.

    Args:
        resolution: A voxel's side, from 0.005 to 100 m.
        truncation_voxels: How many voxels to each side of a hit distances are fused, from 1.5 to 32. More
            thickens thin things.
        esdf_voxels: How many voxels the ESDF's waves travel, from 2 to 100. More costs update time and
            memory, and makes far queries cheaper.
        max_weight: The most that a voxel's running mean may weigh, where a hit at 1 m weighs 1. Less lets a
            voxel change sooner.
        max_range: A ray longer than this many metres becomes a miss of this length. None sets no limit.
        denoise: Smooth depth images first, with the filter that OREN uses. Turn it on under
            `sensor=depth_noisy`.

    Raises:
        InputError: If an option is invalid.
    """

    def __init__(
        self,
        resolution: float = 0.1,
        truncation_voxels: float = 2.0,
        esdf_voxels: float = 15.0,
        max_weight: float = 30.0,
        max_range: float | None = None,
        denoise: bool = False,
    ) -> None:
        super().__init__(resolution, truncation_voxels, esdf_voxels, max_range, denoise)
        self.max_weight = as_positive(max_weight, "max_weight")

    def integrate(self, scan: Scan) -> None:
        """Fuse `scan` and update the ESDF. Raises InputError if the map would pass its limit of voxels."""
        hits, misses = self.insertion.ray_ends(scan, self.resolution)
        model = Model(self.truncation_voxels, self.max_weight)
        self._update_esdf(fuse(self._blocks, scan.origin, hits, misses, self.resolution, model))

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"max_weight": self.max_weight}


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> Tsdf:
    """Rebuild the mapper from a map file's `settings` and `arrays`. Raises ValueError if they are invalid."""
    mapper = Tsdf(**settings)
    blocks, keys = mapper._blocks, stored(arrays, "keys", np.int64, None, 3)
    if np.abs(keys * (SIDE * mapper.resolution)).max(initial=0) > 1.5 * MAX_COORDINATE_M:
        raise ValueError("'keys' are out of range")
    blocks.reserve(len(keys))
    if not np.array_equal(blocks.rows(keys), np.arange(len(keys)) + 1):
        raise ValueError("'keys' are repeated")
    for name in ("values", "weights", "owners"):
        blocks.used(name)[1:] = stored(arrays, name, blocks.used(name).dtype.type, len(keys), VOLUME)
    homes, owners = stored(arrays, "homes", np.int32, None), blocks.used("owners").reshape(-1)
    mapper._sites = Sites(
        stored(arrays, "seeds", np.float64, len(homes), 3),
        stored(arrays, "discs", np.float32, len(homes), 6),
        homes,
        stored(arrays, "boxes", np.int8, len(homes), 6),
    )
    live = np.flatnonzero(homes)
    if not (
        0 <= owners.min() <= owners.max() < len(homes)
        and not homes[0]
        and ((homes[live] >= VOLUME) & (homes[live] < len(owners))).all()
        and np.array_equal(owners[homes[live]], live)
        and (mapper._sites.boxes[live] * [-1, -1, -1, 1, 1, 1] <= mapper.esdf_voxels + 2).all()
        and (np.abs(mapper._sites.seeds[live] - blocks.cells(homes[live])) < 4).all()
    ):
        raise ValueError("its sites do not match their voxels")
    blocks.voxels.flags[homes[live]] = FIXED
    mapper._tree.toggle(blocks.cells(homes[live]))
    return mapper
