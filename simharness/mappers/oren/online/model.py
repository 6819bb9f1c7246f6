"""The model that learns in flight: each frame takes a training step on the vertices and both decoders."""

from typing import TYPE_CHECKING

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.octree import GROUPS, NONE, ROOT_SHIFT, layers, make_room
from simharness.mappers.oren.online.decoders import SIZE, initial_weights
from simharness.mappers.oren.online.inference import context_for, online_distance, online_gradients
from simharness.mappers.oren.online.key_frames import KeyFrames, frame_of
from simharness.mappers.oren.online.prior import (
    LATTICE,
    VALUES,
    Shape,
    add_vertices,
    empty_vertices,
    vertices_of,
    with_more_room,
)
from simharness.mappers.oren.online.sampling import FREE, MIN_DEPTH_M, draw_batch
from simharness.mappers.oren.online.seeding import offer_leaves, seed, split
from simharness.mappers.oren.online.training import CompiledTrainer
from simharness.mappers.oren.surface import Change, Surface
from simharness.mappers.storage import stored, within

if TYPE_CHECKING:
    from simharness.mappers.oren.online.reference import TorchTrainer

FIRST_FRAMES = 3
REVIEWED = 12_000  # vertices a frame, which are seeded again if their geometry has changed
MAX_VALUE = 1_000_000


class OnlineModel:
    kind = "oren_online"

    def __init__(self, config: OrenConfig, surface: Surface, rng: np.random.Generator) -> None:
        self.config, self.surface, self._rng = config, surface, rng
        self.vertices, self.weights = empty_vertices(), initial_weights(rng)
        self.key_frames, self._reviewed, self.trainer = KeyFrames(), 0, _trainer_for(config)

    @property
    def shape(self) -> Shape:
        config, tree, lattice = self.config, self.surface.tree, self.vertices.lattice.reshape(-1)
        sparse_levels = 8 - config.semi_sparse_layers
        return Shape(
            tree.roots, tree.children, lattice, sparse_levels, config.resolution, config.gradient_gain
        )

    def integrate(self, scan: Scan) -> None:
        change = self.surface.add(scan)
        self._add_vertices(change.leaves.cells[change.changed])
        if self.config.start == "geometry":
            self._review()
        self._train(change)

    def mend(self) -> None:
        self.surface.refit_all()
        shifts = range(ROOT_SHIFT, -1, -1)
        for shift, (cells, _) in zip(shifts, layers(self.surface.tree), strict=True):  # split octants too
            self._add_vertices(cells << shift)

    def _add_vertices(self, cells: Array) -> None:
        tree, before, done = self.surface.tree, int(self.vertices.used[0]), 0
        make_room(len(tree.children), self.vertices.lattice, spare=1)
        while (done := add_vertices(tree, self.vertices, cells, done, self.shape.sparse_levels)) < len(cells):
            self.vertices = with_more_room(self.vertices)
        if self.config.start == "geometry":
            seed(
                tree, self.vertices, before, int(self.vertices.used[0]), self.config.resolution, are_new=True
            )
            offer_leaves(tree, self.vertices, cells, self.config.resolution)

    def _review(self) -> None:
        begin, end = self._reviewed, min(self._reviewed + REVIEWED, int(self.vertices.used[0]))
        seed(self.surface.tree, self.vertices, begin, end, self.config.resolution, are_new=False)
        self._reviewed = end % int(self.vertices.used[0])

    def _train(self, change: Change) -> None:
        """One batch from this frame and the key frames. The first frames take several steps on theirs."""
        config, leaves = self.config, change.leaves
        frame = frame_of(change.scan, MIN_DEPTH_M, config.max_depth)
        if frame is not None:
            seen = (leaves.surfels != NONE) & (leaves.sums[:, 0] >= config.min_points)
            self.key_frames.offer(frame, leaves.surfels[seen])
        frames = self.key_frames.pick()
        if frame is not None and not any(frame is last for last in self.key_frames.frames[-1:]):
            frames = [*frames, frame]
        batch = draw_batch(self.surface, frames, self._rng)
        if config.split_tolerance and config.start == "geometry":
            free = batch.points[FREE], batch.targets[FREE], config.split_tolerance
            self._add_vertices(split(self.surface.tree, self.shape, self.vertices.values, *free))
        steps = config.first_frame_steps if self.surface.frames <= FIRST_FRAMES else 1
        for _ in range(steps if batch.targets.size else 0):
            self.trainer.step(
                self.shape, self.vertices.values, int(self.vertices.used[0]), self.weights, batch
            )

    def native(self) -> tuple[int, Array]:
        return online_distance(), self._context()

    def gradient(self, points: Array) -> Array:
        context = self._context()
        return online_gradients(context.ctypes.data, points)

    def _context(self) -> Array:
        return context_for(self.surface, self.shape, self.vertices.values, self.weights)

    @property
    def memory_bytes(self) -> int:
        arrays = sum(array.nbytes for array in (*self.vertices, self.weights))
        return arrays + self.key_frames.memory_bytes + self.trainer.memory_bytes

    def to_arrays(self) -> dict[str, Array]:
        """Key frames and the optimiser's moments are left out; they build up again as frames arrive."""
        lattice, values, _, (used,) = self.vertices
        groups = self.surface.tree.counts[GROUPS]
        return {"lattice": lattice[:groups], "values": values[:used], "weights": self.weights}

    def adopt(self, arrays: dict[str, Array]) -> None:
        tree = self.surface.tree
        lattice = stored(arrays, "lattice", np.int32, len(tree.children), LATTICE)
        values, weights = (
            stored(arrays, "values", np.float32, None, VALUES),
            stored(arrays, "weights", np.float32, 2, SIZE),
        )
        if not (len(values) and within(lattice, 0, len(values))):
            raise ValueError("its octree is not consistent")
        if not all(within(array, -MAX_VALUE, MAX_VALUE) for array in (values, weights)):
            raise ValueError("its values would overflow")
        self.vertices, self.weights = vertices_of(tree, lattice, values), weights


def _trainer_for(config: OrenConfig) -> "CompiledTrainer | TorchTrainer":
    if config.device == "cpu" and config.backend != "torch":
        return CompiledTrainer(config)
    from simharness.mappers.oren.online.reference import TorchTrainer  # torch takes seconds to import

    return TorchTrainer(config)
