"""All that could be seen of a world from the space that a vehicle can reach, as random samples.

It does not depend on the sensor, so a narrow or short-sighted one cannot shrink what it is measured against.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from simharness.core.arrays import Array
from simharness.worlds.cache import cache_file, cached_arrays
from simharness.worlds.embree import embree_scene
from simharness.worlds.lattice import Lattice
from simharness.worlds.world import World

VIEW_RANGE_M = 10.0
LIFT_M = 0.05  # a point of the surface counts as seen when a ray passes this near in front of it
SKIN_M = 0.002  # a ray that leaves a surface starts this far off it
SURFACE_PER_M2, SURFACE_SAMPLES = 30, (20_000, 150_000)  # on both sides of each triangle
VOLUME_SAMPLES = 20_000
TRIES = 24  # lines of sight from a sample, before it is taken to be hidden


class Visible(NamedTuple):
    """Samples of what could be seen. Each set is uniform, so a fraction of it is one of area or of volume."""

    surface: Array
    """(N, 3) points on the mesh, inside the flight bounds or not."""
    normals: Array
    """(N, 3), towards the side from which each can be seen. A sheet has points on both sides."""
    volume: Array
    """(M, 3) free points inside the flight bounds."""


def visible(world: World, clearance: float) -> Visible:
    """Sample what has a line of sight to the part of a `world` that is reachable with `clearance` metres.

    A line of sight is at most `VIEW_RANGE_M` long. The result is cached.
    """
    path = cache_file("visibility", world, [clearance], ".npz")
    return Visible(*cached_arrays(path, Visible._fields, lambda: _sampled(world, clearance)))


def _sampled(world: World, clearance: float) -> Visible:
    rng, lines = np.random.default_rng(0), _LinesOfSight(world, clearance)
    surface, normals = _on_the_surface(world, rng)
    is_visible = lines.reaches(surface + SKIN_M * normals, normals, rng)
    volume = rng.uniform(world.bounds[0], world.bounds[1], (VOLUME_SAMPLES, 3))
    return Visible(surface[is_visible], normals[is_visible], volume[lines.reaches(volume, 0 * volume, rng)])


class _LinesOfSight:
    """Lines of sight to the nodes of a lattice that can be reached from the world's start."""

    def __init__(self, world: World, clearance: float) -> None:
        self._field, self._centre = world.field, world.bounds.mean(axis=0)
        self._scene = embree_scene(world.vertices - self._centre, world.faces)
        self._lattice = lattice = Lattice(world.fenced.field, world.bounds, clearance)
        if (node := lattice.node_near(world.start)) is None:  # too tight for the lattice
            self._nearest = np.broadcast_to(world.start, (*lattice.shape, 3))
            return
        is_cut_off = (lattice.regions != lattice.regions[node]).reshape(lattice.shape)
        cells = distance_transform_edt(is_cut_off, lattice.steps, return_distances=False, return_indices=True)
        self._nearest = lattice.points.reshape(*lattice.shape, 3)[tuple(cells)]

    def reaches(self, points: Array, normals: Array, rng: np.random.Generator) -> Array:
        """Return which (N, 3) points have a line of sight, trying the nearest node and then random ones in
        front.
        """
        is_visible = np.zeros(len(points), bool)
        pending = np.flatnonzero(np.linalg.norm(self._node_near(points) - points, axis=1) < VIEW_RANGE_M + 1)
        pending = pending[self._field.distance(points[pending]) > 0]
        for attempt in range(TRIES):
            aside = rng.normal(size=(len(pending), 3)) * rng.uniform(0, VIEW_RANGE_M / 2, (len(pending), 1))
            aside -= 2 * np.minimum(np.vecdot(aside, normals[pending]), 0)[:, None] * normals[pending]
            origins = points[pending]
            rays = self._node_near(origins + aside * bool(attempt)) - origins
            hits = self._scene.run(
                (origins - self._centre).astype(np.float32), rays.astype(np.float32), query="DISTANCE"
            )
            is_clear = (hits > 1) & (np.vecdot(rays, rays) <= VIEW_RANGE_M**2)
            is_clear &= np.vecdot(rays, normals[pending]) >= 0
            is_visible[pending[is_clear]], pending = True, pending[~is_clear]
        return is_visible

    def _node_near(self, points: Array) -> Array:
        lattice = self._lattice
        cells = np.clip((points - lattice.bounds[0]) // lattice.steps, 0, np.subtract(lattice.shape, 1))
        return np.asarray(self._nearest[tuple(cells.astype(int).T)])


def _on_the_surface(world: World, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points near enough to the bounds, and for each the normal of a random side."""
    box = world.bounds + np.array([[-VIEW_RANGE_M], [VIEW_RANGE_M]])
    corners = _near(world.vertices[world.faces], box)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)  # of both sides
    if not areas.any():
        return np.empty((0, 3)), np.empty((0, 3))
    count = int(np.clip(SURFACE_PER_M2 * areas.sum(), *SURFACE_SAMPLES))
    faces = rng.choice(len(areas), count, p=areas / areas.sum())
    points = np.einsum("nk,nkj->nj", rng.dirichlet(np.ones(3), count), corners[faces])
    return points, normals[faces] * (rng.choice([-1, 1], count) / areas[faces])[:, None]


def _near(corners: Array, box: Array) -> Array:
    """The (T, 3, 3) triangles near a box. A vast one, such as a ground plane, is first cut into quarters."""
    kept = []
    while len(corners):
        corners = corners[((corners.max(axis=1) >= box[0]) & (corners.min(axis=1) <= box[1])).all(axis=1)]
        is_vast = np.ptp(corners, axis=1).max(axis=1) > np.ptp(box, axis=0).max()
        kept.append(corners[~is_vast])
        vast = corners[is_vast]
        middles = (vast + np.roll(vast, -1, axis=1)) / 2
        outer = np.stack([vast, middles, np.roll(middles, 1, axis=1)], axis=2).reshape(-1, 3, 3)
        corners = np.concatenate([outer, middles])
    return np.concatenate(kept)
