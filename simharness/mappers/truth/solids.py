"""Which parts of a mesh are solid.

A closed box may be a crate or a room, and real files orient both either way. Calling a room solid would block
all flight, while missing a solid only loses the sign inside it, so an ambiguous shell is taken as not solid.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from simharness.core.arrays import Array

MAX_FACES = 1_000_000  # larger meshes stay unsigned, to keep loading quick
HULL_SHARE = 0.25  # a shell whose box is this much of the whole mesh's may be the world's own walls
ROOM_SIDE_M = 1.8  # a shell this large with anything in it may be a room
PASSAGE_SIDE_M = 0.7  # one this large around an inward-facing shell may be the walls of a passage


def solid_faces(vertices: Array, faces: Array, connected: Array | None = None) -> Array:
    """Find the faces of the shells that are closed, face outward and cannot be taken for a room.

    Args:
        vertices: The mesh's vertices, (V, 3) in metres.
        faces: Its triangles, (F, 3).
        connected: The ends of a flight, (K, 3). A shell around all of them is a room.

    Returns:
        A mask of the faces, (F,). It is all false if there are more than `MAX_FACES`.
    """
    if len(faces) > MAX_FACES:
        return np.zeros(len(faces), bool)
    vertices, faces = _welded(vertices, faces)
    tails, heads = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    edges = coo_array((np.ones(len(tails), np.int32), (tails, heads)), shape=(len(vertices),) * 2).tocsr()
    count, shells = connected_components(edges, directed=False)
    shell_of_face = shells[faces[:, 0]]

    closed = np.ones(count, bool)
    closed[shells[(edges - edges.T).nonzero()[0]]] = False  # in a closed shell each edge runs both ways
    low, high = np.full((count, 3), np.inf), np.full((count, 3), -np.inf)
    np.minimum.at(low, shells, vertices)
    np.maximum.at(high, shells, vertices)
    a, b, c = (vertices - low[shells])[faces.T]
    volumes = np.bincount(shell_of_face, np.einsum("ij,ij->i", a, np.cross(b, c)) / 6, count)

    sizes = high - low
    solid = closed & (volumes > 1e-12) & (sizes.prod(axis=1) < HULL_SHARE * np.ptp(vertices, axis=0).prod())
    cavities = closed & (volumes < 0)
    for side, contents in ((ROOM_SIDE_M, np.ones(count, bool)), (PASSAGE_SIDE_M, cavities)):
        solid[_holding(np.flatnonzero(solid & (sizes.min(axis=1) >= side)), contents, low, high)] = False
    if connected is not None and len(connected):
        solid &= ~((low < connected.min(axis=0)) & (connected.max(axis=0) < high)).all(axis=1)
    return solid[shell_of_face]


def _welded(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """The mesh with equal vertices merged."""
    order = np.lexsort(vertices.T)
    is_new = np.concatenate([[True], np.diff(vertices[order], axis=0).any(axis=1)])
    merged = np.empty(len(vertices), np.int64)
    merged[order] = np.cumsum(is_new) - 1
    return vertices[order[is_new]], merged[faces]


def _holding(shells: Array, contents: Array, low: Array, high: Array) -> list[int]:
    """Those of `shells` whose box holds the middle of a smaller shell that `contents` marks."""
    middles, footprints = (low + high) / 2, (high - low)[:, :2].prod(axis=1)
    order = np.flatnonzero(contents)[np.argsort(middles[contents, 0])]
    starts, ends = np.searchsorted(middles[order, 0], [low[shells, 0], high[shells, 0]])
    holding = []
    for shell, start, end in zip(shells, starts, ends, strict=True):
        others = order[start:end]
        within = ((low[shell] < middles[others]) & (middles[others] < high[shell])).all(axis=1)
        if (footprints[others[within]] < footprints[shell]).any():
            holding.append(shell)
    return holding
