"""A run's map.npz: the mapper's own file, with the space that the sensor saw added to it."""

import shutil
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.paths import atomic_path
from simharness.core.seen import SeenSpace
from simharness.mappers import Mapper
from simharness.mappers.base import PluginMapper
from simharness.mappers.loading import SEEN_ARRAYS, load_seen
from simharness.mappers.realigned import Realigned
from simharness.mappers.samples import Samples
from simharness.mappers.saved import Saved
from simharness.mappers.storage import add_arrays
from simharness.tasks.experiment import Experiment
from simharness.tasks.outcome import Outcome
from simharness.worlds.world import World

AROUND_TRACK_M = 5.0  # how much of a plug-in's map of a recording is kept


def save_map(outcome: Outcome, experiment: Experiment, path: Path) -> None:
    """Write the map and the seen space of an `outcome` to `path`.

    A plug-in's map is stored as samples of its distance, in a box that depends on the `experiment`.
    """
    mapper = outcome.built_mapper
    with atomic_path(path) as draft:
        if isinstance(mapper, Saved):
            shutil.copyfile(mapper.path, draft)
            return
        if isinstance(mapper.inner if isinstance(mapper, Realigned) else mapper, PluginMapper):
            mapper = Samples.of(mapper, _kept_box(outcome, experiment))
        mapper.save(draft)
        if (seen := outcome.seen) is not None:
            values = seen.bounds, np.array(float(seen.resolution)), np.packbits(seen.cells)
            add_arrays(draft, dict(zip(SEEN_ARRAYS, values, strict=True)))


def stored_seen(mapper: Mapper) -> SeenSpace | None:
    """Return the seen space in the file of a saved `mapper`, or None for any other mapper."""
    return load_seen(mapper.path) if isinstance(mapper, Saved) else None


def _kept_box(outcome: Outcome, experiment: Experiment) -> Array:
    if isinstance(experiment.source, World):
        return experiment.source.bounds if outcome.seen is None else outcome.seen.bounds
    track = np.zeros((1, 3)) if outcome.survey is None else outcome.survey
    return np.stack([track.min(axis=0) - AROUND_TRACK_M, track.max(axis=0) + AROUND_TRACK_M])
