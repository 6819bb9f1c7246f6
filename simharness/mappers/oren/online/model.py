"""The published model: each frame takes a training step on the vertices and both decoders."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.octree import GROUPS, NONE, SURFELS, Octree
from simharness.mappers.oren.online.inference import context_for, online_distance, outside_gradients
from simharness.mappers.oren.online.key_frames import REPLAYED, KeyFrames, Rays
from simharness.mappers.oren.online.sampling import draw_batch
from simharness.mappers.oren.online.transfer import gather
from simharness.mappers.oren.online.vertices import LATTICE, VALUES, Vertices, add_vertices, empty_vertices
from simharness.mappers.oren.online.weights import SIZE, initial_weights
from simharness.mappers.oren.surface import Change, Surface
from simharness.mappers.storage import stored, within

if TYPE_CHECKING:
    from simharness.mappers.oren.online.training import Lesson, Trainer

GROUP_CORNERS = [9 * x + 3 * y + z for x in (0, 2) for y in (0, 2) for z in (0, 2)]
BATCH = 65_536


class OnlineModel:
    kind = "oren"

    def __init__(self, config: OrenConfig, surface: Surface, rng: np.random.Generator) -> None:
        self.config, self.surface, self._rng = config, surface, rng
        self.vertices, self.weights = empty_vertices(), initial_weights(rng)
        self._key_frames = KeyFrames(rng)
        self._lesson: Lesson | None = None

    def integrate(self, scan: Scan) -> None:
        lesson = self._lesson
        with second_core.executor() as beside:
            added = beside.submit(self.surface.add, scan)
            slopes = lesson and self._trainer.differentiate(lesson)
            change = added.result()
        tree, leaves = self.surface.tree, change.leaves
        cells = leaves.cells[np.isin(leaves.surfels, change.changed)]
        add_vertices(tree, self.vertices, cells, 8 - self.config.semi_sparse_layers)
        if lesson and slopes:
            self._trainer.descend(tree, self.vertices, lesson, *slopes)
        self._lesson = self._train(tree, change) if len(change.points) else None

    def mend(self) -> None:
        cells, self._lesson = self.surface.refit_all(), None
        add_vertices(self.surface.tree, self.vertices, cells, 8 - self.config.semi_sparse_layers)

    @cached_property
    def _trainer(self) -> "Trainer":
        from simharness.mappers.oren.online.training import Trainer  # loads torch

        return Trainer(self.config, self.weights)

    def _train(self, tree: Octree, change: Change) -> "Lesson | None":
        """Take this frame's steps. With `overlap`, the last is returned unfinished."""
        config, trainer, surface, lesson = self.config, self._trainer, self.surface, None
        wanted = max(256, 2 * config.rays // (REPLAYED + 1))
        kept = self._rng.integers(len(change.points), size=min(wanted, len(change.points)))
        rays = Rays(change.sensor, surface.in_leaves(change.points[kept]).astype(np.float32))
        for steps_left in reversed(range(config.first_frame_steps if surface.frames <= 3 else 1)):
            batch = draw_batch(tree, [rays, *self._key_frames.pick(trainer.steps + 1)], config, self._rng)
            lesson = trainer.prepare(tree, self.vertices, batch) if batch.target.size else None
            if lesson is not None and (steps_left or not config.overlap):
                trainer.descend(tree, self.vertices, lesson, *trainer.differentiate(lesson))
                lesson = None
        self._key_frames.offer(rays, change.leaves.surfels, int(tree.counts[SURFELS]))
        return lesson

    def native(self) -> tuple[int, Array]:
        return online_distance(), context_for(self.surface, self.vertices, self.weights, self.config)

    def gradient(self, points: Array) -> Array:
        """The model's exact gradient."""
        from simharness.mappers.oren.online.decoders import final_gradient

        config, tree, gradients = self.config, self.surface.tree, np.empty_like(points)
        for first in range(0, len(points), BATCH):
            part, out = (
                self.surface.in_leaves(points[first : first + BATCH]),
                gradients[first : first + BATCH],
            )
            jets, inside = gather(tree, self.vertices, part, config.interpolation)
            out[:] = (
                final_gradient(self.weights, jets, config.fade_distance)
                if config.residual
                else jets[:, 0, 1:]
            )
            outside_gradients(tree, part, np.flatnonzero(~inside), out)
        return gradients

    @property
    def memory_bytes(self) -> int:
        arrays = sum(array.nbytes for array in (*self.vertices, self.weights))
        return (
            arrays
            + self._key_frames.memory_bytes
            + (self._trainer.memory_bytes if "_trainer" in vars(self) else 0)
        )

    def to_arrays(self) -> dict[str, Array]:
        """Key frames and the optimiser's moments are left out; they build up again as frames arrive."""
        (lattice, values, sites, (used,)), groups = self.vertices, self.surface.tree.counts[GROUPS]
        return {
            "lattice": lattice[:groups],
            "values": values[:used],
            "sites": sites[:used],
            "weights": self.weights,
        }

    def adopt(self, arrays: dict[str, Array]) -> None:
        tree = self.surface.tree
        lattice = stored(arrays, "lattice", np.int32, len(tree.children), None)[:, :LATTICE]
        values = stored(arrays, "values", np.int16, None, VALUES)
        sites = stored(arrays, "sites", np.int32, len(values))
        sound = lattice.shape[1] == LATTICE and (lattice[:, GROUP_CORNERS] != NONE).all()
        if not (sound and within(lattice, NONE, len(sites)) and within(sites, NONE, len(tree.surfels))):
            raise ValueError("its octree is not consistent")
        tables = (np.require(table, requirements=["C", "O"]) for table in (lattice, values, sites))
        self.vertices = Vertices._make((*tables, np.array([len(values)], np.int64)))
        self.weights = stored(arrays, "weights", np.float32, SIZE)
