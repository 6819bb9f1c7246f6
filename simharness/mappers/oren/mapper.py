"""The OREN mapper: the steps taken for each frame, and the queries."""

import dataclasses
import inspect
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simharness.core import second_core
from simharness.core.arrays import Array, as_point, as_points
from simharness.core.errors import InputError
from simharness.core.field import NativeField
from simharness.core.handle import FieldHandle
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.core.view import View, view_of
from simharness.mappers.base import Mapper, require_scan
from simharness.mappers.denoise import denoise
from simharness.mappers.oren.archive import from_arrays, to_arrays
from simharness.mappers.oren.carving import carve
from simharness.mappers.oren.config import PAPER_RECIPE, OrenConfig
from simharness.mappers.oren.fitting import refit
from simharness.mappers.oren.fusion import FrameLeaves, bin_points, fuse
from simharness.mappers.oren.inference import context_for, oren_distance, outside_gradients
from simharness.mappers.oren.key_frames import REPLAYED, KeyFrames, Rays
from simharness.mappers.oren.octree import GROUPS, NONE, SURFELS, empty_octree, with_room
from simharness.mappers.oren.sampling import draw_batch
from simharness.mappers.oren.seeding import reseed
from simharness.mappers.oren.splitting import split_where_wrong
from simharness.mappers.oren.transfer import gather
from simharness.mappers.oren.weights import SIZE, initial_weights
from simharness.mappers.storage import stored, write_map

if TYPE_CHECKING:
    from simharness.mappers.oren.training import Lesson, Trainer

MAX_TRAVEL_LEAVES = 200_000  # from the first scan; float32 then still resolves a fiftieth of a leaf
# Puts the first scan mid-root, and keeps walls at round coordinates off the faces between leaves.
ANCHOR_OFFSET_LEAVES = -64.37
NO_SURFELS = np.empty(0, np.int32)
SAME_VIEW, SPLIT_EVERY = 0.4, 4  # within this many metres or radians, octants are checked only now and then


class _Change(NamedTuple):
    """What one frame did to the surfels."""

    points: Array
    surfels: Array
    """Those that the points fell in."""
    view: View
    changed: Array
    moves: Array


class Oren(Mapper, NativeField):
    """Takes the options of `OrenConfig`. Queries from another thread wait for `integrate`."""

    recipe: ClassVar[dict[str, Any]] = {}

    def __init__(self, *, seed: int = 0, **options: Any) -> None:
        known = [option.name for option in dataclasses.fields(OrenConfig)]
        for name in options.keys() - known:
            raise unknown_name("OREN option", name, known)
        self.config = OrenConfig(**{**self.recipe, **options})
        self._rng = np.random.default_rng(seed)
        self.tree = empty_octree()
        self.weights = initial_weights(self._rng, silent_residual=self.config.seeded)
        self.anchor = np.zeros(3)
        self.frames = 0
        self._key_frames = KeyFrames(self._rng)
        self._lesson: Lesson | None = None
        self._split_from: Array | None = None
        self._lock = threading.RLock()

    def integrate(self, scan: Scan) -> None:
        require_scan(scan)
        with self._lock:
            sensor, lesson = self._place(scan), self._lesson
            with second_core.executor() as beside:
                added = beside.submit(self._add_surface, scan, sensor)
                slopes = lesson and self._trainer.differentiate(lesson)
                change = added.result()
                if lesson and slopes:
                    self._trainer.descend(self.tree, lesson, *slopes)
                if self.config.seeded:
                    reseed(self.tree, change.changed, change.moves, beside)
                    self._split(change.view, scan.pose)
            self._lesson = self._train(change.points, sensor, change.surfels) if len(change.points) else None
            self.frames += 1

    @cached_property
    def _trainer(self) -> "Trainer":
        from simharness.mappers.oren.training import Trainer  # loads torch, which a saved map does not need

        return Trainer(self.config, self.weights)

    def _add_surface(self, scan: Scan, sensor: Array) -> _Change:
        config = self.config
        scan, noise = denoise(scan) if config.denoise else (scan, 0.0)
        view = view_of(scan, self.anchor, config.resolution)
        leaves = self._fuse(scan, sensor, noise)
        removed = (
            carve(self.tree, view, self.frames, config.resolution, noise) if config.carve else NO_SURFELS
        )
        changed, moves = refit(self.tree, leaves)
        moves = np.concatenate([moves, np.zeros(len(removed))])
        return _Change(scan.world_points, leaves.surfels, view, np.concatenate([changed, removed]), moves)

    def _place(self, scan: Scan) -> Array:
        """The sensor's position in leaves."""
        resolution = self.config.resolution
        if self.frames == 0:
            self.anchor = (np.round(scan.origin / resolution) + ANCHOR_OFFSET_LEAVES) * resolution
        sensor = self._in_leaves(scan.origin)
        if np.abs(sensor).max() > MAX_TRAVEL_LEAVES:
            raise InputError(
                f"a scan is past the limit of {MAX_TRAVEL_LEAVES * resolution:g} m from the first one"
            )
        return sensor

    def _in_leaves(self, points: Array) -> Array:
        return (points - self.anchor) / self.config.resolution

    def _fuse(self, scan: Scan, sensor: Array, noise: float) -> FrameLeaves:
        config = self.config
        leaves = bin_points(scan.world_points, self.anchor, config.resolution)
        settings = noise * config.resolution, config.min_points, 8 - config.semi_sparse_layers
        done = 0
        while (done := fuse(self.tree, leaves, done, sensor, *settings)) < len(leaves.cells):
            self.tree = with_room(self.tree)
        return leaves

    def _split(self, view: View, pose: Array) -> None:
        config, last = self.config, self._split_from
        if last is not None and np.abs(pose - last).max() < SAME_VIEW and self.frames % SPLIT_EVERY:
            return
        self._split_from = pose
        settings = config.resolution, config.gradient_gain, config.split_tolerance / config.resolution
        while config.split_tolerance and not split_where_wrong(self.tree, view, *settings):
            self.tree = with_room(self.tree)

    def _train(self, points: Array, sensor: Array, surfels: Array) -> "Lesson | None":
        """Take this frame's steps. With `overlap`, the last is returned unfinished."""
        config, trainer, lesson = self.config, self._trainer, None
        wanted = max(256, 2 * config.rays // (REPLAYED + 1))
        kept = self._rng.integers(len(points), size=min(wanted, len(points)))
        rays = Rays(sensor, self._in_leaves(points[kept]).astype(np.float32))
        for steps_left in reversed(range(config.first_frame_steps if self.frames < 3 else 1)):
            batch = draw_batch(
                self.tree, [rays, *self._key_frames.pick(trainer.steps + 1)], config, self._rng
            )
            lesson = trainer.prepare(self.tree, batch) if batch.target.size else None
            if lesson is not None and (steps_left or not config.overlap):
                trainer.descend(self.tree, lesson, *trainer.differentiate(lesson))
                lesson = None
        self._key_frames.offer(rays, surfels, int(self.tree.counts[SURFELS]))
        return lesson

    def _native(self) -> tuple[int, Array]:
        return oren_distance(), context_for(self.tree, self.weights, self.anchor, self.config)

    @contextmanager
    def compiled(self, resolution: float = 0.1) -> Iterator[FieldHandle]:
        with self._lock, super().compiled(resolution) as handle:
            yield handle

    def gradient(self, points: ArrayLike) -> Array:
        """The model's exact gradient."""
        from simharness.mappers.oren.decoders import final_gradient

        config, points = self.config, as_points(points)
        gradients = np.empty_like(points)
        with self._lock:
            for first in range(0, len(points), 65_536):
                part, out = self._in_leaves(points[first : first + 65_536]), gradients[first : first + 65_536]
                jets, inside = gather(self.tree, part, config.interpolation)
                out[:] = (
                    final_gradient(self.weights, jets, config.fade_distance)
                    if config.residual
                    else jets[:, 0, 1:]
                )
                outside_gradients(self.tree, part, np.flatnonzero(~inside), out)
        return gradients

    @property
    def extent(self) -> Array | None:
        with self._lock:
            boxes = self.tree.boxes[self.tree.roots[self.tree.roots[:, 3] != NONE, 3]]
        if not self.tree.counts[GROUPS]:
            return None
        corners = np.stack([boxes[:, :3].min(axis=0) - 2, boxes[:, 3:6].max(axis=0) + 2])
        return self.anchor + corners.astype(np.float64) * self.config.resolution

    @property
    def memory_bytes(self) -> int:
        arrays = sum(array.nbytes for array in (*self.tree, self.weights))
        return (
            arrays
            + self._key_frames.memory_bytes
            + (self._trainer.memory_bytes if "_trainer" in vars(self) else 0)
        )

    def save(self, path: str | Path) -> None:
        """Key frames and the optimiser's moments are left out; they build up again as frames arrive."""
        with self._lock:
            options = dataclasses.asdict(self.config) | {"device": "cpu"}
            settings = {"options": options, "anchor": self.anchor.tolist(), "frames": self.frames}
            arrays = to_arrays(self.tree) | {"weights": self.weights}
            write_map(path, "oren", settings, arrays, compress=False)  # deflating takes seconds to halve it


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> Oren:
    """An opened map gives the same distances, and can go on learning."""
    mapper = Oren(**settings["options"])
    mapper.anchor, mapper.frames = as_point(settings["anchor"], name="anchor"), int(settings["frames"])
    mapper.weights, mapper.tree = stored(arrays, "weights", np.float32, SIZE), from_arrays(arrays)
    return mapper


class OrenPaper(Oren):
    """The published recipe."""

    recipe = PAPER_RECIPE

    def __init__(self, *, seed: int = 0, **options: Any) -> None:
        super().__init__(seed=seed, **options)
        if self.config.device == "cpu":
            _warn_of_slowness()


@cache
def _warn_of_slowness() -> None:
    logging.getLogger(__name__).warning(
        "oren_paper is the published recipe, made for a GPU: on a CPU it is slow, far from real time. "
        "Shorten the survey with task.survey_s, or use mapper=oren."
    )


def _publish_options(mapper: type[Oren]) -> None:
    """Show the options and the recipe's defaults in the signature, for `help` and for the runner."""
    parameters = list(inspect.signature(mapper.__init__).parameters.values())[:2]
    for name, option in inspect.signature(OrenConfig).parameters.items():
        parameters.append(
            option.replace(kind=option.KEYWORD_ONLY, default=mapper.recipe.get(name, option.default))
        )
    mapper.__init__.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]


_publish_options(Oren)
_publish_options(OrenPaper)
