"""The network, compiled: two hidden layers, under heads for the residual and for occupancy. In leaves."""

import math
from itertools import accumulate

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inlined
from simharness.core.lanes import WIDTH, Lanes, load, maximum, store, total
from simharness.core.memory import on_stack
from simharness.mappers.oren.limits import INSIDE_DEPTH, ON_SURFACE
from simharness.mappers.oren.seeded.features import FEATURES

HIDDEN = 4 * WIDTH
LEAK = 0.01
SHAPES = [(FEATURES, HIDDEN), (HIDDEN,), (HIDDEN, HIDDEN), (HIDDEN,), (3, HIDDEN), (3,)]
W1, B1, W2, B2, W3, B3, SIZE = accumulate(map(math.prod, SHAPES), initial=0)
AWAY, ALONG, OCCUPANCY = range(3)  # the heads: a change of |distance|, a signed one, and log-odds
# Whatever it is shown, the residual stays within these, so it moves no surface by more than half a leaf.
LIMIT_AT_SURFACE, LIMIT_GROWTH, RESIDUAL_LIMIT = 0.3, 0.4, 1.5
OVERRULING_LOG_ODDS = 0.5

Layer = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def _layer(weights: Array, matrix: int, bias: int, inputs: Array, count: int) -> Layer:
    a, b = load(weights, bias), load(weights, bias + WIDTH)
    c, d = load(weights, bias + 2 * WIDTH), load(weights, bias + 3 * WIDTH)
    for source in range(count):
        at, value = matrix + source * HIDDEN, inputs[source]
        a, b = a + value * load(weights, at), b + value * load(weights, at + WIDTH)
        c, d = c + value * load(weights, at + 2 * WIDTH), d + value * load(weights, at + 3 * WIDTH)
    return maximum(a, a * LEAK), maximum(b, b * LEAK), maximum(c, c * LEAK), maximum(d, d * LEAK)


@inlined
def _head(weights: Array, head: int, layer: Layer) -> float:
    at, (a, b, c, d) = W3 + head * HIDDEN, layer
    first = a * load(weights, at) + b * load(weights, at + WIDTH)
    return weights[B3 + head] + total(
        first + c * load(weights, at + 2 * WIDTH) + d * load(weights, at + 3 * WIDTH)
    )


@inlined
def corrected(weights: Array, features: Array, prior: float, signs: bool) -> float:
    """The prior plus the residual. With `signs`, the occupancy may overrule the prior's sign."""
    hidden, (a, b, c, d) = on_stack(32, np.float32), _layer(weights, W1, B1, features, FEATURES)
    store(hidden, 0, a)
    store(hidden, WIDTH, b)
    store(hidden, 2 * WIDTH, c)
    store(hidden, 3 * WIDTH, d)
    last = _layer(weights, W2, B2, hidden, HIDDEN)
    is_open = signs and ON_SURFACE < abs(prior) < INSIDE_DEPTH
    if is_open and math.copysign(1.0, prior) * _head(weights, OCCUPANCY, last) > OVERRULING_LOG_ODDS:
        prior = -prior
    away, along = min(max(2 * prior, -1.0), 1.0), max(1 - abs(prior) / INSIDE_DEPTH, 0.0)
    residual = away * _head(weights, AWAY, last) + along * _head(weights, ALONG, last)
    limit = min(LIMIT_AT_SURFACE + LIMIT_GROWTH * abs(prior), RESIDUAL_LIMIT)
    # Behind a surface, guessing at the far face of a thin plate would leave a false one inside a thick wall.
    rise = limit if prior > 0 else max(LIMIT_AT_SURFACE + LIMIT_GROWTH * prior, 0.0)
    return prior + min(max(residual, -limit), rise)
