"""Whether a link's visual geometry differs much from its collision geometry."""

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.geometry.shape import Shape

SAMPLES = 1500
APART_M = 0.25
APART_SHARE = 0.15


def differ(first: Shape, second: Shape) -> bool:
    """Return whether over `APART_SHARE` of the surface of `first` or `second` is far from the other's.

    Both must be in metres and have faces.
    """
    from scipy.spatial import KDTree

    samples = _sampled(first), _sampled(second)
    for (points, _), (others, spacing) in (samples, samples[::-1]):
        if not len(points) or not len(others):
            return len(points) != len(others)
        if np.mean(KDTree(others).query(points)[0] > APART_M + spacing) > APART_SHARE:
            return True
    return False


def _sampled(shape: Shape) -> tuple[Array, float]:
    """Points spread evenly over it, and about how far apart they lie."""
    corners, rng = shape.vertices[shape.faces], np.random.default_rng(0)
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    areas = np.where(np.isfinite(areas), areas, 0)
    if not areas.any():
        return np.empty((0, 3)), 0.0
    chosen = corners[rng.choice(len(areas), SAMPLES, p=areas / areas.sum())]
    return np.einsum("ni,nij->nj", rng.dirichlet(np.ones(3), SAMPLES), chosen), (areas.sum() / SAMPLES) ** 0.5
