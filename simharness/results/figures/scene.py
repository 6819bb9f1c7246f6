"""The geometry that a run's figures show: the map's surface, slices through its distances, and plan views."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.core.isosurface import zero_level_mesh
from simharness.core.seen import SeenSpace
from simharness.results.folder import Run
from simharness.tasks.both_cores import OnBothCores
from simharness.worlds.embree import embree_scene
from simharness.worlds.world import World

MAX_TRIANGLES = 150_000  # keeps report.html under 15 MB, with room for the replay
SURFACE_CELLS = 500_000
FINEST_M = 0.12
CELL_GAP_M = 0.08  # a grid measures to the centres of its cells, and its walls must not look holed
SLICE_PIXELS = 160_000
STOREY_M = 2.5
MISSED = "#c2188f"  # the colour of surface that was not seen
KEPT_OUT = "#d98a00"
MARGIN_M = np.array([[-0.6, -0.6, -1.2], [0.6, 0.6, 0.0]])  # flight bounds stop short of walls and floor

PIXELS = 450_000
LIGHT = np.array([-0.45, 0.45, 0.77])


@dataclass
class Slice:
    """A map's distances on a horizontal plane at `height`, sampled at each `x` and `y`. All are in metres."""

    height: float
    x: Array
    y: Array
    distances: Array
    """The distances, (len(y), len(x)). They are NaN where the sensor saw nothing, or the map gives none."""


@dataclass
class Scene:
    """What a run's figures draw besides its paths. Lengths are in metres, in the world frame."""

    box: Array
    """The lowest and highest corners of the space that is drawn, (2, 3)."""
    heights: list[float]
    """Where the world is cut open: one height, or two if the route changes storey."""
    world: World | None = None
    """The true world, or None for a recording."""
    vertices: Array = field(default_factory=lambda: np.empty((0, 3)))
    """The vertices of the mapped surface, (V, 3), whose triangles are `faces`."""
    faces: Array = field(default_factory=lambda: np.empty((0, 3), int))
    slices: list[Slice] = field(default_factory=list)
    """A slice of the map at each of the `heights`, or none if there is no map."""
    unseen: Array = field(default_factory=lambda: np.empty((0, 6)))
    """Points of the true surface that could have been seen and were not, with their normals, (N, 6)."""


def empty_scene(run: Run, world: World | None, seen: SeenSpace | None) -> Scene:
    """Frame the scene of a `run`, still without its map.

    The box is that of the `world`. For a recording, which has none, it holds the sensor's path and the `seen`
    space.
    """
    tracks = (run.flight[:, 1:4], run.details["path"], run.details["survey"])
    track = next((points for points in tracks if len(points)), np.empty((0, 3)))
    if world is not None:
        box = world.bounds + MARGIN_M
        track = track if len(track) else np.stack([world.start, world.goal])
    else:
        corners = np.concatenate([track, *([] if seen is None or seen.bounds is None else [seen.bounds])])
        corners = corners if len(corners) else np.zeros((1, 3))
        box = np.stack([corners.min(axis=0) - 0.3, corners.max(axis=0) + 0.3])
    low, middle, high = np.percentile(track[:, 2] if len(track) else box[:, 2].mean(), [10, 50, 90])
    heights = [low, high] if high - low > STOREY_M and len(track) > 1 else [middle]
    return Scene(box, heights, world, unseen=run.details["unseen"])


def add_map(scene: Scene, mapper: Field, seen: SeenSpace | None) -> None:
    """Add the slices and the surface of a `mapper` to a `scene`, within the `seen` space if that is given."""
    add_slices(scene, mapper, seen)
    add_surface(scene, mapper, seen)


def add_slices(scene: Scene, mapper: Field, seen: SeenSpace | None) -> None:
    """Slice a `mapper` at each height of a `scene`, within the `seen` space if that is given."""
    scene.slices = [_slice(OnBothCores(mapper), seen, scene.box, height) for height in scene.heights]


def add_surface(scene: Scene, mapper: Field, seen: SeenSpace | None) -> None:
    """Mesh a `mapper` for a `scene` in at most `MAX_TRIANGLES`, beside the `seen` space if that is given."""
    resolution = max(FINEST_M, float(np.cbrt(np.prod(np.ptp(scene.box, axis=0)) / SURFACE_CELLS)))
    while True:
        vertices, faces = _surface(OnBothCores(mapper), seen, scene.box, resolution)
        if len(faces) <= MAX_TRIANGLES:
            scene.vertices, scene.faces = vertices, faces
            return
        resolution *= 1.1 * np.sqrt(len(faces) / MAX_TRIANGLES)


class _Inflated(Field):
    def __init__(self, wrapped: Field, by: float) -> None:
        self.wrapped, self.by = wrapped, by

    def distance(self, points: ArrayLike) -> Array:
        # A truncated field's cap stands for a distance here: a coarse lattice has too few nodes in its band.
        cap = self.wrapped.max_distance
        return np.clip(self.wrapped.distance(points), -cap, cap) - self.by


def _surface(mapper: Field, seen: SeenSpace | None, box: Array, resolution: float) -> tuple[Array, Array]:
    """Mesh the surface inflated and then shrink it back, since a coarse lattice would miss thin obstacles."""
    inflation = min(float(np.hypot(0.55 * resolution, CELL_GAP_M)), mapper.max_distance / 2)
    inflated = _Inflated(mapper, inflation)
    vertices, faces = zero_level_mesh(inflated, resolution, box)
    if not len(faces):
        return vertices, faces
    normals = inflated.gradient(vertices)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    if seen is not None:
        faces = faces[seen.contains(vertices + 0.15 * normals)[faces].any(axis=1)]
    used, faces = np.unique(faces, return_inverse=True)
    return (vertices - (inflation - CELL_GAP_M) * normals)[used], faces.reshape(-1, 3)


def plan_grid(box: Array, pixels: int) -> tuple[Array, Array, Array]:
    """Lay about this many square `pixels` over the ground plan of a (2, 3) `box`.

    Returns:
        The pixels' centres along X, their centres along Y, and all of the centres, (N, 2), row by row.
    """
    size = np.ptp(box[:, :2], axis=0)
    counts = np.maximum(np.ceil(size / np.sqrt(size.prod() / pixels)), 2)
    x, y = (box[0, axis] + (np.arange(counts[axis]) + 0.5) * size[axis] / counts[axis] for axis in range(2))
    return x, y, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def _slice(mapper: Field, seen: SeenSpace | None, box: Array, height: float) -> Slice:
    x, y, pixels = plan_grid(box, min(SLICE_PIXELS, int(np.ptp(box[:, :2], axis=0).prod() / 0.03**2) + 4))
    points = np.column_stack([pixels, np.full(len(pixels), height)])
    distances = mapper.distance(points)
    distances = np.where(mapper.knows(distances), distances, np.nan)
    if seen is not None:
        at_a_surface = np.abs(distances) < 0.25
        distances = np.where(seen.contains(points) | at_a_surface, distances, np.nan)
    return Slice(height, x, y, distances.reshape(len(y), len(x)))


def from_above(vertices: Array, faces: Array, box: Array, cut: float) -> tuple[Array, Array]:
    """Render a mesh as an architect's plan: cut open at a height, and seen from above.

    Args:
        vertices: The mesh's vertices in metres, (V, 3).
        faces: Its triangles, (F, 3).
        box: The lowest and highest corners of the space to show, (2, 3).
        cut: The height above which everything is cut away, in metres.

    Returns:
        Two images with a row for each Y: the height of the first surface below the cut, which is NaN if there
        is none, and how brightly it is lit, from 0 to 1.
    """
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
    """Return the segments, (S, 2, 2), in which a mesh of `vertices` and `faces` crosses the height `cut`."""
    above = vertices[faces, 2] > cut
    crossing = above != np.roll(above, -1, axis=1)  # per edge; a triangle has two or none
    first, second = vertices[faces[crossing]], vertices[np.roll(faces, -1, axis=1)[crossing]]
    share = (cut - first[:, 2:]) / (second[:, 2:] - first[:, 2:])
    return (first + share * (second - first))[:, :2].reshape(-1, 2, 2)
