"""PLY, ASCII or binary of either byte order: a mesh, or a point cloud when it has no faces.

trimesh's reader fails on binary files that mix triangles and quads, ignores strips, and fills the doorway of
a concave polygon. plyfile does better, but is under the GPL.
"""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import read_bytes
from simharness.formats.geometry.polygons import as_indices, strip, triangulate
from simharness.formats.geometry.shape import NO_FACES, Shape
from simharness.formats.limits import MAX_POINTS, MAX_TRIANGLES, check_count
from simharness.formats.text import all_numbers, decode, split_header, to_count

_TYPE_NAMES = {
    "b": "char int8", "B": "uchar uint8", "h": "short int16", "H": "ushort uint16", "i": "int int32",
    "I": "uint uint32", "q": "int64", "Q": "uint64", "f": "float float32", "d": "double float64",
}  # fmt: skip
_TYPES = {name: code for code, names in _TYPE_NAMES.items() for name in names.split()}
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}


class _Property(NamedTuple):
    name: str
    item: str
    length: str | None
    """For a list, the type of its length. Types are `struct` formats."""


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[_Property]


Columns = dict[str, tuple[Array, Array]]
"""For each property, how many values each row has, and all the values."""


def read_ply(path: Path) -> Shape:
    """Read the PLY file at `path` as a mesh, or as a point cloud if it has no faces."""
    header, body = split_header(read_bytes(path), b"end_header")
    encoding, elements = _parse_header(header)
    if encoding == "ascii":  # as an array of doubles, text reads like the binary form
        body = all_numbers(decode(body)).tobytes()
    tables, offset = {}, 0
    for element in elements:
        tables[element.name], offset = _read_alike(element, body, offset) or _read_rows(element, body, offset)
    if encoding == "ascii" and offset != len(body):
        raise InputError("it holds more values than its header declares")
    columns = tables.get("vertex", {})
    if any(axis not in columns or (columns[axis][0] != 1).any() for axis in "xyz"):
        raise InputError("it has no vertices with x, y and z")
    vertices = np.stack([columns[axis][1] for axis in "xyz"], axis=1, dtype=np.float64)
    return Shape(vertices, _faces(tables, vertices))


def _parse_header(header: list[list[str]]) -> tuple[str, list[_Element]]:
    encoding, elements = "", list[_Element]()
    for words in header:
        match [word.lower() for word in words]:
            case ["format", name, *_] if name in _BYTE_ORDERS:
                encoding = name
            case ["element", name, count]:
                elements.append(_Element(name, to_count(count, f"the number of {name} elements"), []))
                limit, what = (MAX_TRIANGLES, "faces") if name == "face" else (MAX_POINTS, f"{name} elements")
                check_count(elements[-1].rows, limit, what)
            case ["property", "list", length, item, name] if elements:
                elements[-1].properties.append(
                    _Property(name, _type(item, encoding), _type(length, encoding))
                )
            case ["property", item, name, *_] if elements:
                elements[-1].properties.append(_Property(name, _type(item, encoding), None))
            case ["format" | "element" | "property", *_]:
                raise InputError(f"its header line {' '.join(words)[:80]!r} is not valid PLY")
    for element in elements:
        names = [kind.name for kind in element.properties]
        if any(kind.length and names.count(kind.name) > 1 for kind in element.properties):
            raise InputError(f"its {element.name} elements have two properties of one name")
    return encoding, [element for element in elements if element.rows and element.properties]


def _type(name: str, encoding: str) -> str:
    if not encoding or name not in _TYPES:
        raise InputError(
            f"its header has the unknown type {name!r}" if encoding else "its header has no format"
        )
    return _BYTE_ORDERS[encoding] + ("d" if encoding == "ascii" else _TYPES[name])


def _truncated(element: _Element) -> InputError:
    return InputError(
        f"it is truncated or damaged: its {element.rows:,} {element.name} elements are not all there"
    )


def _read_alike(element: _Element, body: bytes, offset: int) -> tuple[Columns, int] | None:
    """All rows at once, and where they end, if every list is as long as in the first row."""
    first, end = _read_rows(element, body, offset, rows=1)
    stride = end - offset
    if offset + element.rows * stride > len(body):
        if not any(length for _, _, length in element.properties):
            raise _truncated(element)
        return None
    columns, at = {}, offset
    for name, item, length in element.properties:
        size, width = (int(first[name][0][0]) if length else 1), struct.calcsize(item)
        if length:
            if (np.ndarray(element.rows, length, body, at, (stride,)) != size).any():
                return None
            at += struct.calcsize(length)
        values = np.ndarray((element.rows, size), item, body, at, (stride, width)) if size else np.empty(0)
        columns[name] = np.broadcast_to(size, element.rows), values.reshape(-1)
        at += size * width
    return columns, offset + element.rows * stride


def _read_rows(element: _Element, body: bytes, offset: int, rows: int | None = None) -> tuple[Columns, int]:
    """Rows one at a time, and where they end."""
    gathered = [(kind, struct.calcsize(kind.item), list[int](), bytearray()) for kind in element.properties]
    for _ in range(rows or element.rows):
        for kind, width, sizes, values in gathered:
            size = 1
            if kind.length:
                start, offset = offset, offset + struct.calcsize(kind.length)
                size = struct.unpack_from(kind.length, body, start)[0] if offset <= len(body) else -1
            if not 0 <= size <= (len(body) - offset) // width or size != int(size):
                raise _truncated(element)
            sizes.append(int(size))
            values += body[offset : offset + sizes[-1] * width]
            offset += sizes[-1] * width
    return {
        kind.name: (np.array(sizes), np.frombuffer(data, kind.item)) for kind, _, sizes, data in gathered
    }, offset


def _faces(tables: dict[str, Columns], vertices: Array) -> Array:
    kind = next((kind for kind in ("face", "tristrips") if kind in tables), None)
    if kind is None:
        return NO_FACES
    lists = tables[kind].get("vertex_indices") or tables[kind].get("vertex_index")
    if lists is None:
        raise InputError("its faces have no vertex_indices")
    sizes, corners = lists
    if kind == "face":
        return triangulate(vertices, sizes, corners)
    corners = np.insert(corners.astype(np.float64), np.cumsum(sizes), -1)  # -1 ends a strip
    strips = np.split(corners, np.flatnonzero(corners == -1) + 1)
    return as_indices(np.concatenate([strip(run[:-1]) for run in strips]), len(vertices))


def write_ply(path: Path, vertices: Array, faces: Array | None = None, normals: Array | None = None) -> None:
    """Write a mesh or a cloud as binary PLY, in single precision unless that would move a vertex by 0.1 mm.

    Args:
        path: The file.
        vertices: (V, 3) in metres, with Z up.
        faces: (F, 3) indices, or None for a point cloud.
        normals: The vertices' normals, (V, 3), if any.
    """
    kind = "float" if np.abs(vertices).max(initial=0) < 2048 else "double"
    columns = vertices if normals is None else np.hstack([vertices, normals])
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment metres, Z up",
        f"element vertex {len(vertices)}",
        *(f"property {kind} {name}" for name in ("x", "y", "z", "nx", "ny", "nz")[: columns.shape[1]]),
    ]
    body = columns.astype("<" + _TYPES[kind]).tobytes()
    if faces is not None:
        header += [f"element face {len(faces)}", "property list uchar int vertex_indices"]
        records = np.empty(len(faces), [("size", "u1"), ("corners", "<i4", 3)])
        records["size"], records["corners"] = 3, faces
        body += records.tobytes()
    path.write_bytes("\n".join([*header, "end_header", ""]).encode() + body)
