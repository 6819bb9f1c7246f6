"""STL, binary or ASCII.

trimesh's reader will not do: it finds no triangles in a binary file with a byte after its end or a count
left at zero, and fails on a solid with "vertex" in its name.
"""

import re
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.encodings import wide_encoding
from simharness.core.errors import InputError
from simharness.formats.files import read_bytes
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_TRIANGLES, check_count
from simharness.formats.text import blocks, decode, to_numbers

_HEADER_BYTES = 84
_MAX_EXACT_M = 32_768  # float32 holds this to a millimetre
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_VERTEX = re.compile(r"\bvertex\s+(\S+)\s+(\S+)\s+(\S+)")


def read_stl(path: Path) -> Shape:
    """Read the STL file at `path`, and merge its repeated vertices."""
    data = read_bytes(path)
    count = int.from_bytes(data[80:_HEADER_BYTES], "little")
    surplus = len(data) - _HEADER_BYTES - count * _FACET.itemsize
    # Binary files may begin with "solid" too, so the size decides.
    if surplus != 0 and (wide_encoding(data) or b"\0" not in data[:1024].rstrip(b"\0")):
        return _welded(_ascii_corners(decode(data)))
    if surplus < 0:
        raise InputError(
            f"it is truncated or not an STL file: {len(data):,} bytes cannot hold {count:,} triangles"
        )
    if count == 0 and surplus % _FACET.itemsize == 0:  # writers that stream leave the count at zero
        count = surplus // _FACET.itemsize
    check_count(count, MAX_TRIANGLES, "triangles")
    return _welded(np.frombuffer(data, _FACET, count, _HEADER_BYTES)["corners"].reshape(-1, 3))


def _ascii_corners(text: str) -> Array:
    text = text.lower()
    facets = text.count("endloop")
    check_count(facets, MAX_TRIANGLES, "triangles")
    if "facet" not in text:
        raise InputError("it holds no STL facets")
    found = (
        [word for vertex in _VERTEX.findall(_unnamed(block)) for word in vertex] for block in blocks(text)
    )
    corners = np.concatenate([to_numbers(words) for words in found]).reshape(-1, 3)
    if len(corners) != 3 * facets or text.rfind("endsolid") < text.rfind("endloop") > text.rfind("end solid"):
        raise InputError("it is truncated or damaged: a facet is incomplete, or `endsolid` is missing")
    return corners


def _unnamed(block: str) -> str:
    """Without the names of solids, which could be mistaken for keywords."""
    return re.sub(r"solid(?:(?!facet).)*", "", block)


def _welded(corners: Array) -> Shape:
    """Merge identical vertices, which STL repeats for every triangle that touches them."""
    order = np.lexsort(corners.T)
    ordered = corners[order]
    fresh = np.ones(len(order), bool)
    fresh[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    indices = np.empty(len(order), np.int64)
    indices[order] = np.cumsum(fresh) - 1
    return Shape(ordered[fresh].astype(np.float64), indices.reshape(-1, 3))


def write_stl(path: Path, vertices: Array, faces: Array) -> None:
    """Write `vertices`, (V, 3) in metres, and `faces`, (F, 3), to the binary STL file `path`.

    A mesh too far from the origin for single precision raises `InputError`.
    """
    if np.abs(vertices).max() > _MAX_EXACT_M:
        raise InputError("STL's single precision would distort a mesh this far from the origin; use .ply")
    corners = vertices[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets = np.zeros(len(faces), _FACET)
    facets["corners"] = corners
    facets["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    path.write_bytes(b"metres, Z up".ljust(80) + len(faces).to_bytes(4, "little") + facets.tobytes())
