"""A mesh as an architect's plan: cut open at a height, and seen from above."""

import numpy as np

from simharness.core.arrays import Array
from simharness.results.scene import plan_grid
from simharness.worlds.embree import embree_scene

PIXELS = 450_000
LIGHT = np.array([-0.45, 0.45, 0.77])


def from_above(vertices: Array, faces: Array, box: Array, cut: float) -> tuple[Array, Array]:
    """Per pixel, the height of the first surface below `cut` (NaN if none) and how well lit it is, 0 to 1."""
    x, y, pixels = plan_grid(box, PIXELS)
    centre = box.mean(axis=0)  # Embree works in single precision, and coordinates may be UTM
    scene = embree_scene(vertices - centre, faces)
    origins = (np.column_stack([pixels, np.full(len(pixels), cut)]) - centre).astype(np.float32)
    hits = scene.run(origins, np.tile(np.array([0, 0, -1], np.float32), (len(origins), 1)), output=1)
    hit = hits["primID"] >= 0
    corners = vertices[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals *= np.sign(normals[:, 2:]) / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    light = np.clip(normals @ LIGHT, 0, 1)[np.where(hit, hits["primID"], 0)]
    heights = np.where(hit, cut - hits["tfar"].astype(float), np.nan)
    return heights.reshape(len(y), len(x)), light.reshape(len(y), len(x))


def section(vertices: Array, faces: Array, cut: float) -> Array:
    """Where triangles cross the height `cut`: segments in the plane, (S, 2, 2)."""
    above = vertices[faces, 2] > cut
    crossing = above != np.roll(above, -1, axis=1)  # per edge; a triangle has two or none
    first, second = vertices[faces[crossing]], vertices[np.roll(faces, -1, axis=1)[crossing]]
    share = (cut - first[:, 2:]) / (second[:, 2:] - first[:, 2:])
    return (first + share * (second - first))[:, :2].reshape(-1, 2, 2)
