"""Exact queries on a triangle tree, read through `Tree.context` so that a field function can use them."""

import math
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import unpack
from simharness.core.jit import field_function, inner, kernel, pointer
from simharness.core.memory import on_stack
from simharness.mappers.truth.tree import MAX_DEPTH, TREE

RAY_OFFSET_M = 1.37e-7, 0.61e-7  # keeps the vertical ray off edges that lie at round coordinates

Vector = tuple[float, float, float]


@inner
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner
def _corner(corners: Any, index: int, point: Vector) -> Vector:
    """Corner `index` relative to `point`, which keeps precision far from the origin."""
    return _minus((corners[3 * index], corners[3 * index + 1], corners[3 * index + 2]), point)


@inner
def _nearer_on_edge(a: Vector, edge: Vector, best: Vector) -> Vector:
    """`best`, or the point of a segment that is nearer to the origin."""
    along = min(max(-_dot(a, edge) / max(_dot(edge, edge), 1e-300), 0.0), 1.0)
    point = a[0] + along * edge[0], a[1] + along * edge[1], a[2] + along * edge[2]
    return point if _dot(point, point) < _dot(best, best) else best


@inner
def _nearer_on_triangle(a: Vector, b: Vector, c: Vector, best: Vector) -> Vector:
    """`best`, or the point of a triangle that is nearer to the origin. A sliver is only its edges."""
    ab, bc, ca = _minus(b, a), _minus(c, b), _minus(a, c)
    normal = _cross(ab, bc)
    area, height = _dot(normal, normal), _dot(normal, a)
    if area > 1e-20 * _dot(ab, ab) * _dot(bc, bc):
        if height * height >= _dot(best, best) * area:
            return best
        if min(_dot(_cross(a, ab), normal), _dot(_cross(b, bc), normal), _dot(_cross(c, ca), normal)) >= 0:
            scale = height / area
            return normal[0] * scale, normal[1] * scale, normal[2] * scale
    return _nearer_on_edge(a, ab, _nearer_on_edge(b, bc, _nearer_on_edge(c, ca, best)))


@inner
def _squared_gap(boxes: Any, node: int, point: Vector) -> float:
    x = max(boxes[6 * node] - point[0], point[0] - boxes[6 * node + 3], 0.0)
    y = max(boxes[6 * node + 1] - point[1], point[1] - boxes[6 * node + 4], 0.0)
    z = max(boxes[6 * node + 2] - point[2], point[2] - boxes[6 * node + 5], 0.0)
    return x * x + y * y + z * z


@inner
def _offset_to_surface(context: int, point: Vector) -> Vector:
    """From `point` to the closest point of the mesh."""
    tree = unpack(context, TREE)
    boxes, links = pointer(tree.boxes, np.float64), pointer(tree.links, np.int32)
    corners = pointer(tree.corners, np.float64)
    nodes, gaps = on_stack(MAX_DEPTH, np.int64), on_stack(MAX_DEPTH, np.float64)
    nodes[0], gaps[0], pending = 0, 0.0, 1
    best = _corner(corners, 0, point)
    while pending:
        pending -= 1
        if gaps[pending] >= _dot(best, best):
            continue
        first, count = links[2 * nodes[pending]], links[2 * nodes[pending] + 1]
        for i in range(3 * first, 3 * (first + count), 3):
            a, b, c = (
                _corner(corners, i, point),
                _corner(corners, i + 1, point),
                _corner(corners, i + 2, point),
            )
            best = _nearer_on_triangle(a, b, c, best)
        if count == 0:  # the nearer child goes on top
            left, right = _squared_gap(boxes, first, point), _squared_gap(boxes, first + 1, point)
            nodes[pending], gaps[pending] = first + (left < right), max(left, right)
            nodes[pending + 1], gaps[pending + 1] = first + (left >= right), min(left, right)
            pending += 2
    return best


@inner
def _exit_below(a: Vector, b: Vector, c: Vector) -> int:
    """For the ray straight down from the origin: 1 if it leaves through the triangle, -1 if it enters."""
    u, v, w = _cross(b, c)[2], _cross(c, a)[2], _cross(a, b)[2]
    height = u * a[2] + v * b[2] + w * c[2]
    return int(max(u, v, w) < 0 and height > 0) - int(min(u, v, w) > 0 and height < 0)


@inner
def _is_inside(context: int, point: Vector) -> bool:
    """Whether the solids wind around `point`. Counting crossings stays right where solids overlap."""
    tree = unpack(context, TREE)
    boxes, links = pointer(tree.boxes, np.float64), pointer(tree.links, np.int32)
    corners, solid = pointer(tree.corners, np.float64), pointer(tree.solid, np.uint8)
    x, y, z = point = point[0] + RAY_OFFSET_M[0], point[1] + RAY_OFFSET_M[1], point[2]
    nodes = on_stack(MAX_DEPTH, np.int64)
    nodes[0], pending, winding = 0, tree.has_solids, 0
    while pending:
        pending -= 1
        at = 6 * nodes[pending]
        if max(boxes[at] - x, x - boxes[at + 3], boxes[at + 1] - y, y - boxes[at + 4], boxes[at + 2] - z) > 0:
            continue
        first, count = links[2 * nodes[pending]], links[2 * nodes[pending] + 1]
        for i in range(first, first + count):
            if solid[i]:
                a, b = _corner(corners, 3 * i, point), _corner(corners, 3 * i + 1, point)
                winding += _exit_below(a, b, _corner(corners, 3 * i + 2, point))
        if count == 0:
            nodes[pending], nodes[pending + 1] = first, first + 1
            pending += 2
    return winding > 0


@field_function
def signed_distance(x: float, y: float, z: float, context: int) -> float:
    """The field function: metres at the world point (`x`, `y`, `z`), for the map at address `context`."""
    offset = _offset_to_surface(context, (x, y, z))
    distance = math.sqrt(_dot(offset, offset))
    return -distance if _is_inside(context, (x, y, z)) else distance


@kernel
def fill_offsets(context: int, points: Array, offsets: Array) -> None:
    """Write to `offsets`, (N, 3), the vector from each of `points`, (N, 3), to the closest point of the mesh.

    `context` is the address of the result of `Tree.context`.
    """
    for i in range(len(points)):
        point = points[i, 0], points[i, 1], points[i, 2]
        offsets[i, 0], offsets[i, 1], offsets[i, 2] = _offset_to_surface(context, point)
