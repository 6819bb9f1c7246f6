"""Boxes and round shapes as triangles, each centred on the origin with its axis along Z; and polylines."""

from functools import cache, lru_cache
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array
from simharness.formats.geometry.gazebo.values import numbers, own_numbers, sizes
from simharness.formats.geometry.polygons import with_holes
from simharness.formats.geometry.shape import NO_FACES, Shape
from simharness.formats.limits import MAX_CONCAVE_CORNERS, check_count
from simharness.formats.xml_tree import fault

TOLERANCE_M = 0.002
"""How far a circle's sides may fall within it. A sphere's triangles fall twice as far."""
MAX_SIDES = 256
KINDS = ("box", "cylinder", "sphere", "capsule", "cone", "ellipsoid", "plane")
_OUTLINES = {"cylinder": [[0, -0.5], [1, -0.5], [1, 0.5], [0, 0.5]], "cone": [[0, -0.5], [1, -0.5], [0, 0.5]]}


def primitive(element: Element, scale: Array) -> Shape:
    """Return `element`, a shape of one of `KINDS`, scaled by `scale`, (3,).

    As in Gazebo, a round shape stays round however it is scaled.
    """
    if element.tag == "plane":
        return _plane(element)
    if element.tag == "box":
        return _scaled(_cube(), sizes(element, "size", 3) * scale)
    if element.tag in ("sphere", "ellipsoid"):
        is_sphere = element.tag == "sphere"
        radii = sizes(element, "radius", 1) * scale.max() if is_sphere else sizes(element, "radii", 3) * scale
        return _scaled(_round("sphere", _sides(radii.max())), radii)
    radius, length = (
        sizes(element, "radius", 1)[0] * scale[:2].max(),
        sizes(element, "length", 1)[0] * scale[2],
    )
    if element.tag != "capsule":
        return _scaled(_round(element.tag, _sides(radius)), np.array([radius, radius, length]))
    unit = _round("capsule", _sides(radius))
    ends = np.sign(unit.vertices[:, 2:]) * [0, 0, 1]  # its length is that between the centres of its caps
    return Shape((unit.vertices - ends) * radius + ends * length / 2, unit.faces)


def extruded(polylines: list[Element], scale: Array) -> Shape:
    """Extrude the `polylines` from the XY plane to the first one's height, and scale them by `scale`, (3,).

    An outline within another is a hole.
    """
    from skimage.measure import points_in_poly

    check_count(sum(map(len, polylines)), MAX_CONCAVE_CORNERS, "corners in one polygon")
    loops = [
        np.reshape([own_numbers(each, 2) for each in line.iterfind("point")], (-1, 2)) for line in polylines
    ]
    loops = [loop[(loop != np.roll(loop, 1, axis=0)).any(axis=1)] for loop in loops]
    if min(map(len, loops)) < 3:
        raise fault(polylines[0], "needs at least three different <point>s")
    within = np.array(
        [[inner is not outer and points_in_poly(inner, outer).all() for inner in loops] for outer in loops]
    )
    depths, flat = within.sum(axis=0), np.pad(np.vstack(loops), [(0, 0), (0, 1)])
    rings = np.split(np.arange(count := len(flat)), np.cumsum(list(map(len, loops)))[:-1])
    for number, loop in enumerate(loops):  # outlines run anticlockwise, and holes clockwise
        area = (loop[:, 0] * np.roll(loop[:, 1], -1) - loop[:, 1] * np.roll(loop[:, 0], -1)).sum()
        rings[number] = rings[number][:: 1 if (area > 0) != depths[number] % 2 else -1]
    faces = []
    for number, ring in enumerate(rings):
        after = np.roll(ring, -1)
        faces += [
            np.column_stack([ring, after, after + count, ring, after + count, ring + count]).reshape(-1, 3)
        ]
        if not depths[number] % 2:
            holes = [
                rings[inner] for inner in np.flatnonzero(within[number] & (depths == depths[number] + 1))
            ]
            cap = with_holes(flat, ring, holes)
            faces += [cap[:, ::-1], cap + count]
    height = sizes(polylines[0], "height", 1, "1")[0]
    return Shape(np.vstack([flat, flat + np.array([0, 0, height])]) * scale, np.vstack(faces))


def _scaled(shape: Shape, factors: Array) -> Shape:
    return Shape(shape.vertices * factors, shape.faces)


def _sides(radius: float) -> int:
    """Return how many sides a circle needs: a multiple of four, so that it is exact along its own axes."""
    needed = np.pi * np.sqrt(radius / (2 * TOLERANCE_M))
    return int(np.clip(4 * np.ceil(needed / 4), 12, MAX_SIDES))


@cache
def _cube() -> Shape:
    import trimesh

    cube = trimesh.creation.box()
    return Shape(np.array(cube.vertices), np.array(cube.faces))


@lru_cache(64)
def _round(kind: str, sides: int) -> Shape:
    """Return a round shape of radius 1. A cylinder or cone is 1 long; a capsule's caps are centred at ±1."""
    import trimesh

    angles = np.linspace(0, np.pi / 2, sides // 4 + 1)
    dome = np.column_stack([np.cos(angles), np.sin(angles) + (kind == "capsule")]).round(15)
    ball = np.vstack([dome[::-1] * [1, -1], dome if kind == "capsule" else dome[1:]])
    mesh = trimesh.creation.revolve(_OUTLINES.get(kind, ball), sections=sides)
    return Shape(np.array(mesh.vertices), np.array(mesh.faces))


def _plane(element: Element) -> Shape:
    normal, size = numbers(element, "normal", 3, "0 0 1"), sizes(element, "size", 2, "1 1")
    if np.linalg.norm(normal) < 1e-9:
        raise fault(element, "has a normal of length 0")
    axes = Rotation.align_vectors(normal, [0, 0, 1])[0].as_matrix().T[:2]
    points = np.vstack([np.zeros(3), axes * np.maximum(size, 1e-3)[:, None] / 2])
    return Shape(np.empty((0, 3)), NO_FACES, planes=points[None])
