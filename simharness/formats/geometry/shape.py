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


class Shape(NamedTuple):
    """Geometry in a file's own units and axes. Without faces it is a point cloud."""

    vertices: Array
    faces: Array = NO_FACES
    unit_m: float = 1.0
    up: str = "z"
    planes: Array = NO_PLANES
    """(P, 3, 3): for each plane without end, its centre and the middles of two adjacent edges."""
    notes: tuple[str, ...] = ()
    """What was left out, for the user to read."""


Expansion = tuple[Array, list[Shape], list[Node]]


def flatten_scene(roots: Iterable[Node], expand: Callable[[Node], Expansion[Node]]) -> tuple[Array, Array]:
    """Vertices and faces of a scene graph. `expand` gives a node's 4×4 transform, shapes and children."""
    pending = [(node, np.eye(4), 0) for node in roots][::-1]
    placed: list[tuple[Shape, Array]] = []
    expanded: dict[int, tuple[Node, Expansion[Node]]] = {}
    nodes = points = triangles = 0
    while pending:
        node, parent, depth = pending.pop()
        if depth > 1000:
            raise InputError("a node of its scene contains itself")
        if id(node) not in expanded:
            expanded[id(node)] = node, expand(node)  # holding the node keeps its id from being reused
        local, shapes, children = expanded[id(node)][1]
        transform = parent @ local
        placed += [(shape, transform) for shape in shapes]
        pending += [(child, transform, depth + 1) for child in reversed(children)]
        nodes += len(children) + len(shapes)
        points += sum(len(shape.vertices) for shape in shapes)
        triangles += sum(len(shape.faces) for shape in shapes)
        check_count(nodes, MAX_INSTANCES, "scene nodes")
        check_count(triangles, MAX_TRIANGLES, "triangles")
        check_count(points, MAX_POINTS, "vertices")
    return bake(placed)[:2]


def bake(placed: Iterable[tuple[Shape, Array]]) -> Shape:
    """Shapes, each moved by its 4×4 transform, as one."""
    vertices, faces, planes, count = [np.empty((0, 3))], [NO_FACES], [NO_PLANES], 0
    notes: dict[str, None] = {}
    for shape, transform in placed:
        linear, shift = transform[:3, :3], transform[:3, 3]
        vertices.append(shape.vertices @ linear.T + shift)
        faces.append((shape.faces[:, ::-1] if np.linalg.det(linear) < 0 else shape.faces) + count)
        if len(shape.planes):
            planes.append(shape.planes @ linear.T + shift)
        notes |= dict.fromkeys(shape.notes)
        count += len(shape.vertices)
    return Shape(np.vstack(vertices), np.vstack(faces), planes=np.vstack(planes), notes=tuple(notes))
