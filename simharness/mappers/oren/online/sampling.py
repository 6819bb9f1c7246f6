"""Training samples along rays: the surface point, one just in front, one just behind, one in free space."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, kernel
from simharness.core.vectors import dot, vector_at
from simharness.mappers.oren.octree import NONE, root_of, surfel_at
from simharness.mappers.oren.online.key_frames import Frame
from simharness.mappers.oren.online.losses import FREE, PERTURBATION_M, SURFACE
from simharness.mappers.oren.online.targets import targets_for
from simharness.mappers.oren.surface import Surface

NEAREST_SAMPLE_M = 0.1  # of depth from the sensor
MIN_DEPTH_M = NEAREST_SAMPLE_M + 3 * PERTURBATION_M
INDEX_BITS, AXIS_BITS = 21, 14  # of a key for sorting


class Batch(NamedTuple):
    """Four kinds of sample from an even number R of rays. Neighbours in space are neighbours in each row."""

    points: Array
    """(4, R, 3), in leaves. The free samples are ordered by themselves, apart from their rays."""
    targets: Array
    """(4, R) float32: the unsigned distance to the nearest surface, in metres."""


def draw_batch(surface: Surface, frames: list[Frame], rng: np.random.Generator) -> Batch:
    """The configured number of rays, shared evenly among `frames`, less those that lie outside the tree."""
    config, tree, first = surface.config, surface.tree, 0
    points = np.empty((4, config.rays + config.rays % 2 if frames else 0, 3))
    for number, frame in enumerate(frames):
        pose = np.column_stack([frame.pose[:3, :3] / config.resolution, surface.in_leaves(frame.pose[:3, 3])])
        hits = _draw_hits(frame, len(range(number, points.shape[1], len(frames))), rng)
        depths, directions = frame.unit * frame.depths[hits], frame.directions.take(hits, axis=0)
        _along_rays(pose.ravel(), depths, directions.ravel(), rng.random((len(hits), 3)), points, first)
        first += len(hits)
    rays = np.flatnonzero(_usable(tree.roots, tree.children, points, config.carve))
    on_surface, free = (
        np.sort(_morton_keys(points[kind], rays[len(rays) % 2 :])) for kind in (SURFACE, FREE)
    )
    points = _reordered(points, on_surface, free)
    return Batch(points, targets_for(surface, points))


def _draw_hits(frame: Frame, count: int, rng: np.random.Generator) -> Array:
    """Uniformly, and with replacement."""
    hits = np.empty(0, np.int64)
    while len(hits) < count:
        pixels = rng.integers(len(frame.depths), size=count)
        hits = np.concatenate([hits, pixels[frame.depths[pixels] > 0]])
    return hits[:count]


@kernel
def _along_rays(
    pose: Array, depths: Array, directions: Array, draws: Array, points: Array, first: int
) -> None:
    """Write the samples of a frame's rays to `points` from column `first` on. Its `pose` leads to leaves."""
    for ray in range(len(depths)):
        depth, direction = depths[ray], vector_at(directions, 3 * ray)
        dx, dy = dot(vector_at(pose, 0), direction), dot(vector_at(pose, 4), direction)
        dz = dot(vector_at(pose, 8), direction)
        front, behind = PERTURBATION_M * (1 + 2 * draws[ray, 0]), PERTURBATION_M * (1 + 2 * draws[ray, 1])
        free = NEAREST_SAMPLE_M + (depth - MIN_DEPTH_M) * draws[ray, 2]
        for kind, along in enumerate((depth, depth - front, depth + behind, free)):
            points[kind, first + ray, 0] = pose[3] + along * dx
            points[kind, first + ray, 1] = pose[7] + along * dy
            points[kind, first + ray, 2] = pose[11] + along * dz


@kernel
def _usable(roots: Array, children: Array, points: Array, skip_carved: bool) -> Array:
    """Which rays lie in the tree and, if asked, end on a surface that has not been carved away."""
    usable = np.ones(points.shape[1], np.bool_)
    for kind in range(4):
        for ray in range(len(usable)):
            i, j = math.floor(points[kind, ray, 0]), math.floor(points[kind, ray, 1])
            k = math.floor(points[kind, ray, 2])
            if kind == SURFACE and skip_carved:
                usable[ray] &= surfel_at(roots, children, i, j, k) != NONE
            else:
                usable[ray] &= root_of(roots, i, j, k) != NONE
    return usable


@inlined
def _spread(coordinate: float) -> int:
    """The low bits of a coordinate's cell, with two zeros after each."""
    bits = math.floor(coordinate) & (1 << AXIS_BITS) - 1
    bits = (bits | bits << 16) & 0xFF0000FF
    bits = (bits | bits << 8) & 0xF00F00F00F
    bits = (bits | bits << 4) & 0xC30C30C30C3
    return (bits | bits << 2) & 0x9249249249


@kernel
def _morton_keys(points: Array, rays: Array) -> Array:
    """For each of `rays`, its point's place along a Morton curve, above its own number."""
    keys = np.empty(len(rays), np.int64)
    for n, ray in enumerate(rays):
        code = _spread(points[ray, 0]) << 2 | _spread(points[ray, 1]) << 1 | _spread(points[ray, 2])
        keys[n] = code << INDEX_BITS | ray
    return keys


@kernel
def _reordered(points: Array, on_surface: Array, free: Array) -> Array:
    """The samples in the order of those sorted keys."""
    ordered = np.empty((4, len(free), 3))
    for kind in range(4):
        for n, key in enumerate(free if kind == FREE else on_surface):
            for axis in range(3):
                ordered[kind, n, axis] = points[kind, key & (1 << INDEX_BITS) - 1, axis]
    return ordered
