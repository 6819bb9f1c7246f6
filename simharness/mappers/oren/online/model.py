"""The model that learns in flight: each frame takes a training step on the vertices and both decoders."""

from typing import TYPE_CHECKING

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.octree import GROUPS, NONE, ROOT_SHIFT, layers, reserve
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
    with_more_capacity,
)
from simharness.mappers.oren.online.sampling import FREE, MIN_DEPTH_M, draw_batch
from simharness.mappers.oren.online.seeding import seed, seed_from_leaves, split
from simharness.mappers.oren.online.training import CompiledTrainer
from simharness.mappers.oren.surface import Change, Surface
from simharness.mappers.storage import stored, within

if TYPE_CHECKING:
    from simharness.mappers.oren.online.reference import TorchTrainer

FIRST_FRAMES = 3  # this many frames get `first_frame_steps` training steps
REVIEWED = 12_000  # this many vertices are checked each frame, and reseeded if their geometry has changed
MAX_VALUE = 1_000_000


class OnlineModel:
    """Distances from vertices and decoders that are trained in flight.

    Args:
        config: The mapper's options.
        surface: The surfels, which `integrate` updates.
        rng: Draws the decoders' initial weights and the training samples.

    Raises:
        InputError: If `config.device` cannot be used.
    """

    kind = "oren_online"

    def __init__(self, config: OrenConfig, surface: Surface, rng: np.random.Generator) -> None:
        self.config, self.surface, self._rng = config, surface, rng
        self.vertices, self.weights = empty_vertices(), initial_weights(rng)
        self.key_frames, self._reviewed, self.trainer = KeyFrames(), 0, _trainer_for(config)

    @property
    def shape(self) -> Shape:
        """The octree's current structure, as the kernels take it."""
        config, tree, lattice = self.config, self.surface.tree, self.vertices.lattice.reshape(-1)
        sparse_levels = 8 - config.semi_sparse_layers
        return Shape(
            tree.roots, tree.children, lattice, sparse_levels, config.resolution, config.gradient_gain
        )

    def integrate(self, scan: Scan) -> None:
        """Add `scan` to the surface, give its new octants vertices, and train."""
        change = self.surface.add(scan)
        self._add_vertices(change.leaves.cells[change.changed])
        if self.config.start == "geometry":
            self._review()
        self._train(change)

    def repair(self) -> None:
        """Refit all surfels and add any missing vertices, after an interrupted frame or a conversion."""
        self.surface.refit_all()
        shifts = range(ROOT_SHIFT, -1, -1)
        for shift, (cells, _) in zip(shifts, layers(self.surface.tree), strict=True):  # split octants too
            self._add_vertices(cells << shift)

    def _add_vertices(self, cells: Array) -> None:
        tree, before, done = self.surface.tree, int(self.vertices.used[0]), 0
        reserve(len(tree.children), self.vertices.lattice, extra=1)
        while (done := add_vertices(tree, self.vertices, cells, done, self.shape.sparse_levels)) < len(cells):
            self.vertices = with_more_capacity(self.vertices)
        if self.config.start == "geometry":
            seed(
                tree, self.vertices, before, int(self.vertices.used[0]), self.config.resolution, are_new=True
            )
            seed_from_leaves(tree, self.vertices, cells, self.config.resolution)

    def _review(self) -> None:
        """Reseed those of the next `REVIEWED` vertices whose geometry has changed, so that all get a turn."""
        begin, end = self._reviewed, min(self._reviewed + REVIEWED, int(self.vertices.used[0]))
        seed(self.surface.tree, self.vertices, begin, end, self.config.resolution, are_new=False)
        self._reviewed = end % int(self.vertices.used[0])

    def _train(self, change: Change) -> None:
        """Train on one batch from this frame and the key frames. The first frames take several steps."""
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
        """The address of the compiled distance function, and the context to call it with."""
        return online_distance(), self._context()

    def gradient(self, points: Array) -> Array:
        """The exact gradient, (N, 3), at `points`, (N, 3) in metres in the world frame."""
        context = self._context()
        return online_gradients(context.ctypes.data, points)

    def _context(self) -> Array:
        return context_for(self.surface, self.shape, self.vertices.values, self.weights)

    @property
    def memory_bytes(self) -> int:
        """The bytes that the vertices, decoders, key frames and optimiser take."""
        arrays = sum(array.nbytes for array in (*self.vertices, self.weights))
        return arrays + self.key_frames.memory_bytes + self.trainer.memory_bytes

    def to_arrays(self) -> dict[str, Array]:
        """The model's arrays for a map file.

        Key frames and the optimiser's moments are left out. They build up again as frames arrive.
        """
        lattice, values, _, (used,) = self.vertices
        groups = self.surface.tree.counts[GROUPS]
        return {"lattice": lattice[:groups], "values": values[:used], "weights": self.weights}

    def load_arrays(self, arrays: dict[str, Array]) -> None:
        """Take the vertices and decoders from a file's `arrays`. Raises ValueError if they are invalid."""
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
