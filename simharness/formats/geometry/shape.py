"""What the mesh and point-cloud readers return, and helpers for those that read scenes."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.limits import MAX_INSTANCES, MAX_POINTS, MAX_TRIANGLES, check_count

Node = TypeVar("Node")
NO_FACES = np.empty((0, 3), np.int64)


class Shape(NamedTuple):
    """Geometry in a file's own units and axes. Without faces it is a point cloud."""

    vertices: Array
    faces: Array = NO_FACES
    unit_m: float = 1.0
    up: str = "z"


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
    return _bake(placed)


def _bake(placed: list[tuple[Shape, Array]]) -> tuple[Array, Array]:
    vertices, faces, count = [np.empty((0, 3))], [NO_FACES], 0
    for shape, transform in placed:
        mirrored = np.linalg.det(transform[:3, :3]) < 0
        vertices.append(shape.vertices @ transform[:3, :3].T + transform[:3, 3])
        faces.append((shape.faces[:, ::-1] if mirrored else shape.faces) + count)
        count += len(shape.vertices)
    return np.concatenate(vertices), np.concatenate(faces)
