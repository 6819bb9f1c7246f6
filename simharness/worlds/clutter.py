"""A reference world with fewer or more obstacles than its own."""

from itertools import pairwise

import numpy as np

from simharness.core.arrays import Array
from simharness.mappers.truth import Truth
from simharness.worlds.generators import build
from simharness.worlds.generators.shapes import Shapes
from simharness.worlds.lattice import Lattice, cheapest_path, clearance_between, subdivided

MAX_CLUTTER = 10.0
PASSAGE_M = 0.45  # the clearance of the path that is kept from start to goal
CLEARING_M = 1.2  # kept around each of the two
BLOCKED_COST = 1e4  # metres of detour that are preferred to one through an obstacle
STEP_M = 0.1


def cluttered(name: str, layout: int, clutter: float, route: dict[str, Array]) -> tuple[Array, Array]:
    """Generate a reference world's mesh with a multiple of its obstacles.

    Raising the clutter only adds obstacles, but for the few that are left out to keep a path open.

    Args:
        name: The reference world.
        layout: The seed of its generator.
        clutter: The factor by which the number of obstacles is scaled.
        route: The world's own `bounds`, `start` and `goal`.

    Returns:
        Vertices in metres, (V, 3), and triangles, (F, 3).
    """
    shapes, extra = build(name, layout)
    own, rng = len(shapes.obstacles), np.random.default_rng([layout, 1])
    if clutter <= 1:
        return shapes.mesh(without=rng.permutation(own)[round(clutter * own) :])
    for _ in range(round((clutter - 1) * extra.per_clutter)):
        with shapes.obstacle():
            extra.add(rng)
    return with_a_way(shapes, np.arange(own, len(shapes.obstacles)), route)


def with_a_way(shapes: Shapes, added: Array, route: dict[str, Array]) -> tuple[Array, Array]:
    """Leave out as few obstacles as will open a path with `PASSAGE_M` of clearance.

    Args:
        shapes: The world's structure and its obstacles.
        added: The indices of the obstacles that may go, (N,).
        route: The flight's `bounds`, `start` and `goal`, and any `via` points for that path to pass.

    Returns:
        Vertices in metres, (V, 3), and triangles, (F, 3).
    """
    ends = np.stack([route["start"], route["goal"]])
    crowding = _within(shapes, added, ends, CLEARING_M)
    plain, full = Truth(*shapes.mesh(without=added), ends), Truth(*shapes.mesh(without=crowding), ends)
    lattice, stops = Lattice(plain, route["bounds"], PASSAGE_M), [ends[0], *route.get("via", []), ends[1]]
    path = np.vstack([_least_blocked_path(lattice, full, np.array(leg)) for leg in pairwise(stops)])
    tight = path[full.distance(path) < PASSAGE_M]
    return shapes.mesh(without=[*crowding, *_within(shapes, added, tight, PASSAGE_M)])


def _least_blocked_path(lattice: Lattice, full: Truth, ends: Array) -> Array:
    """Return closely spaced points on the path through `lattice` that meets the least of
    `full`'s obstacles.
    """
    distances, edges = full.distance(lattice.points), lattice.graph.tocoo()
    lengths = np.linalg.norm(lattice.points[edges.row] - lattice.points[edges.col], axis=1)
    clearance = clearance_between(distances[edges.row], distances[edges.col], lengths)
    edges.data = edges.data * (1 + BLOCKED_COST * np.maximum(PASSAGE_M - clearance, 0))
    first, last = (int(np.linalg.norm(lattice.points - end, axis=1).argmin()) for end in ends)
    return subdivided(
        np.vstack([ends[0], lattice.points[cheapest_path(edges, first, last)], ends[1]]), STEP_M
    )


def _within(shapes: Shapes, obstacles: Array, points: Array, reach: float) -> list[int]:
    """Those of `obstacles` that come within `reach` of any of `points`."""
    found = []
    for obstacle in obstacles:
        vertices, faces = shapes.obstacle_mesh(obstacle)
        low, high = vertices.min(axis=0) - reach, vertices.max(axis=0) + reach
        near = points[((points > low) & (points < high)).all(axis=1)]
        if len(near) and Truth(vertices, faces).closest(near)[0].min() < reach:
            found.append(int(obstacle))
    return found
