"""What a forward-looking camera sees of the reachable space from each roadmap station and heading."""

import numpy as np
from scipy.spatial import KDTree

from simharness.core.arrays import Array
from simharness.worlds.embree import embree_scene

TARGETS = 4_000
HEADINGS = 16
# A little inside the default camera's 87° × 71° and 8 m, since the flight only approximates the tour.
RANGE_M = 7.0
HALF_WIDTH, HALF_HEIGHT = np.radians(40.0), np.radians(30.0)
SIDES = 4
EXTRA_SIDE_WORTH = 0.15  # of seeing a target at all


class Coverage:
    """The visibility of sample points from the stations of a roadmap.

    A view is a set of bits in an integer, with one bit for each target and each side that it is seen from.

    Args:
        vertices: The mesh's vertices, (V, 3) in metres.
        faces: Its triangles, (F, 3).
        stations: The camera positions, (S, 3).
        targets: Samples of the reachable space, (T, 3).
    """

    def __init__(self, vertices: Array, faces: Array, stations: Array, targets: Array) -> None:
        self.count = len(targets)
        pairs = KDTree(stations).sparse_distance_matrix(KDTree(targets), RANGE_M, output_type="ndarray")
        pairs = np.sort(pairs[pairs["v"] > 0], order=["i", "j"])
        rays = targets[pairs["j"]] - stations[pairs["i"]]
        level = np.abs(rays[:, 2]) <= pairs["v"] * np.sin(HALF_HEIGHT)
        pairs, rays = pairs[level], rays[level]
        clear = cast_rays(vertices, faces, stations[pairs["i"]], rays) > 1
        pairs, rays = pairs[clear], rays[clear]
        self._bearings = np.arctan2(rays[:, 1], rays[:, 0])
        sides = np.round(self._bearings / (2 * np.pi) * SIDES).astype(np.int64) % SIDES
        self._bits = sides * self.count + pairs["j"]
        self._first = np.searchsorted(pairs["i"], np.arange(len(stations) + 1))
        self._views: dict[tuple[int, int], int] = {}

    def view(self, station: int, yaw: float) -> int:
        """Return the view from the `station` with this index, facing `yaw` radians."""
        key = station, round(yaw / (2 * np.pi) * HEADINGS) % HEADINGS
        if key not in self._views:
            rays = slice(self._first[station], self._first[station + 1])
            ahead = np.cos(self._bearings[rays] - key[1] * 2 * np.pi / HEADINGS) >= np.cos(HALF_WIDTH)
            bits = np.zeros(SIDES * self.count, bool)
            bits[self._bits[rays][ahead]] = True
            self._views[key] = int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")
        return self._views[key]

    def score(self, views: int) -> float:
        """Return the fraction of the targets in the union `views`, plus a little for each
        further side seen.
        """
        any_side = 0
        for side in range(SIDES):
            any_side |= views >> (side * self.count)
        seen = (any_side & ((1 << self.count) - 1)).bit_count()
        return (seen + EXTRA_SIDE_WORTH * (views.bit_count() - seen)) / self.count


def cast_rays(vertices: Array, faces: Array, origins: Array, rays: Array) -> Array:
    """Cast (N, 3) `rays` from (N, 3) `origins` at the mesh of `vertices` and `faces`.

    Returns:
        How many times its own length each ray runs before it hits, (N,). That is huge if it never does.
    """
    centre = vertices.mean(axis=0)  # Embree works in single precision
    scene = embree_scene(vertices - centre, faces)
    return scene.run((origins - centre).astype(np.float32), rays.astype(np.float32), query="DISTANCE")
