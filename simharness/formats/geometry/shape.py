"""What the mesh and point-cloud readers return, and helpers for those that read scenes."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.limits import MAX_INSTANCES, MAX_POINTS, MAX_TRIANGLES, check_count

Node = TypeVar("Node")
NO_FACES = np.empty((0, 3), np.int64)
NO_PLANES = np.empty((0, 3, 3))
TO_Z_UP = {"x": ([1, 2, 0], [-1, -1, 1]), "y": ([0, 2, 1], [1, -1, 1]), "z": ([0, 1, 2], [1, 1, 1])}
"""For each up axis, which coordinates become X, Y and Z, and their signs."""


class Track(NamedTuple):
    """An upright capsule that follows a timed path in a loop. It stands for a Gazebo actor."""

    times: Array
    """(K,) seconds, rising from 0."""
    centres: Array
    """(K, 3)."""
    radius: float
    height: float
    """The length of its axis."""

    def moved(self, linear: Array, shift: Array | float = 0.0) -> "Track":
        """Return the track under the 3×3 map `linear` and then `shift`, (3,).

        The capsule stays upright, and takes the map's largest scale.
        """
        scale = float(np.linalg.norm(linear, 2))
        return Track(self.times, self.centres @ linear.T + shift, scale * self.radius, scale * self.height)


class Shape(NamedTuple):
    """Geometry in a file's own units and axes. Without faces it is a point cloud."""

    vertices: Array
    faces: Array = NO_FACES
    unit_m: float = 1.0
    up: str = "z"
    planes: Array = NO_PLANES
    """(P, 3, 3): for each infinite plane, its centre and the middles of two adjacent edges."""
    notes: tuple[str, ...] = ()
    """What was left out, for the user to read."""
    tracks: tuple[Track, ...] = ()


Expansion = tuple[Array, list[Shape], list[Node]]


def flatten_scene(
    roots: Iterable[Node],
    expand: Callable[[Node], Expansion[Node]],
    is_chosen: Callable[[Node], bool] = lambda node: True,
) -> tuple[Array, Array]:
    """Return the vertices, (V, 3), and the faces, (F, 3), of a scene graph.

    Args:
        roots: The nodes at its top.
        expand: Gives a node's 4×4 transform, shapes and children.
        is_chosen: Whether to keep a node and all that is below it. By default every node is kept.

    Raises:
        InputError: If a node contains itself, or the scene is past the limits.
    """
    pending = [(node, np.eye(4), 0, False) for node in roots][::-1]
    placed: list[tuple[Shape, Array]] = []
    expanded: dict[int, tuple[Node, Expansion[Node]]] = {}
    nodes = points = triangles = 0
    while pending:
        node, parent, depth, is_kept = pending.pop()
        if depth > 1000:
            raise InputError("a node of its scene contains itself")
        if id(node) not in expanded:
            expanded[id(node)] = node, expand(node)  # holding the node keeps its id from being reused
        local, shapes, children = expanded[id(node)][1]
        transform, is_kept = parent @ local, is_kept or is_chosen(node)
        placed += [(shape, transform) for shape in shapes if is_kept]
        pending += [(child, transform, depth + 1, is_kept) for child in reversed(children)]
        nodes += len(children) + len(shapes)
        points += sum(len(shape.vertices) for shape in shapes)
        triangles += sum(len(shape.faces) for shape in shapes)
        check_count(nodes, MAX_INSTANCES, "scene nodes")
        check_count(triangles, MAX_TRIANGLES, "triangles")
        check_count(points, MAX_POINTS, "vertices")
    return bake(placed)[:2]


def bake(placed: Iterable[tuple[Shape, Array]]) -> Shape:
    """Merge `placed`, pairs of a shape and the 4×4 transform to apply to it, into one shape."""
    vertices, faces, planes, count = [np.empty((0, 3))], [NO_FACES], [NO_PLANES], 0
    notes: dict[str, None] = {}
    tracks: list[Track] = []
    for shape, transform in placed:
        linear, shift = transform[:3, :3], transform[:3, 3]
        vertices.append(shape.vertices @ linear.T + shift)
        faces.append((shape.faces[:, ::-1] if np.linalg.det(linear) < 0 else shape.faces) + count)
        if len(shape.planes):
            planes.append(shape.planes @ linear.T + shift)
        notes |= dict.fromkeys(shape.notes)
        tracks += [track.moved(linear, shift) for track in shape.tracks]
        count += len(shape.vertices)
    return Shape(
        np.vstack(vertices),
        np.vstack(faces),
        planes=np.vstack(planes),
        notes=tuple(notes),
        tracks=tuple(tracks),
    )
