"""Wavefront OBJ. Only positions and faces are read, so materials and textures may be missing."""

import re
from array import array
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.geometry.polygons import triangulate
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_POINTS, MAX_TRIANGLES, check_count
from simharness.formats.text import read_text, rows

_CONTINUATION = re.compile(r"\\[ \t]*\n(?=[ \t]*[-+.\d])")


def read_obj(path: Path, part: str | None = None) -> Shape:
    """Read the OBJ file at `path`. With `part`, read only the faces of the objects or groups of that name."""
    text = _CONTINUATION.sub(" ", read_text(path))
    check_count(text.count("\nf "), MAX_TRIANGLES, "triangles")
    check_count(text.count("\nv "), MAX_POINTS, "vertices")
    positions, sizes, corners = array("d"), array("q"), array("q")
    names: dict[str, str] = {}
    for line, (keyword, *words) in rows(text):
        try:
            if keyword in ("v", "V"):
                x, y, z = words[:3]
                positions.extend((float(x), float(y), float(z)))
            elif keyword in ("o", "g"):
                names = (names if keyword == "g" else {}) | {keyword: " ".join(words)}
            elif keyword in ("f", "F") and (part is None or part in names.values()):
                # Indices count from 1, or back from the latest vertex.
                indices = [int(word.partition("/")[0]) for word in words]
                corners.extend([i - 1 if i >= 0 else len(positions) // 3 + i for i in indices])
                sizes.append(len(indices))
        except (ValueError, OverflowError):
            what = "vertex" if keyword in "vV" else "face"
            raise InputError(f"line {line}: {' '.join([keyword, *words])[:80]!r} is not a {what}") from None
    if not sizes and part is not None:
        return Shape(np.empty((0, 3)))
    if not sizes:
        raise InputError("it has no faces: it is truncated or not a mesh (save a point cloud as PLY or PCD)")
    # Old Blender ends a file with its loose edges, as faces of two corners.
    if sizes[-1] < 3 <= min(sizes[-2:-1], default=3) and keyword in ("f", "F"):
        raise InputError(f"it is truncated: line {line} ends in the middle of a face")
    vertices = np.array(positions).reshape(-1, 3)
    return Shape(vertices, triangulate(vertices, np.array(sizes), np.array(corners)))


def write_obj(path: Path, vertices: Array, faces: Array) -> None:
    """Write `vertices`, (V, 3), and `faces`, (F, 3) indices from 0, to the OBJ file `path`."""
    with path.open("w", newline="\n") as file:
        np.savetxt(file, vertices, fmt="v %.6f %.6f %.6f")
        np.savetxt(file, faces + 1, fmt="f %d %d %d")
