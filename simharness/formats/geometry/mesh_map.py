"""The `mesh` mapper, which is made from a file."""

from pathlib import Path

from simharness.core.errors import InputError
from simharness.formats.geometry.loading import load_shape
from simharness.mappers.mesh import Mesh


def open_mesh(path: str | Path | None = None) -> Mesh:
    """`path` is a mesh in the frame of the scans' poses."""
    if not path:
        raise InputError("mapper=mesh needs mapper.path=: the mesh to score")
    shape = load_shape(path, keep_points=True)
    if not len(shape.faces):
        raise InputError(f"{path}: it holds no triangles, and mapper=mesh scores a surface")
    return Mesh(shape.vertices, shape.faces)
