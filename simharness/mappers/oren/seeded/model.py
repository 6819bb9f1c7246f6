"""The seeded model, which suits a CPU: each frame reseeds the vertices, and nothing is trained in flight."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.view import View
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.octree import NONE, REACH
from simharness.mappers.oren.seeded.decoder import weights_in
from simharness.mappers.oren.seeded.inference import context_for, features_at, gradients_at, seeded_distance
from simharness.mappers.oren.seeded.reseeding import reseed
from simharness.mappers.oren.seeded.seeds import add_rows, empty_seeds, grow, site_words
from simharness.mappers.oren.seeded.splitting import inaccurate_octants, root_groups, split
from simharness.mappers.oren.surface import NO_SURFELS, Surface
from simharness.mappers.storage import stored, within

SAME_VIEW, SPLIT_EVERY = 0.4, 4  # within this many metres or radians, octants are checked only now and then


class SeededModel:
    """Distances from vertices that are read from their nearest surfels, corrected by a pretrained decoder.

    Args:
        config: The mapper's options.
        surface: The surfels, which `integrate` updates.
        weights: The decoder's weights, (SIZE,) float32.
    """

    kind = "oren_seeded"

    def __init__(self, config: OrenConfig, surface: Surface, weights: Array) -> None:
        self.config, self.surface, self.seeds = config, surface, empty_seeds()
        self.weights = weights
        self._split_from: Array | None = None
        self._has_only_sites = False

    def integrate(self, scan: Scan) -> None:
        """Add `scan` to the surface, reseed the vertices that it affects, and split inaccurate octants."""
        if self._has_only_sites:
            self.surface.is_inconsistent = True
            self._seed_all()
        change = self.surface.add(scan)
        self._add_rows()
        changed = change.leaves.surfels[change.changed].astype(np.int32)
        reseed(self.surface.tree, self.seeds, change.removed, changed, change.moves)
        if self.config.split_tolerance:
            self._split(change.view, scan.pose)

    def repair(self) -> None:
        """Refit all surfels and reseed all vertices, after an interrupted frame or a conversion."""
        self.surface.refit_all()
        self._seed_all()

    def _seed_all(self) -> None:
        self._start_afresh()
        self._seed_new_groups(len(self.surface.tree.children))

    def _seed_new_groups(self, count: int) -> None:
        self._add_rows()
        reseed(self.surface.tree, self.seeds, NO_SURFELS, NO_SURFELS, np.empty(0), count)

    def _start_afresh(self) -> None:
        self.seeds, self._has_only_sites = empty_seeds(), False
        self.surface.tree.boxes[:, REACH] = np.inf
        self._add_rows()

    def _add_rows(self) -> None:
        grow(self.seeds, self.surface.tree)
        while not add_rows(self.surface.tree, self.seeds):
            grow(self.seeds, self.surface.tree)

    def _split(self, view: View, pose: Array) -> None:
        config, surface, last = self.config, self.surface, self._split_from
        if last is not None and np.abs(pose - last).max() < SAME_VIEW and surface.frames % SPLIT_EVERY:
            return
        self._split_from = pose
        settings = config.resolution, config.gradient_gain, config.split_tolerance / config.resolution
        groups = root_groups(surface.tree)
        while len(wrong := inaccurate_octants(surface.tree, self.seeds, groups, view, *settings)):
            groups = split(surface.tree, wrong)
            self._seed_new_groups(len(wrong))

    def native(self) -> tuple[int, Array]:
        """The address of the compiled distance function, and the context to call it with."""
        return seeded_distance(), self._context()

    def gradient(self, points: Array) -> Array:
        """The gradient, (N, 3), at `points`, (N, 3) in metres in the world frame."""
        context = self._context()
        return gradients_at(context.ctypes.data, points)

    def features(self, points: Array, steps: Array) -> tuple[Array, Array]:
        """The priors and features at `points`, and at `steps` from them, as `features_at` describes."""
        context = self._context()
        return features_at(context.ctypes.data, points, steps)

    def _context(self) -> Array:
        return context_for(self.surface, self.seeds, self.weights, self.config)

    @property
    def memory_bytes(self) -> int:
        """The bytes that the vertices and the decoder take, unused capacity included."""
        return sum(array.nbytes for array in (*self.seeds, self.weights))

    def to_arrays(self) -> dict[str, Array]:
        """The model's arrays for a map file.

        Of the vertices, only their sites are needed for queries. The rest is worked out again if more frames
        come.
        """
        return {"sites": self.seeds.words[site_words(self.surface.tree, self.seeds)], "weights": self.weights}

    def load_arrays(self, arrays: dict[str, Array]) -> None:
        """Take the sites and the decoder from a file's `arrays`. Raises ValueError if they are invalid."""
        self._start_afresh()
        words = site_words(self.surface.tree, self.seeds)
        sites = stored(arrays, "sites", np.int32, *words.shape)
        if not within(sites, NONE, len(self.surface.tree.surfels)):
            raise ValueError("its octree is not consistent")
        self.seeds.words[words], self._has_only_sites = sites, True
        self.weights = weights_in(arrays)
