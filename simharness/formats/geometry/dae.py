"""COLLADA. Only geometry and nodes are read, so materials and textures may be missing or broken.

pycollada is not used: it applies no node's own unit or up axis, reads no polygons with holes, and sets
no limits.
"""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.formats.files import blame
from simharness.formats.geometry.polygons import as_indices, fan, strip, triangulate, with_holes
from simharness.formats.geometry.shape import NO_FACES, TO_Z_UP, Shape, flatten_scene
from simharness.formats.limits import MAX_TRIANGLES
from simharness.formats.text import read_text, to_numbers
from simharness.formats.xml_tree import fault, parse_xml

_SURFACES = ("triangles", "polylist", "polygons", "tristrips", "trifans")


class _Scope(NamedTuple):
    unit_m: float
    up: str


_Node = tuple[Element, _Scope]
"""An element, and the scope in which it is placed."""


def read_dae(path: Path, part: str | None = None) -> Shape:
    """Read the COLLADA file at `path`. With `part`, read only the nodes or geometries of that name or id."""
    with blame(path, ValueError, LookupError, OverflowError):
        document = _Document(read_text(path))
        scope = _scope(document.root, _Scope(1.0, "y"))
        roots = [(root, scope) for root in document.roots()]
        vertices, faces = flatten_scene(
            roots,
            document.expand,
            lambda node: part is None or part in (node[0].get("name"), node[0].get("id")),
        )
        return Shape(vertices if len(faces) else vertices[:0], faces, *scope)


def _scope(element: Element, outer: _Scope) -> _Scope:
    """An element's <asset> replaces the unit and up axis for all that is within it."""
    unit = element.find("asset/unit")
    metres = outer.unit_m if unit is None else float(unit.get("meter", "1").replace(",", "."))
    up = (element.findtext("asset/up_axis") or "").strip().lower()[:1] or outer.up
    if up not in "xyz":
        raise InputError("its up_axis is not X_UP, Y_UP or Z_UP")
    return _Scope(as_positive(metres, "its unit"), up)


def _to_metres(scope: _Scope) -> Array:
    axes, signs = TO_Z_UP[scope.up]
    return np.eye(4)[[*axes, 3]] * np.append(np.multiply(signs, scope.unit_m), 1)[:, None]


def _numbers(element: Element | None) -> Array:
    text = "" if element is None else element.text or ""
    # Some exporters write decimal commas, or Windows' spellings of NaN.
    text = text.replace(",", " " if "." in text or len(text.split()) == 1 or ", " in text else ".")
    return to_numbers((re.sub(r"\S*#\S*", "nan", text) if "#" in text else text).split())


class _Document:
    def __init__(self, text: str) -> None:
        self.root = parse_xml(text[max(text.find("<"), 0) :], max_elements=2 * MAX_TRIANGLES)
        self.by_id: dict[tuple[str, str], Element] = {}
        for element in self.root.iter():
            element.tag = element.tag.rpartition(":")[2]
            self.by_id.setdefault((element.tag, element.get("id", "")), element)
        if self.root.tag != "COLLADA":
            raise InputError("it is XML, but not COLLADA")
        self.libraries = {entry: library for library in self.root for entry in library}
        self.shape, self.expand = cache(self._shape), cache(self._expand)

    def find(self, tag: str, url: str) -> Element:
        for name in (url.removeprefix("#"), unquote(url.removeprefix("#"))):
            if (tag, name) in self.by_id:
                return self.by_id[tag, name]
        raise InputError(f"it refers to the {tag} {url[:200]!r}, which is not in the file")

    def roots(self) -> list[Element]:
        chosen = self.root.find("scene/instance_visual_scene")
        scenes = list(self.root.iter("visual_scene"))
        if chosen is not None and len(scenes) > 1:
            return [self.find("visual_scene", chosen.get("url", ""))]
        return scenes[:1] or list(self.root.iter("geometry"))

    def _expand(self, placed: _Node) -> tuple[Array, list[Shape], list[_Node]]:
        node, outer = placed
        scope = _scope(node, _scope(self.libraries[node], outer) if node in self.libraries else outer)
        transform = np.eye(4) if scope == outer else np.linalg.solve(_to_metres(outer), _to_metres(scope))
        if node.tag == "geometry":
            return transform, [self.shape(node)], []
        children = []
        for child in node:
            if child.tag in ("matrix", "bind_shape_matrix", "translate", "rotate", "scale", "lookat", "skew"):
                transform = transform @ _transform(child)
            elif child.tag in ("node", "skin", "morph"):
                children.append(child)
            elif child.tag in ("instance_node", "instance_geometry", "instance_controller"):
                children.append(self.find(child.tag.removeprefix("instance_"), child.get("url", "")))
        if node.tag in ("skin", "morph"):  # in its rest pose
            source = node.get("source", "")
            children.append(
                self.find("controller" if ("controller", source[1:]) in self.by_id else "geometry", source)
            )
        return transform, [], [(child, scope) for child in children]

    def _shape(self, geometry: Element) -> Shape:
        position = geometry.find("mesh/vertices/input[@semantic='POSITION']")
        if position is None:
            return Shape(np.empty((0, 3)))
        url = position.get("source", "")
        # Careless exporters reuse ids, so the geometry's own sources come first.
        own = [source for source in geometry.iter("source") if source.get("id") == url[1:]]
        vertices = _positions(own[0] if own else self.find("source", url))
        faces = [_faces(part, vertices) for part in geometry.iterfind("mesh/*") if part.tag in _SURFACES]
        return Shape(vertices, np.concatenate([NO_FACES, *faces]))


def _positions(source: Element) -> Array:
    accessor = source.find("technique_common/accessor")
    layout = {} if accessor is None else accessor.attrib
    values = _numbers(source.find("float_array"))[int(layout.get("offset", 0)) :]
    stride = int(layout.get("stride", 3))
    if stride < 3 or len(values) % stride:
        raise InputError("its positions do not have three coordinates each")
    return values.reshape(-1, stride)[:, :3]


def _faces(part: Element, vertices: Array) -> Array:
    inputs = part.findall("input")
    stride = 1 + max((int(entry.get("offset", 0)) for entry in inputs), default=0)
    offset = next((int(entry.get("offset", 0)) for entry in inputs if entry.get("semantic") == "VERTEX"), 0)

    def corners(element: Element) -> Array:
        return as_indices(_numbers(element).reshape(-1, stride)[:, offset], len(vertices))

    runs = [corners(element) for element in part.findall("p")]
    for holed in part.findall("ph"):
        outline, *holes = map(corners, holed)
        runs += list(with_holes(vertices, outline, holes))
    if not runs:
        return NO_FACES
    if part.tag in ("tristrips", "trifans"):
        return np.concatenate([strip(run) if part.tag == "tristrips" else fan(run) for run in runs])
    if part.tag == "triangles":
        return np.concatenate(runs).reshape(-1, 3)
    sizes = _numbers(part.find("vcount")) if part.tag == "polylist" else np.array([len(run) for run in runs])
    return triangulate(vertices, sizes.astype(np.int64), np.concatenate(runs))


def _transform(element: Element) -> Array:
    values, matrix = _numbers(element), np.eye(4)
    if element.tag == "translate":
        matrix[:3, 3] = values.reshape(3)
    elif element.tag == "scale":
        matrix[:3, :3] *= values.reshape(3)
    elif element.tag == "lookat":  # as a camera is placed: at the eye, with -Z towards the target and Y up
        eye, target, up = values.reshape(3, 3)
        right = np.cross(target - eye, up)
        if not right.any():
            raise fault(element, "looks at its own eye, or along its up direction")
        axes = np.column_stack([right, np.cross(right, target - eye), eye - target])
        matrix[:3] = np.column_stack([axes / np.linalg.norm(axes, axis=0), eye])
    elif element.tag == "skew":
        if values.reshape(7)[0]:
            raise fault(element, "is not read; export the file with its transforms as matrices")
    elif element.tag != "rotate":
        matrix = values.reshape(4, 4)
    elif length := np.linalg.norm(values.reshape(4)[:3]):
        matrix[:3, :3] = Rotation.from_rotvec(values[:3] / length * values[3], degrees=True).as_matrix()
    return matrix
