"""The trained model's distance, prior plus residual, as the function that planners call; and its gradient."""

from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout, pack, unpack
from simharness.core.jit import field_function, inlined, inner, int64, kernel
from simharness.core.lanes import store
from simharness.core.memory import array_at, on_stack, starting_at
from simharness.mappers.oren.octree import NONE
from simharness.mappers.oren.online.decoders import (
    BLOCK,
    INPUTS,
    RESIDUAL_SCALE,
    SIZE,
    Pass,
    backward,
    decode,
    forward,
    new_pass,
)
from simharness.mappers.oren.online.prior import (
    Octant,
    Shape,
    corners_of,
    gradient_scale,
    interpolate,
    local_position,
    locate,
)
from simharness.mappers.oren.queries import (
    ANY_LENGTH,
    LARGEST_DISC,
    PLACED_TREE,
    distance_outside_tree,
    distance_to,
    in_leaves,
    nearest_within,
    placed_tree,
    tree_of,
)
from simharness.mappers.oren.surface import Surface

MODEL = layout(
    **PLACED_TREE,
    **dict.fromkeys(("lattice", "values", "weights"), int),  # addresses
    sparse_levels=int,
    residual=int,
    bounded=int,
    gain=float,
)


def context_for(surface: Surface, shape: Shape, values: Array, weights: Array) -> Array:
    """Pack the context for `online_distance` and `online_gradients`. It is valid until the map next changes.

    Args:
        surface: The surfels.
        shape: The octree's structure.
        values: The vertices' values, (V, 8).
        weights: Both decoders' weights, (2, SIZE).
    """
    return pack(
        MODEL,
        **placed_tree(surface),
        lattice=shape.lattice.ctypes.data,
        values=values.ctypes.data,
        weights=weights.ctypes.data,
        sparse_levels=shape.sparse_levels,
        residual=surface.config.residual,
        bounded=surface.config.bounded,
        gain=shape.gain,
    )


@inlined
def _shape_of(model: Any) -> Shape:
    tree, lattice = tree_of(model), array_at(model.lattice, (ANY_LENGTH,), np.int32)
    return Shape(tree.roots, tree.children, lattice, model.sparse_levels, model.resolution, model.gain)


@inlined
def _read(model: Any, at: Octant, x: float, y: float, z: float, out: Array) -> None:
    """Write an octant's prior and features at a point to `out`."""
    shape, corners, (u, v, w) = _shape_of(model), on_stack(8, np.int32), local_position(at, x, y, z)
    store(corners, 0, corners_of(shape, at))
    interpolate(
        array_at(model.values, (ANY_LENGTH,), np.float32), corners, gradient_scale(shape, at), u, v, w, out
    )


@inlined
def _bound(model: Any, x: float, y: float, z: float, distance: float) -> tuple[float, float, float, float]:
    """Metres to the nearest surfel, and the gradient; infinity if none is nearer than `distance`."""
    tree, surfel = tree_of(model), int64(NONE)
    if model.bounded and distance > 0:
        surfel = nearest_within(tree, x, y, z, surfel, distance / model.resolution + LARGEST_DISC)
    if surfel == NONE:
        return np.inf, 0.0, 0.0, 0.0
    signed, gx, gy, gz = distance_to(tree.surfels, surfel, x, y, z)
    sign = 1.0 if signed >= 0 else -1.0
    return sign * signed * model.resolution, sign * gx, sign * gy, sign * gz


@field_function
def online_distance(x: float, y: float, z: float, context: int) -> float:
    """The field function: metres at the world point (`x`, `y`, `z`), for the map at address `context`."""
    model = unpack(context, MODEL)
    x, y, z = in_leaves(model, x, y, z)
    at, inputs = locate(_shape_of(model), x, y, z), on_stack(4, np.float32)
    if at.first == NONE:
        return model.resolution * distance_outside_tree(tree_of(model), x, y, z)[0]
    _read(model, at, x, y, z, inputs)
    distance, weights = np.float64(inputs[0]), array_at(model.weights, (SIZE,), np.float32)
    if model.residual:
        distance += RESIDUAL_SCALE * decode(weights, inputs, int64(INPUTS), on_stack(32, np.float32))
    return min(distance, _bound(model, x, y, z, distance)[0])


@kernel
def online_gradients(context: int, points: Array) -> Array:
    """The exact gradient, (N, 3), at the world `points`, (N, 3), for the map at address `context`."""
    model, gradients = unpack(context, MODEL), np.empty_like(points)
    residual = new_pass(array_at(model.weights, (SIZE,), np.float32))
    for row in range(BLOCK):
        residual.by_outputs[row] = RESIDUAL_SCALE * model.residual
    for first in range(0, len(points), BLOCK):
        _block_gradients(context, residual, points[first : first + BLOCK], gradients[first : first + BLOCK])
    return gradients


@inner
def _block_gradients(context: int, residual: Pass, points: Array, gradients: Array) -> None:
    """Along an axis, an octant's interpolation is a parabola, so any central difference is exact."""
    model, ahead, behind = unpack(context, MODEL), on_stack(4, np.float32), on_stack(4, np.float32)
    for row in range(len(points)):
        x, y, z = in_leaves(model, points[row, 0], points[row, 1], points[row, 2])
        at = locate(_shape_of(model), x, y, z)
        if at.first != NONE:
            _read(model, at, x, y, z, starting_at(residual.inputs, INPUTS * row))
    forward(residual, int64(BLOCK))
    backward(residual, int64(BLOCK))
    for row in range(len(points)):
        x, y, z = in_leaves(model, points[row, 0], points[row, 1], points[row, 2])
        at, out = locate(_shape_of(model), x, y, z), gradients[row]
        if at.first == NONE:
            _, out[0], out[1], out[2] = distance_outside_tree(tree_of(model), x, y, z)
            continue
        distance = residual.inputs[INPUTS * row] + RESIDUAL_SCALE * model.residual * residual.outputs[row]
        bound, out[0], out[1], out[2] = _bound(model, x, y, z, distance)
        if bound < distance:
            continue
        half = (1 << at.level) / 2
        for axis in range(3):
            dx, dy, dz = half * (axis == 0), half * (axis == 1), half * (axis == 2)
            _read(model, at, x + dx, y + dy, z + dz, ahead)
            _read(model, at, x - dx, y - dy, z - dz, behind)
            rise = ahead[0] - behind[0]
            for source in range(INPUTS):
                rise += residual.by_inputs[INPUTS * row + source] * (ahead[source] - behind[source])
            out[axis] = rise / (2 * half * model.resolution)
