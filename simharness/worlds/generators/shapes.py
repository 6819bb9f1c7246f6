"""Closed, outward-facing primitives, collected into one mesh."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from simharness.core.arrays import Array

Point = Sequence[float] | Array


class ExtraClutter(NamedTuple):
    """How to raise a world's clutter."""

    add: Callable[[np.random.Generator], None]
    """Adds one obstacle at a random spot."""
    per_clutter: int
    """The number of obstacles to add for each further 1 of clutter: about as much as the world holds."""


class Shapes:
    """A mesh under construction. Shapes may overlap."""

    def __init__(self) -> None:
        self._shells: list[tuple[Array, Array]] = []
        self._boxes: list[tuple[Array, Array]] = []
        self.obstacles: list[range] = []
        """The shells of each thing that clutter may take away. All others are the world's structure."""

    @contextmanager
    def obstacle(self) -> Iterator[None]:
        """What is added within the block is one obstacle."""
        first = len(self._shells)
        yield
        if len(self._shells) > first:
            self.obstacles.append(range(first, len(self._shells)))

    def mesh(self, without: Iterable[int] = ()) -> tuple[Array, Array]:
        """Return the vertices, (V, 3), and triangles, (F, 3), leaving out the obstacles numbered in
        `without`.

        The vertices are rounded to single precision, as a PLY file stores them.
        """
        dropped = {shell for obstacle in without for shell in self.obstacles[obstacle]}
        return _joined([shell for number, shell in enumerate(self._shells) if number not in dropped])

    def obstacle_mesh(self, obstacle: int) -> tuple[Array, Array]:
        """Return the vertices and triangles of the one `obstacle` with this number."""
        return _joined([self._shells[shell] for shell in self.obstacles[obstacle]])

    def boxes(self) -> Array:
        """The lower and upper corner of each shell, (S, 2, 3)."""
        self._boxes += [(v.min(axis=0), v.max(axis=0)) for v, _ in self._shells[len(self._boxes) :]]
        return np.array(self._boxes)

    def add(self, vertices: Array, faces: Array) -> None:
        """Add one closed shell of `vertices` and `faces`, which may be wound either way if that is
        consistent.
        """
        a, b, c = (vertices - vertices[0])[faces.T]
        outward = np.sum(a * np.cross(b, c)) > 0
        self._shells.append((vertices, faces if outward else faces[:, ::-1]))

    def loft(self, rings: ArrayLike) -> None:
        """Add a skin over the convex cross-sections in `rings`, (rings, sides, 3), capped at both ends."""
        rings = np.asarray(rings, np.float64)
        self.add(rings.reshape(-1, 3), _loft_faces(*rings.shape[:2]))

    def box(self, low: Point, high: Point) -> None:
        """Add an axis-aligned box between the opposite corners `low` and `high`."""
        outline = [(low[0], low[1]), (high[0], low[1]), (high[0], high[1]), (low[0], high[1])]
        self.loft([[(x, y, z) for x, y in outline] for z in (low[2], high[2])])

    def block(self, base: Point, size: Point, yaw: float = 0.0, taper: Point = (1.0, 1.0)) -> None:
        """Add a box of some `size` that stands on `base`, turned by `yaw` radians.

        Its top is scaled by `taper` in x and y.
        """
        outline = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * np.array(size[:2]) / 2
        turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        levels = (outline, 0.0), (outline * taper, size[2])
        self.loft([np.column_stack([ring @ turn, np.full(4, z)]) + base for ring, z in levels])

    def tube(self, spine: ArrayLike, radii: ArrayLike, sides: int = 8) -> None:
        """Add a round bar with so many `sides` along a nearly straight `spine`, (K, 3).

        `radii` is one radius, or one for each point of the spine.
        """
        spine = np.asarray(spine, np.float64)
        axis = spine[-1] - spine[0]
        across = np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))])
        frame = np.array([across, np.cross(axis, across)])
        frame /= np.linalg.norm(frame, axis=1, keepdims=True)
        angles = (np.arange(sides) + 0.5) * 2 * np.pi / sides
        circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame
        self.loft(spine[:, None] + np.reshape(radii, (-1, 1, 1)) * circle)

    def blob(self, centre: Point, radii: Point, rng: np.random.Generator, points: int) -> None:
        """Add an ellipsoid with a `centre` and three `radii`, made lumpy by `rng`.

        It has `points` vertices and about twice as many triangles.
        """
        directions, faces = _sphere(points)
        self.add(directions * rng.uniform(0.8, 1.0, (points, 1)) * radii + centre, faces)

    def terrain(self, xs: Array, ys: Array, heights: Array, bottom: float) -> None:
        """Add ground with `heights` on the grid of `xs` and `ys`, closed by a skirt down to a
        flat `bottom`.
        """
        top = np.stack([*np.meshgrid(xs, ys, indexing="ij"), heights], axis=-1).reshape(-1, 3)
        grid = np.arange(len(top)).reshape(heights.shape)
        rim = np.concatenate([grid[:-1, 0], grid[-1, :-1], grid[:0:-1, -1], grid[0, :0:-1]])
        under = np.vstack([top[rim], top.mean(axis=0)])
        under[:, 2] = bottom
        foot = len(top) + np.arange(len(rim))
        faces = [
            _quads(grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]),
            _quads(rim, foot, np.roll(foot, -1), np.roll(rim, -1)),
            np.column_stack([np.roll(foot, -1), foot, np.full(len(foot), foot[-1] + 1)]),
        ]
        self.add(np.vstack([top, under]), np.vstack(faces))


def _joined(shells: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    vertices, faces = zip(*shells, strict=True)
    firsts = np.cumsum([0, *map(len, vertices[:-1])])
    rounded = np.vstack(vertices).astype(np.float32).astype(np.float64)
    return rounded, np.vstack([part + first for part, first in zip(faces, firsts, strict=True)])


def _quads(a: Array, b: Array, c: Array, d: Array) -> Array:
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


@cache
def _loft_faces(rings: int, sides: int) -> Array:
    index = np.arange(rings * sides).reshape(rings, sides)
    following = np.roll(index, -1, axis=1)
    fan = np.array([(0, i, i + 1) for i in range(1, sides - 1)])
    skin = _quads(index[:-1], following[:-1], following[1:], index[1:])
    return np.vstack([skin, fan[:, ::-1], index[-1][fan]])


@cache
def _sphere(points: int) -> tuple[Array, Array]:
    """Evenly spread unit vectors (a Fibonacci lattice) and outward triangles over them."""
    z, angles = 1 - (2 * np.arange(points) + 1) / points, np.arange(points) * np.pi * (3 - np.sqrt(5))
    directions = np.column_stack([np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z])
    faces = ConvexHull(directions).simplices.astype(np.int64)
    inward = np.linalg.det(directions[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return directions, faces
