"""The residual and occupancy decoders: two perceptrons of 4, 32, 32 and 1 units, forward and backward.

The residual reads the prior and the three features. The occupancy reads a zero in place of the prior, so that
one set of kernels serves both. A decoder's weights are 40 rows of 32 floats, laid out as the offsets
below say. The kernels take a block of up to `BLOCK` points, whose activations stay in the first-level cache.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import REGISTER_WIDTH, loader, maximum, multiply_add, store, total, where
from simharness.core.memory import CACHE_LINE, aligned

INPUTS, HIDDEN = 4, 32
LEAK = 0.01
RESIDUAL_SCALE = 0.1  # metres per unit of the residual decoder's output
RESIDUAL, OCCUPANCY = 0, 1

# Where each layer's matrix (inputs, 32) and bias begin. The last layer is one row, and its bias one number.
W1, B1, W2, B2, W3, B3, SIZE = (HIDDEN * row for row in (0, 4, 5, 37, 38, 39, 40))
BLOCK = 56
TILE = 2 * REGISTER_WIDTH  # four rows of two registers give eight independent sums, which hides their latency

load_row, load_tile = loader(HIDDEN), loader(TILE)


class Pass(NamedTuple):
    """One decoder, and its buffers for a block of points. All are flat float32 arrays.

    Here and throughout the online model, `by_x` is the loss's derivative with respect to `x`.
    """

    weights: Array
    transposed: Array
    """The second layer's matrix, transposed for the backward pass."""
    inputs: Array
    first: Array
    second: Array
    outputs: Array
    by_outputs: Array
    """The loss's derivative by each output. The caller sets it, and `backward` fills in the others."""
    by_hidden: Array
    by_inputs: Array
    by_weights: Array
    """Summed over all blocks."""


def initial_weights(rng: np.random.Generator) -> Array:
    """Draw both decoders' weights from `rng`: (2, SIZE) float32, uniform in ±1/√inputs as in torch."""
    weights = rng.uniform(-1, 1, (2, SIZE)).astype(np.float32)
    weights[:, :W2] /= np.sqrt([[INPUTS], [INPUTS - 1]])
    weights[:, W2:] /= math.sqrt(HIDDEN)
    weights[OCCUPANCY, :HIDDEN] = weights[:, B3 + 1 :] = 0
    return weights


@kernel
def _zeros(count: int) -> Array:
    return aligned(np.zeros(count + CACHE_LINE, np.float32))


@kernel
def new_pass(weights: Array) -> Pass:
    """Buffers for one decoder, whose `weights` (SIZE,) are copied."""
    copied, transposed = _zeros(int64(SIZE)), _zeros(HIDDEN * HIDDEN)
    for at in range(SIZE):
        copied[at] = weights[at]
    for at in range(HIDDEN * HIDDEN):
        transposed[at] = weights[W2 + at % HIDDEN * HIDDEN + at // HIDDEN]
    return Pass(
        copied,
        transposed,
        inputs=_zeros(BLOCK * INPUTS),
        first=_zeros(BLOCK * HIDDEN),
        second=_zeros(BLOCK * HIDDEN),
        outputs=_zeros(int64(BLOCK)),
        by_outputs=_zeros(int64(BLOCK)),
        by_hidden=_zeros(BLOCK * HIDDEN),
        by_inputs=_zeros(BLOCK * INPUTS),
        by_weights=_zeros(int64(SIZE)),
    )


@inlined
def _add_product(
    out: Array,
    out_at: int,
    left: Array,
    down: int,
    along: int,
    right: Array,
    right_at: int,
    rows: int,
    depth: int,
) -> None:
    """out (rows, 32) += left (rows, depth) × right (depth, 32), for a multiple of four rows.

    `down` and `along` are the strides of `left`, so swapping them transposes it.
    """
    for row in range(0, rows, 4):
        for column in range(0, HIDDEN, TILE):
            at = out_at + row * HIDDEN + column
            a, b = load_tile(out, at), load_tile(out, at + HIDDEN)
            c, d = load_tile(out, at + 2 * HIDDEN), load_tile(out, at + 3 * HIDDEN)
            for k in range(depth):
                factors, first = load_tile(right, right_at + k * HIDDEN + column), row * down + k * along
                a = multiply_add(factors, left[np.uint64(first)], a)
                b = multiply_add(factors, left[np.uint64(first + down)], b)
                c = multiply_add(factors, left[np.uint64(first + 2 * down)], c)
                d = multiply_add(factors, left[np.uint64(first + 3 * down)], d)
            store(out, at, a)
            store(out, at + HIDDEN, b)
            store(out, at + 2 * HIDDEN, c)
            store(out, at + 3 * HIDDEN, d)


@inlined
def _layer(out: Array, inputs: Array, width: int, weights: Array, matrix: int, rows: int) -> None:
    """out = LeakyReLU(inputs (rows, width) × matrix + bias). A bias follows its matrix."""
    bias = load_row(weights, matrix + width * HIDDEN)
    for at in range(0, rows * HIDDEN, HIDDEN):
        store(out, at, bias)
    _add_product(out, 0, inputs, width, 1, weights, matrix, rows, width)
    for at in range(0, rows * HIDDEN, HIDDEN):
        store(out, at, maximum(load_row(out, at), load_row(out, at) * LEAK))


@inner
def forward(it: Pass, rows: int) -> None:
    """Compute the outputs of the decoder `it` for its first `rows` inputs, which is a multiple of four."""
    _layer(it.first, it.inputs, int64(INPUTS), it.weights, int64(W1), rows)
    _layer(it.second, it.first, int64(HIDDEN), it.weights, int64(W2), rows)
    last, bias = load_row(it.weights, W3), it.weights[B3]
    for row in range(rows):
        it.outputs[row] = total(load_row(it.second, row * HIDDEN) * last) + bias


@inner
def backward(it: Pass, rows: int) -> None:
    """Backpropagate through the decoder `it`, after `forward` on the same number of `rows`.

    This reads `by_outputs`, sets `by_inputs` and adds to `by_weights`. It overwrites `second`.
    """
    weights, sums, by_second, by_first = it.weights, it.by_weights, it.second, it.by_hidden
    last = load_row(weights, W3)
    by_last = by_bias = nothing = last * 0
    by_output = np.float32(0)
    for row in range(rows):
        slope, active = it.by_outputs[row], load_row(it.second, row * HIDDEN)
        by_last, by_output = multiply_add(active, slope, by_last), by_output + slope
        by_units = where(active > 0, last, last * LEAK) * slope
        by_bias += by_units
        store(by_second, row * HIDDEN, by_units)
        store(by_first, row * HIDDEN, nothing)
    sums[B3] += by_output
    store(sums, W3, load_row(sums, W3) + by_last)
    store(sums, B2, load_row(sums, B2) + by_bias)
    _add_product(sums, W2, it.first, 1, HIDDEN, by_second, 0, HIDDEN, rows)
    _add_product(by_first, 0, by_second, HIDDEN, 1, it.transposed, 0, rows, HIDDEN)
    by_bias = nothing
    for row in range(rows):
        by_units = load_row(by_first, row * HIDDEN) * where(load_row(it.first, row * HIDDEN) > 0, 1.0, LEAK)
        by_bias += by_units
        store(by_first, row * HIDDEN, by_units)
        for source in range(INPUTS):
            it.by_inputs[row * INPUTS + source] = total(by_units * load_row(weights, W1 + source * HIDDEN))
    store(sums, B1, load_row(sums, B1) + by_bias)
    _add_product(sums, W1, it.inputs, 1, INPUTS, by_first, 0, INPUTS, rows)


@inlined
def decode(weights: Array, inputs: Array, count: int, hidden: Array) -> float:
    """Evaluate a decoder at one point, for a single query.

    Args:
        weights: The decoder's weights, whose first matrix has `count` rows.
        inputs: The point's inputs.
        count: How many inputs there are.
        hidden: Scratch space for 32 floats.

    Returns:
        The decoder's output, before any scaling.
    """
    units, second = load_row(weights, count * HIDDEN), (count + 1) * HIDDEN
    for source in range(count):
        units = multiply_add(load_row(weights, source * HIDDEN), inputs[source], units)
    store(hidden, 0, maximum(units, units * LEAK))
    units = load_row(weights, second + B2 - W2)
    for source in range(HIDDEN):
        units = multiply_add(load_row(weights, second + source * HIDDEN), hidden[source], units)
    output = total(maximum(units, units * LEAK) * load_row(weights, second + W3 - W2))
    return output + weights[second + B3 - W2]
