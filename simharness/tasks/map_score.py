"""Scoring a map against the truth. What is scored depends on the frames alone, never on the mapper."""

import time
from collections.abc import Callable

import numpy as np

from simharness import metrics
from simharness.core import second_core
from simharness.core.arrays import Array, grown
from simharness.core.field import Field
from simharness.core.isosurface import nodes_near_surface
from simharness.core.jit import kernel
from simharness.core.scan import Scan
from simharness.core.seen import MAX_CELLS, SeenSpace
from simharness.mappers.realigned import Realigned
from simharness.metrics.mapping import at_most
from simharness.metrics.zero_level import THRESHOLDS, across, onto_zero_level
from simharness.tasks.both_cores import OnBothCores, in_halves
from simharness.tasks.experiment import Advance
from simharness.tasks.ground_truth import Site
from simharness.worlds.world import World

BEYOND_BOUNDS_M = 0.9  # flight bounds stop short of walls and floors, which should be scored too
OVERLAP_M = 0.3  # points are matched this far outside the scored region, so that its edge is no obstacle
TILE_M = 4.0
SCORED_VOLUME_M3 = 3000.0  # in a larger world, surfaces are scored in a fixed random share of the tiles
LATTICE_M = 0.07
SDF_POINTS = 100_000
FINE_POINTS = 50_000  # of each surface, for F1 at small thresholds
OFF_SURFACE = np.array([3.1e-4, 5.3e-4, 7.9e-4])  # along no usual face, so the gradient there is the normal
SAMPLED_FROM_M = 0.1  # at a smaller threshold, the spacing of two sets of samples would count against a map
SHARES = ("map/precision", "map/recall", "map/f1")
QUERY_BATCH = 10_000
BESIDE = 0.15 * np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])


def new_seen_space(world: World | Site) -> SeenSpace:
    """Return an empty seen space for a `world`, with cells of 0.1 m, or coarser if those would not fit."""
    box = world.bounds + np.array([[-1.0], [1.0]]) * BEYOND_BOUNDS_M
    fitting = (cell for cell in (0.1, 0.2, 0.3) if np.prod(np.ptp(box, axis=0) / cell + 10) <= MAX_CELLS)
    return SeenSpace(box, next(fitting, 0.4))


class MapScorer:
    """Gathers the free space and the true surface that noise-free frames saw, and scores a map there.

    Args:
        world: The ground truth.
        threshold_m: A further distance at which to score the surface, in metres.
        volume_m3: In a larger world than this, surfaces are scored in a fixed random fraction of its columns.
    """

    def __init__(
        self, world: World | Site, threshold_m: float | None = None, volume_m3: float = SCORED_VOLUME_M3
    ) -> None:
        self.world, self.seen, self._threshold = world, new_seen_space(world), threshold_m
        self._box = self.seen.bounds + np.array([[OVERLAP_M], [-OVERLAP_M]])
        size = np.ptp(self._box, axis=0)
        self._tiles = np.zeros(np.ceil(size[:2] / TILE_M).astype(int), bool)
        share = min(volume_m3 / size.prod(), 1)
        order = np.random.default_rng(0).permutation(self._tiles.size)
        self._tiles.flat[order[: max(round(share * self._tiles.size), 1)]] = True
        self._columns = np.zeros(self.seen.cells.shape[:2], bool)
        for box in self._tile_boxes():
            (i, j, _), (k, m, _) = np.maximum(self.seen.indices(box), 0)
            self._columns[i : k + 1, j : m + 1] = True
        self._surface = _Thinned(self.seen, self._columns)

    def add(self, exact: Scan, see: bool = True) -> None:
        """Add the noise-free scan `exact`. If `see` is False, the caller adds it to `seen` itself."""
        if see:
            self.seen.integrate(exact)
        self._surface.add(exact.world_points)

    @property
    def surface_points(self) -> Array:
        """The true surface seen, evenly thinned."""
        return self._surface.points

    def move_hits(self, move: Callable[[Array], Array]) -> None:
        """Replace the hits so far, (N, 3), with what `move` makes of them."""
        hits, self._surface = self._surface.points, _Thinned(self.seen, self._columns)
        self._surface.add(move(hits))

    def score(self, mapper: Field, advance: Advance = lambda share: None) -> dict[str, float]:
        """Return the `map/` metrics of a `mapper`. `advance` is told each fraction of the work
        as it is done.
        """
        points = self.free_points()
        distances, scores = timed_distances(mapper, points)  # first, before a lazy map has done its work
        with second_core.executor() as beside:
            truth = beside.submit(self.world.closest, points)
            gradients, (true, closest) = mapper.gradient(points), truth.result()
        # A map may mark the unknown with any large value: one past `farthest`, which no true distance is.
        farthest = float(np.linalg.norm(np.ptp(self._box, axis=0)) + true.max(initial=0))
        field = OnBothCores(mapper)
        field.max_distance = min(mapper.max_distance, farthest)
        scores |= metrics.sdf_metrics(distances, true, gradients, points - closest)
        scores |= metrics.coverage_metrics(distances - true, field.knows(distances))
        advance(0.1)
        mapped = self._mapped_surface(field, lambda share: advance(0.7 * share))
        with second_core.executor() as beside:
            sampled = beside.submit(self._sampled_scores, mapped)
            fine = self._fine_scores(field, mapped)
        advance(0.2)
        return sampled.result() | fine | scores

    def _sampled_scores(self, mapped: Array) -> dict[str, float]:
        scores = metrics.surface_metrics(mapped, self._surface.points, scored=self._scored)
        if self._threshold and self._threshold >= SAMPLED_FROM_M:
            at = metrics.surface_metrics(mapped, self._surface.points, self._threshold, self._scored)
            scores |= {f"{name}_at_threshold": at[name] for name in SHARES if name in at}
        return scores

    def _fine_scores(self, field: Field, mapped: Array) -> dict[str, float]:
        """Score at small thresholds, measuring each sample against the other surface so that spacing is no
        error.
        """
        mapped, true = (
            at_most(each[self._scored(each)], FINE_POINTS) for each in (mapped, self._surface.points)
        )
        ends, left = onto_zero_level(field, true)
        normals = self.world.field.gradient(true + OFF_SURFACE)
        to_truth = self.world.distance(onto_zero_level(field, mapped)[0])
        thresholds = dict(THRESHOLDS)
        if self._threshold and self._threshold < SAMPLED_FROM_M:
            thresholds["at_threshold"] = self._threshold
        return metrics.fine_surface_metrics(to_truth, across(ends - true, normals) + left, thresholds)

    def _tile_boxes(self) -> Array:
        """Return the boxes of the scored tiles with their overlap, (T, 2, 3)."""
        boxes = np.tile(self._box, (self._tiles.sum(), 1, 1))
        boxes[:, 0, :2] += np.argwhere(self._tiles) * TILE_M
        boxes[:, 1, :2] = np.minimum(boxes[:, 0, :2] + TILE_M, self._box[1, :2])
        return boxes + np.array([[-OVERLAP_M], [OVERLAP_M]])

    def _scored(self, points: Array) -> Array:
        inside = ((points >= self._box[0]) & (points < self._box[1])).all(axis=1)
        inside[inside] = self._tiles[tuple(((points[inside, :2] - self._box[0, :2]) // TILE_M).astype(int).T)]
        return inside

    def _mapped_surface(self, mapper: Field, advance: Advance) -> Array:
        """Lattice nodes moved onto the zero level. Unlike marching cubes, this suits unsigned maps too."""
        surface = _Thinned(self.seen, self._columns)
        for box in self._tile_boxes():
            nodes, distances = nodes_near_surface(mapper, LATTICE_M, box, 0.87 * LATTICE_M)
            if len(nodes):
                slopes = mapper.gradient(nodes * LATTICE_M)
                slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-9)
                surface.add(nodes * LATTICE_M - distances[:, None] * slopes)
            advance(1 / self._tiles.sum())
        return surface.points[beside_seen(self.seen, surface.points)]

    def free_points(self) -> Array:
        """Return free points, (N, 3), that are spread uniformly over the seen part of the flight bounds."""
        rng, (low, high) = np.random.default_rng(0), self.world.bounds
        first, last = self.seen.indices(self.world.bounds)
        cells = self.seen.cells[tuple(map(slice, first, last + 1))]
        counts = cells.sum(axis=(1, 2))
        draws = rng.multinomial(SDF_POINTS, counts / counts.sum()) if counts.any() else counts
        picks = [np.empty((0, 3), int)]
        for i in np.flatnonzero(draws):
            j, k = np.divmod(rng.choice(np.flatnonzero(cells[i]), draws[i]), cells.shape[2])
            picks.append(np.column_stack([np.full_like(j, i), j, k]))
        centres = self.seen.centres(first + np.concatenate(picks))
        points = np.clip(centres + rng.uniform(-0.5, 0.5, centres.shape) * self.seen.resolution, low, high)
        # Only a cell's centre was seen, so drop the points that a surface may separate from it.
        distances = in_halves(self.world.field.distance, points)
        moved = np.linalg.norm(points - centres, axis=1)
        near = distances <= moved
        near[near] = distances[near] + self.world.field.distance(centres[near]) <= moved[near]
        return points[~near & (distances > 0)]


def beside_seen(seen: SeenSpace, points: Array) -> Array:
    """Return which (N, 3) `points` lie in the `seen` space, or as near to it as a surface that
    was seen does.
    """
    is_beside = np.zeros(len(points), bool)
    for step in BESIDE:
        is_beside[~is_beside] = seen.contains(points[~is_beside] + step)
    return is_beside


def timed_distances(mapper: Field, points: Array) -> tuple[Array, dict[str, float]]:
    """Return the distances of a `mapper` at (N, 3) `points`, and the time per point as `map/query_us`.

    The points are queried in batches of `QUERY_BATCH`.
    """
    if isinstance(mapper, Realigned):  # our change of frame is not the mapper's cost
        return timed_distances(mapper.inner, mapper.moved(points))
    if not len(points):
        return np.empty(0), {}
    began = time.perf_counter()
    batches = [mapper.distance(points[at : at + QUERY_BATCH]) for at in range(0, len(points), QUERY_BATCH)]
    return np.concatenate(batches), {"map/query_us": 1e6 * (time.perf_counter() - began) / len(points)}


class _Thinned:
    """Keeps the first point in each eighth of a cell, so that area counts and not how often it was hit."""

    def __init__(self, grid: SeenSpace, columns: Array) -> None:
        self._geometry = grid.origin - grid.resolution / 2, 2 / grid.resolution, columns
        self._taken = np.zeros(grid.cells.shape, np.uint8)
        self._points, self._count = np.empty((0, 3)), 0

    @property
    def points(self) -> Array:
        return self._points[: self._count]

    def add(self, points: Array) -> None:
        self._points = grown(self._points, self._count + len(points))
        self._count = _keep_new(points, *self._geometry, self._taken, self._points, self._count)


@kernel
def _keep_new(
    points: Array, corner: Array, scale: float, columns: Array, taken: Array, kept: Array, count: int
) -> int:
    nx, ny, nz = taken.shape
    for n in range(len(points)):
        x, y = (points[n, 0] - corner[0]) * scale, (points[n, 1] - corner[1]) * scale
        z = (points[n, 2] - corner[2]) * scale
        if not (0 <= x < 2 * nx and 0 <= y < 2 * ny and 0 <= z < 2 * nz):
            continue
        i, j, k = int(x), int(y), int(z)
        bit = 1 << ((i & 1) << 2 | (j & 1) << 1 | k & 1)
        if columns[i >> 1, j >> 1] and not taken[i >> 1, j >> 1, k >> 1] & bit:
            taken[i >> 1, j >> 1, k >> 1] |= bit
            kept[count, 0], kept[count, 1], kept[count, 2] = points[n, 0], points[n, 1], points[n, 2]
            count += 1
    return count
