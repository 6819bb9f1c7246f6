"""The distance, prior plus residual, as the compiled function that planners call; and its gradient."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, pack, unpack
from simharness.core.jit import field_function, inlined, inner, kernel, pointer
from simharness.core.memory import array_at, on_stack
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.queries import (
    ANY_LENGTH,
    PLACED_TREE,
    distance_outside_tree,
    in_leaves,
    placed_tree,
    tree_of,
)
from simharness.mappers.oren.seeded.decoder import FEATURES, compute_features, corrected
from simharness.mappers.oren.seeded.prior import Octant, locate
from simharness.mappers.oren.seeded.seeds import Seeds
from simharness.mappers.oren.surface import Surface

MODEL = layout(
    **PLACED_TREE,
    **dict.fromkeys((*Seeds._fields, "weights"), int),  # addresses
    **dict.fromkeys(("bounded", "residual", "signs"), int),
    gain=float,
)
STEP = 0.02  # leaves, for central differences
JUMP = 2.5  # slopes either side of a ridge differ by 2 at most


def context_for(surface: Surface, seeds: Seeds, weights: Array, config: OrenConfig) -> Array:
    """Pack the context for the queries in this module. It is valid until the map next changes.

    Args:
        surface: The surfels.
        seeds: The vertices' sites.
        weights: The decoder's weights, (SIZE,).
        config: The mapper's options.
    """
    return pack(
        MODEL,
        **placed_tree(surface),
        **{name: array.ctypes.data for name, array in (*seeds._asdict().items(), ("weights", weights))},
        bounded=config.bounded,
        residual=config.residual,
        signs=config.occupancy_weight > 0 and config.sign_weight > 0,
        gain=config.gradient_gain,
    )


@inner
def _octant_at(context: int, x: float, y: float, z: float) -> Octant:
    model = unpack(context, MODEL)
    seeds = Seeds(
        array_at(model.groups, (ANY_LENGTH, 2), np.int32),
        array_at(model.words, (ANY_LENGTH,), np.int32),
        array_at(model.used, (1,), np.int64),
    )
    return locate(tree_of(model), seeds, x, y, z)


@inlined
def _features_in(context: int, at: Octant, x: float, y: float, z: float, features: Array) -> float:
    model = unpack(context, MODEL)
    return compute_features(
        pointer(model.surfels, np.int32), at, x, y, z, model.gain, model.bounded != 0, features
    )


@inner
def _distance_in(context: int, at: Octant, x: float, y: float, z: float) -> float:
    model, features = unpack(context, MODEL), on_stack(32, np.float32)
    if not at.side:
        return distance_outside_tree(tree_of(model), x, y, z)[0]
    prior = _features_in(context, at, x, y, z, features)
    if not model.residual:
        return prior
    return corrected(pointer(model.weights, np.float32), features, prior, model.signs != 0)


@field_function
def seeded_distance(x: float, y: float, z: float, context: int) -> float:
    """The field function: metres at the world point (`x`, `y`, `z`), for the map at address `context`."""
    model = unpack(context, MODEL)
    x, y, z = in_leaves(model, x, y, z)
    return model.resolution * _distance_in(context, _octant_at(context, x, y, z), x, y, z)


@inlined
def _slope(behind: float, here: float, ahead: float) -> float:
    """The central difference of three distances that are `STEP` apart.

    Across a jump, as where the sign flips, it is the slope of the gentler side, limited to ±`JUMP`.
    """
    before, after = (here - behind) / STEP, (ahead - here) / STEP
    if abs(before - after) < JUMP and abs(before) < JUMP:
        return (before + after) / 2
    gentler = before if abs(before) < abs(after) else after
    return min(max(gentler, -JUMP), JUMP)


@kernel
def gradients_at(context: int, points: Array) -> Array:
    """The gradient, (N, 3), at the world `points`, (N, 3), for the map at address `context`.

    The finite differences are all taken in the point's own octant, so that none spans the seam between two.
    """
    model, gradients = unpack(context, MODEL), np.empty_like(points)
    for n in range(len(points)):
        x, y, z = in_leaves(model, points[n, 0], points[n, 1], points[n, 2])
        at = _octant_at(context, x, y, z)
        here = _distance_in(context, at, x, y, z)
        for axis in range(3):
            a, b, c = STEP * (axis == 0), STEP * (axis == 1), STEP * (axis == 2)
            behind = _distance_in(context, at, x - a, y - b, z - c)
            gradients[n, axis] = _slope(behind, here, _distance_in(context, at, x + a, y + b, z + c))
    return gradients


@kernel
def features_at(context: int, points: Array, steps: Array) -> tuple[Array, Array]:
    """What the decoder is trained on, at each point and at a small step from it.

    Args:
        context: The address of the result of `context_for`.
        points: (N, 3), in metres in the world frame.
        steps: (N, 3), in leaves.

    Returns:
        The priors, (N, 2) in leaves, and the features, (N, 2, FEATURES). A prior is NaN outside the tree.
    """
    model = unpack(context, MODEL)
    priors, features = (
        np.full((len(points), 2), np.nan, np.float32),
        np.zeros((len(points), 2, FEATURES), np.float32),
    )
    for n in range(len(points)):
        x, y, z = in_leaves(model, points[n, 0], points[n, 1], points[n, 2])
        at = _octant_at(context, x, y, z)
        for end in range(2 if at.side else 0):
            a, b, c = x + end * steps[n, 0], y + end * steps[n, 1], z + end * steps[n, 2]
            priors[n, end] = _features_in(
                context, at, a, b, c, pointer(features[n, end].ctypes.data, np.float32)
            )
    return priors, features
