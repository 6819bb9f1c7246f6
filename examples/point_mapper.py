"""A mapper plug-in in NumPy alone: one point per cell, and the distance to the nearest, up to a metre."""

import numpy as np

from simharness import mappers

AROUND = np.indices((3, 3, 3)).reshape(3, -1).T - 1


@mappers.register("points")
class PointMapper:
    max_distance = 1.0  # the field is truncated there

    def __init__(self, resolution: float = 0.1) -> None:
        self.resolution = resolution
        self.cubes = {}  # a cube of one metre -> {cell: the first point seen in it}

    def integrate(self, scan):
        cells = np.floor(scan.world_points / self.resolution).astype(int)
        _, first = np.unique(cells @ [1, 1 << 20, 1 << 40], return_index=True)
        for cell, point in zip(cells[first].tolist(), scan.world_points[first].tolist(), strict=True):
            self.cubes.setdefault(tuple(x // 1 for x in point), {}).setdefault(tuple(cell), point)

    def distance(self, points):
        """(N, 3) world points to (N,) metres."""
        distances = np.ones(len(points))
        cubes, member = np.unique(np.floor(points), axis=0, return_inverse=True)
        for index, cube in enumerate(cubes):
            near = [p for key in (cube + AROUND).tolist() for p in self.cubes.get(tuple(key), {}).values()]
            if near:
                a, b = points[member == index] - cube, np.array(near) - cube
                squared = (a * a).sum(axis=1) + ((b * b).sum(axis=1) - 2 * a @ b.T).min(axis=1)
                distances[member == index] = np.sqrt(np.clip(squared, 0, 1))
        return distances


if __name__ == "__main__":
    print(mappers.check_mapper("points") or "no problems")
