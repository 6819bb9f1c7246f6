"""What a TSDF offers as a map, however it was fused: an ESDF that follows it, and a file."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points, as_positive, grown
from simharness.core.context import pack
from simharness.core.errors import InputError
from simharness.core.field import NativeField
from simharness.mappers.base import Mapper
from simharness.mappers.cells.cubes import as_cell_size
from simharness.mappers.cells.nearest import search_context
from simharness.mappers.cells.tree import CellTree
from simharness.mappers.insertion import Insertion
from simharness.mappers.storage import write_map
from simharness.mappers.tsdf import queries
from simharness.mappers.tsdf.blocks import FIXED, SIDE, Blocks
from simharness.mappers.tsdf.surface import NOWHERE, Sites, revise
from simharness.mappers.tsdf.waves import lower_wave, raise_wave

FACES = [13, 4, 22, 10, 16, 12, 14]  # of a block's links: itself, and the six that share a face with it
STORED = ("keys", "values", "weights", "owners")


class VoxelMap(Mapper, NativeField):
    """The base of the TSDF mappers. A subclass fuses each scan into `_blocks`, then calls `_update_esdf`.

    Args:
        resolution: A voxel's side, from 0.005 to 100 m.
        truncation_voxels: The TSDF's truncation distance, from 1.5 to 32 voxels.
        esdf_voxels: How far the ESDF's waves travel, from 2 to 100 voxels.
        max_range: The longest ray, in metres, or None for no limit.
        denoise: Whether to smooth depth images first.

    Raises:
        InputError: If an option is invalid.
    """

    def __init__(
        self,
        resolution: float,
        truncation_voxels: float,
        esdf_voxels: float,
        max_range: float | None,
        denoise: bool,
    ) -> None:
        self.resolution, self.insertion = as_cell_size(resolution), Insertion(max_range, denoise)
        self.truncation_voxels = _within(truncation_voxels, "truncation_voxels", 1.5, 32)
        self.esdf_voxels = _within(esdf_voxels, "esdf_voxels", 2, 100)
        self._blocks, self._tree = Blocks(), CellTree()
        self._sites = Sites(
            np.full((1, 3), NOWHERE),
            np.zeros((1, 6), np.float32),
            np.zeros(1, np.int32),
            np.zeros((1, 6), np.int8),
        )
        self._surrounded = np.zeros(1, bool)  # per block: all the blocks within the ESDF's reach of it exist
        self._tree_context = search_context(self._tree, self.resolution)  # kept, for its address

    def _update_esdf(self, rows: Array) -> None:
        """Bring the ESDF up to date with changes to the TSDF in these blocks."""
        rows = np.setdiff1d(self._blocks.used("links")[rows][:, FACES], 0).astype(np.int64)
        ended, begun, discs = revise(self._blocks.voxels, self._sites, rows, self.truncation_voxels)
        self._surround(np.unique(begun >> 9))
        self._tree.toggle(self._blocks.cells(np.setxor1d(self._sites.homes[ended], begun)))
        cleared = raise_wave(self._blocks.voxels, self._sites, ended)
        self._begin(begun, discs)
        lower_wave(self._blocks.voxels, self._sites, begun, cleared, self.esdf_voxels)

    def _surround(self, rows: Array) -> None:
        """Make all the blocks within the ESDF's reach of these.

        Waves cross unobserved space too, so that no known surface is missed because of what lies between.
        """
        self._surrounded = grown(self._surrounded, len(self._blocks))
        rows, rings = rows[~self._surrounded[rows]], math.ceil((self.esdf_voxels + 1) / SIDE)
        around = np.indices((2 * rings + 1,) * 3).reshape(3, -1).T - rings
        for key in self._blocks.used("keys")[rows]:
            self._blocks.rows(np.ascontiguousarray(key + around))
        self._surrounded[rows] = True

    def _begin(self, homes: Array, discs: Array) -> None:
        """Start a site in each of the voxels `homes`, with the centres and normals in `discs`."""
        count = int(np.count_nonzero(self._sites.homes)) + len(homes) + 1
        fills = NOWHERE, 0, 0, 0
        sites = self._sites = Sites(
            *(grown(each, count, fill) for each, fill in zip(self._sites, fills, strict=True))
        )
        new = np.flatnonzero(sites.homes == 0)[1 : len(homes) + 1]
        sites.seeds[new], sites.homes[new], sites.boxes[new] = discs[:, :3], homes, 0
        sites.discs[new, :3], sites.discs[new, 3:] = 0, discs[:, 3:]
        self._blocks.voxels.owners[homes], self._blocks.voxels.flags[homes] = new, FIXED

    def _native(self) -> tuple[int, Array]:
        arrays = self._blocks.voxels._asdict() | self._sites._asdict()
        addresses = {name: arrays[name].ctypes.data for name in queries.VOXEL_ARRAYS + queries.SITE_ARRAYS}
        self._tree_context[:] = search_context(self._tree, self.resolution)
        addresses["tree"] = self._tree_context.ctypes.data
        context = pack(queries.FIELD, **addresses, size=len(arrays["table"]), resolution=self.resolution)
        return queries.distance_function(), context

    def gradient(self, points: ArrayLike) -> Array:
        """The unit gradients, (N, 3), at the world `points`, (N, 3); zero on the surface."""
        _, context = self._native()
        return queries.gradients(as_points(points), context.ctypes.data)

    @property
    def extent(self) -> Array | None:
        """A box around the surface voxels, as two corners (2, 3) in metres; None if there are none."""
        box = self._tree.box()
        return None if box is None else (box + np.array([[-1], [2]])) * self.resolution

    @property
    def memory_bytes(self) -> int:
        """The bytes that its arrays take, unused capacity included."""
        arrays = *self._blocks.voxels, *self._sites, self._surrounded
        return sum(array.nbytes for array in arrays) + self._tree.memory_bytes

    def _settings(self) -> dict[str, Any]:
        names = "resolution", "truncation_voxels", "esdf_voxels"
        return {name: getattr(self, name) for name in names} | asdict(self.insertion)

    def save(self, path: str | Path) -> None:
        """Write the map to `path`. The ESDF is stored too, as it depends a little on the scans' order."""
        arrays = {name: self._blocks.used(name)[1:] for name in STORED}
        write_map(path, "tsdf", self._settings(), arrays | self._sites._asdict())


def _within(value: float, name: str, low: float, high: float) -> float:
    if not low <= (number := as_positive(value, name)) <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, not {value}")
    return number
