"""Training examples: the decoder's inputs at points in a mapped scene, and the true distances there.

Lengths are in leaves.
"""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.seen import SeenSpace
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.seeded.decoder import SIZE
from simharness.mappers.oren.seeded.model import SeededModel
from simharness.mappers.oren.surface import Surface
from simharness.mappers.truth import Truth
from simharness.pretraining.scenes import BOUNDS, log_uniform, random_scene, random_sensor, random_views

RESOLUTIONS_M = (0.07, 0.16), (0.2, 0.45)  # each scene is mapped once in each range
HITS_PER_FRAME = 2000
STEP = 0.1  # slopes are measured over this


class Examples(NamedTuple):
    """N examples. Each is a pair of points that are `STEP` apart, so that it gives a slope as well."""

    features: Array
    """(N, 2, FEATURES): the decoder's inputs."""
    priors: Array
    """(N, 2): the interpolated distances."""
    truths: Array
    """(N, 2): the signed distances to the scene's mesh."""
    is_free: Array
    """(N,): true if drawn from the space seen to be free, and false if from around the surface seen."""


def joined(parts: list[Examples]) -> Examples:
    """The examples of all `parts`, in order."""
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def scene_examples(seed: int, count: int) -> Examples:
    """Map the random scene of this `seed` at two resolutions, and draw about `count` examples from each."""
    rng = np.random.default_rng(seed)
    truth, seen, hits = random_scene(rng), SeenSpace(BOUNDS), []
    configs = [OrenConfig(resolution=float(log_uniform(rng, *between))) for between in RESOLUTIONS_M]
    models = [SeededModel(config, Surface(config), np.zeros(SIZE, np.float32)) for config in configs]
    for frame in random_views(truth, random_sensor(rng), rng):
        for model in models:
            model.integrate(frame.scan)
        seen.integrate(frame.exact)
        hits.append(_by_area(frame.exact.world_points, frame.exact.origin, rng))
    free = rng.uniform(BOUNDS[0], BOUNDS[1], (20 * count, 3))
    free = free[seen.contains(free)][:count]
    free, surface = free[truth.distance(free) > 0][: count * 3 // 5], np.concatenate(hits)
    return joined(
        [_examples(model, truth, free, rng.choice(surface, count * 2 // 5), rng) for model in models]
    )


def _by_area(points: Array, origin: Array, rng: np.random.Generator) -> Array:
    """Subsample a frame's hits. Near surface has more hits than far, but should not have more examples."""
    points = points[rng.integers(len(points), size=HITS_PER_FRAME)] if len(points) else points
    return points[np.linalg.norm(points - origin, axis=1) ** 2 > rng.uniform(0, 6**2, len(points))]


def _examples(
    model: SeededModel, truth: Truth, free: Array, surface: Array, rng: np.random.Generator
) -> Examples:
    leaf = model.config.resolution
    beside = (
        surface + rng.normal(size=surface.shape) * leaf * log_uniform(rng, 0.1, 1.5, len(surface))[:, None]
    )
    points = np.concatenate([free, beside])
    steps = rng.normal(size=points.shape)
    steps *= STEP / np.linalg.norm(steps, axis=1, keepdims=True)
    priors, features = model.features(points, steps)
    truths = np.column_stack([truth.distance(points), truth.distance(points + steps * leaf)]) / leaf
    kept = np.isfinite(priors[:, 0])
    whole = features, priors, truths.astype(np.float32), np.arange(len(points)) < len(free)
    return Examples(*(array[kept] for array in whole))
