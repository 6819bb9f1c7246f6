"""Each kind of <geometry> as triangles."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame
from simharness.formats.geometry.gazebo.bodies import Link
from simharness.formats.geometry.gazebo.heightmap import heightmap
from simharness.formats.geometry.gazebo.primitives import KINDS, extruded, primitive
from simharness.formats.geometry.gazebo.resources import Resources
from simharness.formats.geometry.gazebo.values import flag, numbers, word
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_PLANES, MAX_POINTS, MAX_TRIANGLES, check_count
from simharness.formats.xml_tree import check_attributes, fault

ReadMesh = Callable[[Path, str | None], Shape]
"""Reads a file that a scene names, or the part of it that has this name."""

_NOTHING = Shape(np.empty((0, 3)))


class Shapes:
    """Makes each shape once, and counts every use against the limits.

    Args:
        resources: Finds the files, and records each that is missing, whose shape is then empty.
        read_mesh: Reads the meshes that are found.
        box: The part of the world, (2, 3) in metres, to which a heightmap is cut if it is too large.
    """

    def __init__(self, resources: Resources, read_mesh: ReadMesh, box: Array | None = None) -> None:
        self.resources, self._read_mesh, self._box = resources, read_mesh, box
        self._make, self._counts = cache(self._shape), np.zeros(3, int)

    def of(self, link: Link, kind: str, pose: Array, scale: Array) -> list[tuple[Shape, Array]]:
        """Return a link's shapes, each with its 4×4 pose in the world.

        Args:
            link: The link.
            kind: `collision` or `visual`.
            pose: The link's 4×4 pose in the world.
            scale: The scale of its shapes, (3,).
        """
        with blame(link.file):
            posed = [(geometry, pose @ within) for geometry, within in link.parts(kind)]
            return [(self._take(geometry, link.file, at, scale), at) for geometry, at in posed]

    def _take(self, geometry: Element, file: Path, pose: Array, scale: Array) -> Shape:
        if geometry[0].tag != "heightmap":
            shape = self._make(geometry, file, tuple(scale))
        else:
            image = self._file(geometry[0], file)
            shape = heightmap(geometry[0], image, pose, self._box) if image else _NOTHING
        self._counts += len(shape.faces), len(shape.vertices), len(shape.planes)
        limits = {"triangles": MAX_TRIANGLES, "vertices": MAX_POINTS, "planes": MAX_PLANES}
        for count, (what, limit) in zip(self._counts, limits.items(), strict=True):
            check_count(count, limit, what)
        return shape

    def _shape(self, geometry: Element, file: Path, scale: tuple[float, ...]) -> Shape:
        element = geometry[0]
        if element.tag in KINDS:
            return primitive(element, np.array(scale))
        if element.tag == "polyline":
            return extruded(list(geometry), np.array(scale))
        if element.tag != "mesh":
            kinds = ", ".join([*KINDS, "polyline", "heightmap"])
            raise fault(element, f"is not supported: a shape must be a {kinds} or mesh")
        if "filename" in element.attrib:  # as in URDF
            check_attributes(element, "filename", "scale")
        if (submesh := element.find("submesh")) is not None and not word(submesh, "name"):
            raise fault(submesh, "needs a <name>")
        if (path := self._file(element, file)) is None:
            return _NOTHING
        with blame(path):
            mesh = self._read_mesh(path, None if submesh is None else word(submesh, "name"))
            if not len(mesh.faces):
                raise InputError("it has no triangles, which a <mesh> needs")
        vertices = mesh.vertices
        if submesh is not None and flag(submesh, "center"):
            used = vertices[mesh.faces.ravel()]
            vertices = vertices - (used.min(axis=0) + used.max(axis=0)) / 2
        # Gazebo takes a mesh's unit, and ignores its up axis.
        factors = numbers(element, "scale", 3, "1 1 1") * scale * mesh.unit_m
        return Shape(vertices * factors, mesh.faces[:, :: -1 if factors.prod() < 0 else 1])

    def _file(self, element: Element, named_in: Path) -> Path | None:
        if not (uri := word(element, "uri") or word(element, "filename")):
            raise fault(element, "names no file")
        if not (found := self.resources.candidates(uri, named_in)):
            self.resources.missing[uri] = None
        return found[0] if found else None
