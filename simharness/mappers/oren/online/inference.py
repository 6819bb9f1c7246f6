"""OREN's distance, prior plus residual, as the compiled function that planners call."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, pack, unpack
from simharness.core.jit import field_function, inner, kernel
from simharness.core.memory import array_at, on_stack
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.context import (
    ANY_LENGTH,
    PLACED_TREE,
    from_outside,
    in_leaves,
    placed_tree,
    tree_of,
)
from simharness.mappers.oren.limits import held
from simharness.mappers.oren.octree import NONE, Octree
from simharness.mappers.oren.online.prior import interpolate, locate, negated_corners, upper_bound
from simharness.mappers.oren.online.vertices import LATTICE, VALUES, Vertices
from simharness.mappers.oren.online.weights import (
    B1,
    B2,
    B3,
    HIDDEN,
    INPUT_LIMIT,
    LEAK,
    RESIDUAL_SCALE,
    W1,
    W2,
    W3,
)
from simharness.mappers.oren.surface import Surface

MODEL = layout(
    **PLACED_TREE,
    **dict.fromkeys((*Vertices._fields, "weights"), int),  # addresses
    **dict.fromkeys(("seeded", "bounded", "residual"), int),
    **dict.fromkeys(("gain", "guide_scale", "fade_distance"), float),
)


def context_for(surface: Surface, vertices: Vertices, weights: Array, config: OrenConfig) -> Array:
    addresses = {
        name: array.ctypes.data for name, array in (*vertices._asdict().items(), ("weights", weights))
    }
    settings = placed_tree(surface) | config.interpolation._asdict()
    return pack(MODEL, **addresses, **settings, residual=config.residual, fade_distance=config.fade_distance)


@inner
def _clamped(value: float) -> np.float32:
    return np.float32(min(max(value, -INPUT_LIMIT), INPUT_LIMIT))


@inner
def _residual(
    weights: Array, guided: tuple[float, float, float], features: tuple[float, float, float]
) -> float:
    first, second = on_stack(32, np.float32), on_stack(32, np.float32)
    a, b, c, leak = _clamped(guided[0]), _clamped(guided[1]), _clamped(guided[2]), np.float32(LEAK)
    d, e, f = np.float32(features[0]), np.float32(features[1]), np.float32(features[2])
    for unit in range(HIDDEN):
        at = W1 + unit
        total = weights[B1 + unit] + a * weights[at] + b * weights[at + HIDDEN] + c * weights[at + 2 * HIDDEN]
        total += d * weights[at + 3 * HIDDEN] + e * weights[at + 4 * HIDDEN] + f * weights[at + 5 * HIDDEN]
        first[unit] = max(total, leak * total)
    for unit in range(HIDDEN):
        total = weights[B2 + unit]
        for source in range(HIDDEN):
            total += first[source] * weights[W2 + source * HIDDEN + unit]
        second[unit] = max(total, leak * total)
    output = weights[B3]
    for unit in range(HIDDEN):
        output += second[unit] * weights[W3 + unit]
    return RESIDUAL_SCALE * output


@field_function
def online_distance(x: float, y: float, z: float, context: int) -> float:
    model = unpack(context, MODEL)
    tree, resolution, (x, y, z) = tree_of(model), model.resolution, in_leaves(model, x, y, z)
    vertices = Vertices(
        array_at(model.lattice, (ANY_LENGTH, LATTICE), np.int32),
        array_at(model.values, (ANY_LENGTH, VALUES), np.int16),
        array_at(model.sites, (ANY_LENGTH,), np.int32),
        array_at(model.used, (1,), np.int64),
    )
    at = locate(tree.roots, tree.children, vertices.lattice, x, y, z)
    if at.group == NONE:
        return resolution * from_outside(tree, x, y, z)[0]
    negated = negated_corners(vertices.lattice, vertices.values, at) if model.seeded else 0
    prior, bend, f0, f1, f2 = interpolate(vertices.lattice, vertices.values, at, model.gain, negated)
    headroom = 0.0
    if model.bounded:
        upper = upper_bound(tree.surfels, vertices, at, x, y, z)[0]
        prior = math.copysign(held(abs(prior), upper, at.side, negated != 0)[0], prior)
        headroom = upper - abs(prior)
    prior *= resolution
    if not model.residual:
        return prior
    weights = array_at(model.weights, (ANY_LENGTH,), np.float32)
    scale = resolution * model.guide_scale
    share = abs(prior) / model.fade_distance if abs(prior) < model.fade_distance else 1.0
    return prior + share * _residual(weights, (prior, scale * bend, scale * headroom), (f0, f1, f2))


@kernel
def outside_gradients(tree: Octree, points: Array, rows: Array, gradients: Array) -> None:
    """Fill in the gradient for the given rows of `points` (in leaves), which lie outside every root."""
    for row in rows:
        _, gx, gy, gz = from_outside(tree, points[row, 0], points[row, 1], points[row, 2])
        gradients[row, 0], gradients[row, 1], gradients[row, 2] = gx, gy, gz
