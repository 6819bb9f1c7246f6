"""OctoMap's binary trees. Cell i spans i to i + 1 times the resolution.

The file lists the tree's branches depth first. Each is 16 bits, two for each child.
"""

from array import array
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points, as_positive
from simharness.core.errors import InputError
from simharness.formats.files import blame, read_bytes, writing
from simharness.formats.geometry.shape import Shape
from simharness.formats.geometry.voxels import cell_surface
from simharness.formats.limits import MAX_VOXELS, check_count
from simharness.formats.text import split_header, to_count, to_numbers

__all__ = ["read_cells", "write_bt"]

_SIGNATURE = b"# Octomap OcTree binary file"
DEPTH = 16
_CENTRE = 1 << DEPTH - 1
_FREE, _OCCUPIED, _BRANCH = 1, 2, 3


def read_bt(path: Path) -> Shape:
    """Read the OctoMap binary tree at `path` as the surface of its occupied cells, in metres."""
    return solid(*read_cells(path))


def solid(cells: Array, resolution: float) -> Shape:
    """Return the surface of the `cells`, (N, 3) indices, whose side is `resolution` metres.

    It raises `InputError` if there are none.
    """
    if not len(cells):
        raise InputError("it has no occupied cells")
    corners, faces = cell_surface(cells)
    return Shape(corners * resolution, faces)


def read_cells(path: str | Path) -> tuple[Array, float]:
    """Read the occupied cells of an OctoMap binary tree.

    Args:
        path: The `.bt` file.

    Returns:
        The cells' indices, (N, 3), and the resolution in metres.

    Raises:
        InputError: If the file is not such a tree, is damaged, or has too many cells.
    """
    with blame(path):
        data = read_bytes(path)
        if not data.startswith(_SIGNATURE):
            raise InputError("it is not an OctoMap binary tree")
        _, resolution, size, body = tree_header(data)
        if size == 0:
            return np.empty((0, 3), np.int64), resolution
        check_count(len(body) // 2, MAX_VOXELS, "branches", "crop it or lower its resolution")
        branches = np.frombuffer(body, "<u2", len(body) // 2)
        codes = _locate(branches)
        states = branches[: len(codes), None] >> 2 * np.arange(8, dtype=np.uint16) & 3
        if np.count_nonzero(states) + 1 != size:
            raise InputError(
                f"it is damaged: its tree does not have the {size:,} nodes that its header declares"
            )
        parents, children = np.nonzero(states == _OCCUPIED)
        return leaf_cells(codes[parents] << 3 | children), resolution


def tree_header(data: bytes) -> tuple[str, float, int, bytes]:
    """Return the class, resolution and number of nodes in a tree file's bytes `data`, and the bytes after."""
    lines, body = split_header(data, b"data")
    header = {words[0]: words[1] for words in lines if len(words) > 1}
    resolution = as_positive(float(to_numbers([header.get("res", "0")])[0]), "its resolution")
    return header.get("id", ""), resolution, to_count(header.get("size", ""), "its size"), body


def _locate(branches: Array) -> Array:
    """Each branch's Morton code."""
    forks = {
        int(word): [child for child in range(7, -1, -1) if word >> 2 * child & 3 == _BRANCH]
        for word in np.unique(branches)
    }
    found, pending = array("q"), [1]  # a code's leading 1 marks its depth
    for word in branches.tolist():
        found.append(code := pending.pop())
        if children := forks[word]:
            if code >> 3 * (DEPTH - 1):
                raise InputError(f"it is damaged: its tree is more than {DEPTH} levels deep")
            pending += [code << 3 | child for child in children]
        elif not pending:
            return np.array(found)
    raise InputError("it is truncated: its tree does not end")


def leaf_cells(codes: Array) -> Array:
    """Return the indices, (N, 3), of all the cells inside leaves of any level.

    `codes` holds the leaves' Morton codes, each with a leading 1 that marks its depth.
    """
    depths = (np.frexp(codes)[1].astype(np.int64) - 1) // 3
    codes, levels = codes - (1 << 3 * depths), DEPTH - depths
    counts = 1 << 3 * levels
    check_count(int(counts.sum()), MAX_VOXELS, "occupied voxels", "crop it or lower its resolution")
    codes = np.repeat((codes << 3 * levels) - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    cells = np.zeros((3, len(codes)), np.int64)
    for bit in range(3 * DEPTH):
        cells[bit % 3] |= (codes >> bit & 1) << bit // 3
    return cells.T - _CENTRE


def write_bt(
    path: str | Path, occupied_centres: ArrayLike, resolution: float, free_centres: ArrayLike | None = None
) -> None:
    """Write an OctoMap binary tree. A cell that is both occupied and free is occupied, and the rest unknown.

    Args:
        path: The `.bt` file.
        occupied_centres: A point in each occupied cell, (N, 3) in metres.
        resolution: The side of a cell in metres.
        free_centres: A point in each free cell, (M, 3) in metres.

    Raises:
        InputError: If a point is not finite, or lies more than 32,768 cells from the origin along an axis.
    """
    with writing(path) as draft:
        resolution = as_positive(resolution, "resolution")
        occupied = _morton(as_points(occupied_centres, name="occupied_centres"), resolution)
        free = _morton(
            as_points([] if free_centres is None else free_centres, name="free_centres"), resolution
        )
        codes, first = np.unique(np.concatenate([occupied, free]), return_index=True)
        branches = _branches(codes, np.where(first < len(occupied), _OCCUPIED, _FREE))
        size = np.bitwise_count((branches | branches >> 1) & 0x5555).sum() + 1 if len(branches) else 0
        header = f"\nid OcTree\nsize {size}\nres {resolution!r}\ndata\n"
        draft.write_bytes(_SIGNATURE + header.encode() + branches.astype("<u2").tobytes())


def _morton(points: Array, resolution: float) -> Array:
    batches = np.array_split(points, 1 + len(points) // 100_000)  # each stays in the processor's cache
    return np.concatenate([_morton_batch(batch, resolution) for batch in batches])


def _morton_batch(points: Array, resolution: float) -> Array:
    keys = np.floor(points / resolution + 1e-6) + _CENTRE  # a point on a boundary always goes up
    if len(keys) and (keys.min() < 0 or keys.max() >= 2 * _CENTRE):
        raise InputError(
            f"an OctoMap of {resolution:g} m cells reaches {_CENTRE * resolution:,.0f} m from the origin, "
            f"and this map {np.abs(points).max():,.0f} m; export a mesh, or move the world to the origin"
        )
    columns, codes = keys.T.astype(np.int64, order="C"), np.zeros(len(keys), np.int64)
    for bit in range(3 * DEPTH):
        codes |= (columns[bit % 3] >> bit // 3 & 1) << bit
    return codes


def _branches(codes: Array, states: Array) -> Array:
    """Return the branches above sorted cells, depth first. Eight leaves of one state are merged into one."""
    if not len(codes):
        return np.empty(0, np.int64)
    words, order = [], []
    for level in range(1, DEPTH + 1):
        firsts = np.flatnonzero(np.diff(codes >> 3, prepend=-1))
        packed = np.add.reduceat(states << 2 * (codes & 7), firsts)
        codes = codes[firsts] >> 3
        states = np.select([packed == 0x5555, packed == 0xAAAA], [_FREE, _OCCUPIED], _BRANCH)
        words.append(packed[states == _BRANCH])
        order.append(codes[states == _BRANCH] << 3 * level + 5 | DEPTH - level)
    return np.concatenate(words)[np.argsort(np.concatenate(order))]
