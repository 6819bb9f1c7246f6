"""OREN's distance, prior plus residual, as the compiled function that planners call."""

import math

import numba
import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, pack, unpack
from simharness.core.jit import field_function, inner, int64, kernel
from simharness.core.memory import on_stack, untyped
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.nearest import distance_to, nearest_surfel
from simharness.mappers.oren.octree import EVIDENCE, NONE, SURFEL, VALUES, Octree
from simharness.mappers.oren.prior import held, interpolate, locate, negated_corners, upper_bound
from simharness.mappers.oren.weights import (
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

MODEL = layout(
    **dict.fromkeys((*Octree._fields, "weights"), int),  # addresses
    **dict.fromkeys(("root_slots", "seeded", "bounded", "residual"), int),
    **dict.fromkeys(("resolution", "gain", "guide_scale", "fade_distance"), float),
    anchor=(float, 3),
)
ANY_LENGTH = 1 << 31


def context_for(tree: Octree, weights: Array, anchor: Array, config: OrenConfig) -> Array:
    addresses = {name: array.ctypes.data for name, array in (*tree._asdict().items(), ("weights", weights))}
    return pack(
        MODEL,
        **addresses,
        **config.interpolation._asdict(),
        root_slots=len(tree.roots),
        residual=config.residual,
        fade_distance=config.fade_distance,
        anchor=anchor,
    )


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
def oren_distance(x: float, y: float, z: float, context: int) -> float:
    model = unpack(context, MODEL)
    tree = Octree(
        numba.carray(untyped(model.roots), (model.root_slots, 4), np.int32),
        numba.carray(untyped(model.children), (ANY_LENGTH, 8), np.int32),
        numba.carray(untyped(model.lattice), (ANY_LENGTH, 28), np.int32),
        numba.carray(untyped(model.boxes), (ANY_LENGTH, 8), np.float32),
        numba.carray(untyped(model.values), (ANY_LENGTH, VALUES), np.int16),
        numba.carray(untyped(model.sites), ANY_LENGTH, np.int32),
        numba.carray(untyped(model.surfels), ANY_LENGTH, SURFEL),
        numba.carray(untyped(model.evidence), ANY_LENGTH, EVIDENCE),
        numba.carray(untyped(model.freed), ANY_LENGTH, np.int32),
        numba.carray(untyped(model.counts), ANY_LENGTH, np.int64),
    )
    resolution = model.resolution
    x, y = (x - model.anchor[0]) / resolution, (y - model.anchor[1]) / resolution
    z = (z - model.anchor[2]) / resolution
    at = locate(tree.roots, tree.children, tree.lattice, x, y, z)
    if at.group == NONE:
        return resolution * abs(
            distance_to(tree.surfels, nearest_surfel(tree, x, y, z, int64(NONE)), x, y, z)[0]
        )
    negated = negated_corners(tree.lattice, tree.values, at) if model.seeded else 0
    prior, bend, f0, f1, f2 = interpolate(tree.lattice, tree.values, at, model.gain, negated)
    headroom = 0.0
    if model.bounded:
        upper = upper_bound(tree, at, x, y, z)[0]
        prior = math.copysign(held(abs(prior), upper, at.side, negated)[0], prior)
        headroom = upper - abs(prior)
    prior *= resolution
    if not model.residual:
        return prior
    weights = numba.carray(untyped(model.weights), ANY_LENGTH, np.float32)
    scale = resolution * model.guide_scale
    share = abs(prior) / model.fade_distance if abs(prior) < model.fade_distance else 1.0
    return prior + share * _residual(weights, (prior, scale * bend, scale * headroom), (f0, f1, f2))


@kernel
def outside_gradients(tree: Octree, points: Array, rows: Array, gradients: Array) -> None:
    """Fill in the gradient for the given rows of `points` (in leaves), which lie outside every root."""
    for row in rows:
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        distance, gx, gy, gz = distance_to(tree.surfels, nearest_surfel(tree, x, y, z, int64(NONE)), x, y, z)
        sign = -1.0 if distance < 0 else 1.0
        gradients[row, 0], gradients[row, 1], gradients[row, 2] = sign * gx, sign * gy, sign * gz
