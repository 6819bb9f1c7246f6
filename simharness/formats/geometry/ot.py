"""OctoMap's full trees. The file lists every node depth first: its log-odds, then a bit for each child."""

import struct
from array import array
from pathlib import Path

import numpy as np

from simharness.core.errors import InputError
from simharness.formats.files import read_bytes
from simharness.formats.geometry.bt import DEPTH, leaf_cells, solid, tree_header
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_FREE_CELLS, check_count

_NODE_BYTES = {"OcTree": 5, "OcTreeStamped": 5, "1": 5, "ColorOcTree": 8}
_CHILDREN = [[child for child in range(7, -1, -1) if bits >> child & 1] for bits in range(256)]


def read_ot(path: Path) -> Shape:
    """Read the full OctoMap tree at `path` as the surface of its occupied cells, in metres."""
    data = read_bytes(path)
    if not data.startswith(b"# Octomap OcTree file"):
        raise InputError("it is not an OctoMap tree")
    kind, resolution, size, body = tree_header(data)
    if kind not in _NODE_BYTES:
        raise InputError(f"its tree is a {kind[:40]!r}; only OcTree, OcTreeStamped and ColorOcTree are read")
    check_count(size, MAX_FREE_CELLS, "nodes", "crop it, or turn it into a .bt with convert_octree")
    width = _NODE_BYTES[kind]
    if len(body) < size * width:
        raise InputError(f"it is truncated: {len(body):,} bytes cannot hold {size:,} nodes")
    leaves, pending = array("q"), [1] * bool(size)  # a code's leading 1 marks its depth
    for odds, bits in struct.iter_unpack(f"<f{width - 5}xB", body[: size * width]):
        if not pending or (bits and pending[-1] >> 3 * DEPTH):
            raise InputError("it is damaged: its nodes do not form a tree of 16 levels")
        code = pending.pop()
        if bits:
            pending += [code << 3 | child for child in _CHILDREN[bits]]
        elif odds >= 0:
            leaves.append(code)
    if pending:
        raise InputError("it is truncated: its tree does not end")
    return solid(leaf_cells(np.array(leaves)), resolution)
