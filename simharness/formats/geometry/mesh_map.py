"""The `mesh` mapper, which is made from a file."""

import re
from pathlib import Path

from simharness.core.errors import InputError
from simharness.formats.geometry.loading import load_shape
from simharness.mappers.mesh import Mesh


def open_mesh(path: str | Path | None = None, units: str | None = None, up: str | None = None) -> Mesh:
    """Make a map that answers with the exact distance to the triangles of a mesh file.

    Args:
        path: The mesh, in any format that a world can have. It is scored where it lies, so it must be in the
            frame of the scans' poses. It must be given.
        units: The file's unit, to override what it states: `m`, `cm`, `mm`, `in` or `ft`.
        up: The file's up axis, to override what it states: `z` or `y`.

    Raises:
        InputError: If there is no path, or the file cannot be read or holds no triangles.
    """
    if not path:
        raise InputError("mapper=mesh needs mapper.path=: the mesh to score")
    try:
        shape = load_shape(path, units, up, keep_points=True)
    except InputError as error:  # the loader names the keys of a world
        raise InputError(re.sub(r"\benv\.(units|up)\b", r"mapper.\1", str(error))) from None
    if not len(shape.faces):
        raise InputError(f"{path}: it holds no triangles, and mapper=mesh scores a surface")
    return Mesh(shape.vertices, shape.faces)
