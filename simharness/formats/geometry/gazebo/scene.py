"""A `.world`, `.sdf` or `.urdf` file as one shape."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame
from simharness.formats.geometry.gazebo.bodies import Body, placed
from simharness.formats.geometry.gazebo.primitives import KINDS, primitive
from simharness.formats.geometry.gazebo.resources import Resources
from simharness.formats.geometry.gazebo.sdf import Documents
from simharness.formats.geometry.gazebo.values import numbers, word
from simharness.formats.geometry.shape import Shape, bake
from simharness.formats.limits import MAX_PLANES, MAX_POINTS, MAX_TRIANGLES, check_count
from simharness.formats.xml_tree import check_attributes, fault

SUFFIXES = (".world", ".sdf", ".urdf")
_NOTHING = Shape(np.empty((0, 3)))


def read_scene(path: Path, read_mesh: Callable[[Path], Shape]) -> Shape:
    """All collision geometry, in the world's frame. `read_mesh` reads the files that it names."""
    resources = Resources(path)
    documents = Documents(resources)
    root = documents.parse(path)
    if root.tag not in ("sdf", "robot"):
        raise InputError(f"it is XML, but begins with <{root.tag[:40]}>, not <sdf> or <robot>")
    world, *other_worlds = root.findall("world") or [root]
    state = world.find("state")
    try:
        body = _after_state(documents, world, state, path)
    except InputError:
        resources.check_all_found()  # a missing model leaves its frames missing too
        raise
    shapes = _Shapes(resources, read_mesh)
    parts, only_visual = [], 0
    for member, pose, scale in placed(body, np.eye(4), state, np.ones(3)):
        only_visual += member.only_visual
        for shape, file, within in member.collisions:
            with blame(file):
                parts.append((shapes.take(shape, file, scale), pose @ within))
    resources.check_all_found()
    if not any(len(shape.faces) or len(shape.planes) for shape, _ in parts):
        raise InputError("it has no <collision> geometry" + ", only <visual>s" * bool(only_visual))
    left_out = {
        "links with no <collision>": only_visual,
        "actors": documents.actors,
        "worlds after the first": len(other_worlds),
    }
    notes = tuple(f"left out of {path.name}: {what} ({count:,})" for what, count in left_out.items() if count)
    return bake(parts)._replace(notes=notes)


def _after_state(documents: Documents, world: Element, state: Element | None, path: Path) -> Body:
    """The world's models, with those that its <state> inserts and without those that it deletes."""
    if state is None:
        return documents.model(world, path).body
    world.extend(state.findall("insertions/model"))
    deleted = {(name.text or "").strip() for name in state.iterfind("deletions/name")}
    return Body([child for child in documents.model(world, path).body.children if child.name not in deleted])


class _Shapes:
    """Makes each shape once, and counts every use against the limits."""

    def __init__(self, resources: Resources, read_mesh: Callable[[Path], Shape]) -> None:
        self._resources, self._read_mesh, self._make = resources, cache(read_mesh), cache(self._shape)
        self._counts = np.zeros(3, int)

    def take(self, element: Element, file: Path, scale: Array) -> Shape:
        shape = self._make(element, file, tuple(scale))
        self._counts += len(shape.faces), len(shape.vertices), len(shape.planes)
        limits = {"triangles": MAX_TRIANGLES, "vertices": MAX_POINTS, "planes": MAX_PLANES}
        for count, (what, limit) in zip(self._counts, limits.items(), strict=True):
            check_count(count, limit, what)
        return shape

    def _shape(self, element: Element, file: Path, scale: tuple[float, ...]) -> Shape:
        if element.tag in KINDS:
            return primitive(element, np.array(scale))
        if element.tag != "mesh":
            raise fault(element, f"is not supported: a shape must be a {', '.join(KINDS)} or mesh")
        if element.find("submesh") is not None:
            raise fault(element, "takes a <submesh>, which is not supported: save that part as a file")
        if "filename" in element.attrib:  # as in URDF
            check_attributes(element, "filename", "scale")
        if not (uri := word(element, "uri") or word(element, "filename")):
            raise fault(element, "names no file")
        if not (found := self._resources.candidates(uri, file)):
            self._resources.missing[uri] = None
            return _NOTHING
        with blame(found[0]):
            mesh = self._read_mesh(found[0])
            if not len(mesh.faces):
                raise InputError("it has no triangles, which a <mesh> needs")
        # Gazebo takes a mesh's unit, and ignores its up axis.
        factors = numbers(element, "scale", 3, "1 1 1") * scale * mesh.unit_m
        return Shape(mesh.vertices * factors, mesh.faces[:, :: -1 if factors.prod() < 0 else 1])
