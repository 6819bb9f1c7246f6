"""Both decoders' weights as one flat array, which torch trains and compiled code reads."""

import math
from itertools import accumulate

import numpy as np

from simharness.core.arrays import Array

HIDDEN = 32
LEAK = 0.01
RESIDUAL_SCALE = 0.1
GUIDED = 3  # the inputs before the features: prior, bend and headroom
INPUT_LIMIT = 2.0  # they are clamped to this, so that far queries stay in the range of training

# Each layer is a matrix (inputs, outputs) and a bias. The residual reads all six inputs, and the occupancy
# reads the features.
SHAPES = [
    shape
    for inputs in (GUIDED + 3, 3)
    for shape in ((inputs, HIDDEN), (HIDDEN,), (HIDDEN, HIDDEN), (HIDDEN,), (HIDDEN, 1), (1,))
]
_ENDS = list(accumulate(math.prod(shape) for shape in SHAPES))
W1, (B1, W2, B2, W3, B3) = 0, _ENDS[:5]
SIZE = _ENDS[-1]


def layers(weights: Array) -> list[Array]:
    """Views of `weights`, in the order of SHAPES."""
    return [part.reshape(shape) for part, shape in zip(np.split(weights, _ENDS[:-1]), SHAPES, strict=True)]


def initial_weights(rng: np.random.Generator) -> Array:
    """Uniform in ±1/√inputs, as torch does."""
    weights = np.empty(SIZE, np.float32)
    parts = layers(weights)
    for matrix, bias in zip(parts[::2], parts[1::2], strict=True):
        limit = 1 / math.sqrt(len(matrix))
        matrix[:], bias[:] = rng.uniform(-limit, limit, matrix.shape), rng.uniform(-limit, limit, bias.shape)
    return weights
