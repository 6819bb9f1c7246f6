"""Opens map files of kind `oren`, which store 16-bit vertex values and a decoder of six inputs.

Nothing makes such a map now. One that is opened gives the distances that it was saved with, and its first new
frame converts it to one of the two models. Lengths are in leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, pack, unpack
from simharness.core.handle import FieldHandle, evaluate
from simharness.core.jit import field_function, inner, int64
from simharness.core.memory import array_at, on_stack
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.octree import (
    NONE,
    ROOT_LEVEL,
    SPREAD,
    SPREAD_UNIT,
    Octree,
    child_index,
    lattice_offset,
    root_of,
)
from simharness.mappers.oren.online.decoders import (
    B3,
    HIDDEN,
    OCCUPANCY,
    RESIDUAL,
    RESIDUAL_SCALE,
    SIZE,
    decode,
)
from simharness.mappers.oren.online.model import OnlineModel
from simharness.mappers.oren.online.prior import LATTICE
from simharness.mappers.oren.queries import (
    ANY_LENGTH,
    INSIDE_DEPTH,
    ON_SURFACE,
    PLACED_TREE,
    clamp_to_bounds,
    distance_outside_tree,
    distance_to,
    in_leaves,
    placed_tree,
    squared_to,
    tree_of,
)
from simharness.mappers.oren.seeded.decoder import read_decoder
from simharness.mappers.oren.seeded.model import SeededModel
from simharness.mappers.oren.surface import Surface
from simharness.mappers.oren.surfels import FULL_DISC
from simharness.mappers.storage import stored, within

VALUES = 7  # per vertex: distance, gradient (3), features (3)
DISTANCE_UNIT, UNIT = 1 / 128, 1 / 4096  # the first value is a multiple of the one, the others of the other
INPUTS, INPUT_LIMIT = 6, 2.0  # the prior and two guides, each clamped to the limit, then the features
GUIDE_SCALE = 20.0  # per metre
RESIDUAL_SIZE, OCCUPANCY_SIZE = B3 + 1 + 2 * HIDDEN, B3 + 1 - HIDDEN
GROUP_CORNERS = [9 * x + 3 * y + z for x in (0, 2) for y in (0, 2) for z in (0, 2)]
GRADIENT_STEP_M = 1e-4
DISC_VARIANCE, BALL_VARIANCE = 0.06, 0.02  # in leaves²: about what points show that cross a leaf, or clip it

MAP = layout(
    **PLACED_TREE,
    **dict.fromkeys(("lattice", "values", "sites", "weights"), int),  # addresses
    **dict.fromkeys(("seeded", "bounded", "residual"), int),
    **dict.fromkeys(("gain", "guide_scale", "fade_distance"), float),
)


class IntegerMap:
    """A read-only model that answers queries from a file's integer vertices.

    Args:
        config: The options that the map was saved with.
        surface: The surfels from the same file.
        arrays: The file's arrays.

    Raises:
        ValueError: If the arrays are invalid, or do not match the octree.
    """

    kind = "oren"

    def __init__(self, config: OrenConfig, surface: Surface, arrays: dict[str, Array]) -> None:
        lattice = stored(arrays, "lattice", np.int32, len(surface.tree.children), None)[:, :LATTICE]
        values = stored(arrays, "values", np.int16, None, VALUES)
        sites = stored(arrays, "sites", np.int32, len(values))
        sound = lattice.shape[1] == LATTICE and (lattice[:, GROUP_CORNERS] != NONE).all()
        if not (
            sound and within(lattice, NONE, len(sites)) and within(sites, NONE, len(surface.tree.surfels))
        ):
            raise ValueError("its octree is not consistent")
        weights = stored(arrays, "weights", np.float32, RESIDUAL_SIZE + OCCUPANCY_SIZE)
        self._config, self._surface = config, surface
        self._arrays = {"lattice": lattice.copy(), "values": values, "sites": sites, "weights": weights}

    def native(self) -> tuple[int, Array]:
        """The address of the compiled distance function, and the context to call it with."""
        config = self._config
        return _distance(), pack(
            MAP,
            **placed_tree(self._surface),
            **{name: array.ctypes.data for name, array in self._arrays.items()},
            seeded=config.seeded,
            bounded=config.seeded and config.bounded,
            residual=config.residual,
            gain=config.gradient_gain,
            guide_scale=GUIDE_SCALE * config.guides,
            fade_distance=config.fade_distance,
        )

    def gradient(self, points: Array) -> Array:
        """The gradient, (N, 3), at the world `points`, (N, 3), by one-sided differences.

        The field can jump between octants, so the side with the gentler slope is taken.
        """
        function, context = self.native()
        handle, steps = FieldHandle(function, context.ctypes.data), GRADIENT_STEP_M * np.eye(3)
        here = evaluate(handle, points)[:, None]
        ahead = np.column_stack([evaluate(handle, points + step) for step in steps]) - here
        behind = here - np.column_stack([evaluate(handle, points - step) for step in steps])
        return np.where(np.abs(ahead) < np.abs(behind), ahead, behind) / GRADIENT_STEP_M

    @property
    def memory_bytes(self) -> int:
        """The bytes that the vertices and the decoder take."""
        return sum(array.nbytes for array in self._arrays.values())

    def to_arrays(self) -> dict[str, Array]:
        """The model's arrays for a map file, as they were read."""
        return self._arrays

    def converted(self) -> SeededModel | OnlineModel:
        """A model that can take frames after its `repair`. A seeded one gets the bundled decoder."""
        config, surface, (lattice, values, _, weights) = self._config, self._surface, self._arrays.values()
        if config.seeded:
            _assume_shapes(surface.tree)
            return SeededModel(config, surface, read_decoder(None))
        units = np.array([config.resolution * DISTANCE_UNIT] + [UNIT] * (VALUES - 1), np.float32)
        decoders = np.zeros((2, SIZE), np.float32)
        decoders[RESIDUAL, : B3 + 1] = np.delete(
            weights[:RESIDUAL_SIZE], slice(HIDDEN, 3 * HIDDEN)
        )  # the guides
        decoders[OCCUPANCY, HIDDEN : B3 + 1] = weights[RESIDUAL_SIZE:]
        model = OnlineModel(config, surface, np.random.default_rng(0))
        model.load_arrays(
            {"lattice": lattice + 1, "values": np.pad(values * units, [(1, 0), (0, 1)]), "weights": decoders}
        )
        return model


def _assume_shapes(tree: Octree) -> None:
    """Give each surfel the covariance of points that fill its disc. This takes effect when it is refitted."""
    surfels, evidence = tree.surfels, tree.evidence
    is_disc = surfels["radius"] > 0
    variance = np.where(surfels["radius"] == FULL_DISC, DISC_VARIANCE, BALL_VARIANCE) / SPREAD_UNIT
    for a, b in map(tuple, SPREAD):
        evidence[a + b] = variance * (
            (a == b) - is_disc * (surfels[f"n{a}"] / 127) * (surfels[f"n{b}"] / 127)
        )


class Octant(NamedTuple):
    """Where a point lies. Corner `k` is vertex `lattice[group, first + stride × lattice_offset(k)]`."""

    group: int
    first: int
    stride: int
    side: float
    u: float
    v: float
    w: float
    holds_surface: bool


@inner
def _locate(roots: Array, children: Array, lattice: Array, x: float, y: float, z: float) -> Octant:
    """The smallest octant around a point; its group is NONE outside every root."""
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    group, level = root_of(roots, i, j, k), ROOT_LEVEL
    if group == NONE:
        return Octant(group, 0, 0, 1.0, 0.0, 0.0, 0.0, False)
    while level > 0 and children[group, child_index(i, j, k, level)] >= 0:
        group = children[group, child_index(i, j, k, level)]
        level -= 1
    first, stride, holds_surface = lattice_offset(child_index(i, j, k, level)), 1, level == 0
    missing = 0
    for corner in range(8):
        missing |= lattice[group, first + lattice_offset(corner)]
    if missing < 0:  # a sparse layer without this child: the parent is the smallest octant
        first, stride, level = 0, 2, level + 1
    side, low = float(1 << level), ~((1 << level) - 1)
    u, v, w = (x - (i & low)) / side, (y - (j & low)) / side, (z - (k & low)) / side
    return Octant(group, first, stride, side, u, v, w, holds_surface)


@inner
def _corner_vertex(lattice: Array, at: Octant, corner: int) -> int:
    return int64(lattice[at.group, at.first + at.stride * lattice_offset(corner)])


@inner
def _corner_terms(at: Octant, corner: int) -> tuple[float, float, float, float, float, float]:
    """A corner's weight along each axis, and the point's offset from it."""
    a, b, c = corner >> 2 & 1, corner >> 1 & 1, corner & 1
    return (
        at.u if a else 1 - at.u,
        at.v if b else 1 - at.v,
        at.w if c else 1 - at.w,
        (at.u - a) * at.side,
        (at.v - b) * at.side,
        (at.w - c) * at.side,
    )


@inner
def _negated_corners(lattice: Array, values: Array, at: Octant) -> int:
    """A bit for each corner whose distance and gradient count with the opposite sign.

    Where an observed surface ends, seeded signs flip with no surface between them. Interpolating across
    that would invent one, so an octant without surface takes one sign for all its corners.
    """
    if at.holds_surface:
        return 0
    lowest = 0.0
    for corner in range(8):
        lowest = min(lowest, DISTANCE_UNIT * values[_corner_vertex(lattice, at, corner), 0])
    if lowest > -ON_SURFACE:
        return 0
    signed, unsigned, negative, positive = 0.0, 0.0, 0, 0
    for corner in range(8):
        wx, wy, wz, _, _, _ = _corner_terms(at, corner)
        distance = DISTANCE_UNIT * values[_corner_vertex(lattice, at, corner), 0]
        signed += wx * wy * wz * distance
        unsigned += wx * wy * wz * abs(distance)
        negative |= (distance < -ON_SURFACE) << corner
        positive |= (distance > ON_SURFACE) << corner
    return positive if signed < -0.5 * unsigned and unsigned < INSIDE_DEPTH else negative


@inner
def _interpolate(
    lattice: Array, values: Array, at: Octant, gain: float, negated: int
) -> tuple[float, float, float, float, float]:
    """The prior, its gradient term without the gain, and the three features."""
    plain = gradient_term = f0 = f1 = f2 = 0.0
    for corner in range(8):
        n = _corner_vertex(lattice, at, corner)
        wx, wy, wz, dx, dy, dz = _corner_terms(at, corner)
        weight = wx * wy * wz
        signed = -weight if negated >> corner & 1 else weight
        plain += signed * values[n, 0]
        gradient_term += signed * (values[n, 1] * dx + values[n, 2] * dy + values[n, 3] * dz)
        f0 += weight * values[n, 4]
        f1 += weight * values[n, 5]
        f2 += weight * values[n, 6]
    return (
        DISTANCE_UNIT * plain + gain * UNIT * gradient_term,
        UNIT * gradient_term,
        UNIT * f0,
        UNIT * f1,
        UNIT * f2,
    )


@inner
def _upper_bound(
    surfels: Array, lattice: Array, sites: Array, at: Octant, x: float, y: float, z: float
) -> float:
    """The unsigned distance to the nearest of the surfels that the corners were seeded from."""
    best, least = int64(NONE), np.inf
    for corner in range(8):
        site = int64(sites[_corner_vertex(lattice, at, corner)])
        squared = np.inf if site == NONE else squared_to(surfels, site, x, y, z)
        best, least = (site, squared) if squared < least else (best, least)
    return abs(distance_to(surfels, best, x, y, z)[0])


@field_function
def _distance(x: float, y: float, z: float, context: int) -> float:
    model = unpack(context, MAP)
    tree, resolution, (x, y, z) = tree_of(model), model.resolution, in_leaves(model, x, y, z)
    lattice = array_at(model.lattice, (ANY_LENGTH, LATTICE), np.int32)
    values = array_at(model.values, (ANY_LENGTH, VALUES), np.int16)
    at = _locate(tree.roots, tree.children, lattice, x, y, z)
    if at.group == NONE:
        return resolution * distance_outside_tree(tree, x, y, z)[0]
    negated, inputs = _negated_corners(lattice, values, at) if model.seeded else 0, on_stack(6, np.float32)
    prior, gradient_term, inputs[3], inputs[4], inputs[5] = _interpolate(
        lattice, values, at, model.gain, negated
    )
    headroom = 0.0
    if model.bounded:
        upper = _upper_bound(
            tree.surfels, lattice, array_at(model.sites, (ANY_LENGTH,), np.int32), at, x, y, z
        )
        prior = math.copysign(clamp_to_bounds(abs(prior), upper, at.side, negated != 0)[0], prior)
        headroom = upper - abs(prior)
    prior *= resolution
    if not model.residual:
        return prior
    scale = resolution * model.guide_scale
    for number, guide in enumerate((prior, scale * gradient_term, scale * headroom)):
        inputs[number] = min(max(guide, -INPUT_LIMIT), INPUT_LIMIT)
    weights = array_at(model.weights, (ANY_LENGTH,), np.float32)
    share = abs(prior) / model.fade_distance if abs(prior) < model.fade_distance else 1.0
    return prior + share * RESIDUAL_SCALE * decode(weights, inputs, int64(INPUTS), on_stack(32, np.float32))
