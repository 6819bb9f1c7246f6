"""Training samples along rays: the surface point, one just in front, one just behind, one in free space."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.octree import NONE, Octree, root_of, surfel_at
from simharness.mappers.oren.online.key_frames import Rays

PERTURBATION = (0.3, 0.9)  # in leaves: the paper's 0.03 to 0.09 m
MAX_REUSE = 5  # draws per stored ray, which matters only for tiny scans


class Batch(NamedTuple):
    points: Array
    """(4, R, 3), in leaves."""
    target: Array
    """(4, R) float32, in metres: distance to the nearest surface, negative behind."""
    floor: Array
    """(2, R) float32, in metres: the least |distance| of the perturbed samples."""


def draw_batch(tree: Octree, frames: list[Rays], config: OrenConfig, rng: np.random.Generator) -> Batch:
    """Targets are the distances to the batch's own surface points."""
    from scipy.spatial import KDTree

    share = min(-(-config.rays // len(frames)), MAX_REUSE * max(len(frame.ends) for frame in frames))
    picks = (rng.random((len(frames), share)) * [[len(frame.ends)] for frame in frames]).astype(int)
    ends = np.concatenate([frame.ends[rows] for frame, rows in zip(frames, picks, strict=True)])
    origins = np.repeat([frame.origin for frame in frames], share, axis=0)
    points = _along_rays(tree, origins, ends, rng.random((len(ends), 3)), config.carve)
    target = KDTree(points[0]).query(points)[0]
    floor = np.full_like(target[1:3], PERTURBATION[0])
    target[2] *= -1
    return Batch(points, *((array * config.resolution).astype(np.float32) for array in (target, floor)))


@kernel
def _along_rays(tree: Octree, origins: Array, ends: Array, draws: Array, skip_carved: bool) -> Array:
    """(4, R, 3) samples of the rays that lie in the tree and, if asked, whose surface is still there."""
    points = np.empty((4, len(ends), 3))
    count, low, high = 0, PERTURBATION[0], PERTURBATION[1]
    for ray in range(len(ends)):
        x, y, z = np.float64(ends[ray, 0]), np.float64(ends[ray, 1]), np.float64(ends[ray, 2])
        if (
            skip_carved
            and surfel_at(tree.roots, tree.children, math.floor(x), math.floor(y), math.floor(z)) == NONE
        ):
            continue
        dx, dy, dz = origins[ray, 0] - x, origins[ray, 1] - y, origins[ray, 2] - z
        length = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-9
        front, behind = low + (high - low) * draws[ray, 0], low + (high - low) * draws[ray, 1]
        usable = length > high
        for kind, back in enumerate((0.0, front, -behind, high + (length - high) * draws[ray, 2])):
            a, b, c = x + dx * back / length, y + dy * back / length, z + dz * back / length
            points[kind, count, 0], points[kind, count, 1], points[kind, count, 2] = a, b, c
            usable &= root_of(tree.roots, math.floor(a), math.floor(b), math.floor(c)) != NONE
        count += usable
    return np.ascontiguousarray(points[:, :count])
