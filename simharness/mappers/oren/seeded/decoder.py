"""The pretrained network that corrects the seeded prior: its input features, its layers and its weights.

No feature depends on the map's axes or scale, which is why a decoder that was trained elsewhere applies. A
saved map holds its decoder, so the features' definitions are part of its format. Lengths are in leaves.
"""

import math
from itertools import accumulate
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.jit import inlined, inner
from simharness.core.lanes import WIDTH, Lanes, gather, least, load, maximum, root, size, store, total, where
from simharness.core.memory import on_stack
from simharness.mappers.oren.queries import INSIDE_DEPTH, ON_SURFACE, clamp_to_bounds
from simharness.mappers.oren.seeded.prior import (
    FLAGS_WORD,
    LONG_WORD,
    THIN_WORD,
    WIDTH_WORD,
    WORDS,
    Octant,
    direction,
    discs_at,
    fraction,
    interpolate,
    read,
)
from simharness.mappers.storage import reading, stored, write_map

# The features: the prior, and how the point lies to the surfels of its octant's corners.

FEATURES = 32
POOLING = 0.5  # a corner counts for less the farther its surfel is than the nearest, and nothing past this


@inlined
def _clamped(value: float) -> float:
    return min(max(value, -2.0), 2.0)


@inner
def compute_features(
    surfels: Array, at: Octant, x: float, y: float, z: float, gain: float, bounded: bool, out: Array
) -> float:
    """Compute the prior and the decoder's features at the point (`x`, `y`, `z`), in or just beside an octant.

    Args:
        surfels: The octree's surfels, as 32-bit words.
        at: The octant.
        gain: The weight of the prior's gradient term.
        bounded: Whether to apply `clamp_to_bounds` to the prior.
        out: Receives the `FEATURES` features.

    Returns:
        The prior, in leaves.
    """
    x, y, z = x - at.i, y - at.j, z - at.k
    discs = discs_at(surfels, at.sites, at.i, at.j, at.k)
    blend, here = interpolate(discs, at.side, x, y, z, gain), read(discs, x, y, z)
    direct = size(here.distance)
    upper = least(direct)
    far = (
        clamp_to_bounds(abs(blend.value), upper, at.side, blend.is_forced)[0] if bounded else abs(blend.value)
    )
    prior = math.copysign(far, blend.value)

    closeness = maximum(1 - (direct - upper) * (1 / (POOLING + 0.1 * at.side)), 0)
    pool = (blend.weights + 0.02) * closeness * closeness
    pool = pool * (1 / total(pool))

    thin, long = gather(surfels, at.sites, WORDS, THIN_WORD), gather(surfels, at.sites, WORDS, LONG_WORD)
    counts, more = gather(surfels, at.sites, WORDS, FLAGS_WORD), gather(surfels, at.sites, WORDS, WIDTH_WORD)
    thickness, length, width = fraction(thin, 3), fraction(long, 3), fraction(more, 0)
    (tx, ty, tz), (lx, ly, lz) = direction(thin), direction(long)
    dx, dy, dz = x - discs.x, y - discs.y, z - discs.z
    up, along = dx * tx + dy * ty + dz * tz, size(dx * lx + dy * ly + dz * lz)
    across = size(dx * (ty * lz - tz * ly) + dy * (tz * lx - tx * lz) + dz * (tx * ly - ty * lx))
    a, b, c = maximum(size(up) - thickness, 0), maximum(along - length, 0), maximum(across - width, 0)
    to_box, to_centre = root(a * a + b * b + c * c), root(dx * dx + dy * dy + dz * dz)
    inverse = 1 / (to_centre + 0.2)
    a, b, c = up * thickness, along * length, across * width
    to_ellipsoid = to_centre - root(a * a + b * b + c * c) * inverse

    corners = blend.corners
    sign = where(corners.distance < 0, -1, 1)
    tangents, outward = sign * (corners.distance + blend.rises), sign * blend.weights
    gx, gy, gz = total(outward * corners.gx), total(outward * corners.gy), total(outward * corners.gz)
    near = max(1 - far / 3, 0.0)

    out[0] = _clamped(prior)
    out[1] = 2 / (2 + far)
    out[2] = at.side / (at.side + far)
    out[3] = _clamped(upper - far)
    out[4] = _clamped(abs(blend.value) - far)
    out[5] = _clamped(total(outward * blend.rises))
    out[6] = _clamped(least(to_box) - far)
    out[7] = _clamped(total(pool * to_box) - far)
    out[8] = _clamped(total(pool * tangents) - far)
    out[9] = _clamped(total(pool * direct) - far)
    out[10] = _clamped(total(pool * to_ellipsoid) - far)
    out[11] = _clamped(least(to_ellipsoid) - far)
    out[12] = _clamped(total(pool * to_centre) - far)
    out[13] = gx * gx + gy * gy + gz * gz
    out[14] = near * _clamped(total(pool * here.height) - prior)
    out[15] = near * _clamped(total(pool * up) - prior)
    out[16] = total(pool * here.height * inverse)
    out[17] = total(pool * up * inverse)
    out[18] = total(pool * along * inverse)
    out[19] = total(pool * here.overhang * inverse)
    out[20] = total(outward)
    out[21] = total(pool * discs.radius)
    out[22] = total(pool * discs.oriented)
    out[23] = total(pool * thickness)
    out[24] = total(pool * width)
    out[25] = total(pool * length)
    out[26] = total(pool * fraction(counts, 1))
    out[27] = total(pool * fraction(counts, 2))
    out[28] = total(pool * fraction(counts, 3))
    out[29] = total(pool * fraction(more, 1))
    out[30] = total(pool * fraction(more, 2))
    out[31] = total(pool * fraction(more, 3))
    return prior


# The network: two hidden layers, then output heads for the residual and for occupancy.

HIDDEN = 4 * WIDTH
LEAK = 0.01
SHAPES = [(FEATURES, HIDDEN), (HIDDEN,), (HIDDEN, HIDDEN), (HIDDEN,), (3, HIDDEN), (3,)]
W1, B1, W2, B2, W3, B3, SIZE = accumulate(map(math.prod, SHAPES), initial=0)
AWAY, ALONG, OCCUPANCY = range(3)  # the heads: a change of |distance|, a signed one, and log-odds
# Whatever the features are, the residual stays within these, so it moves no surface by more than half a leaf.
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
    """The prior plus the network's residual, in leaves.

    Args:
        weights: The decoder's weights, (SIZE,).
        features: The point's features, from `compute_features`.
        prior: The prior there, in leaves.
        signs: Whether the occupancy may overrule the prior's sign.
    """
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


# The weights as a file. The bundled ones are what `python -m simharness.pretraining` writes.

BUNDLED = Path(__file__).with_name("decoder.npz")
MAX_WEIGHT = 1e6


def weights_in(arrays: dict[str, Array]) -> Array:
    """The decoder's weights, (SIZE,) float32, from a file's `arrays`. Raises ValueError if invalid."""
    weights = stored(arrays, "weights", np.float32, SIZE)
    if np.abs(weights).max() > MAX_WEIGHT:
        raise ValueError("its weights would overflow")
    return weights


def read_decoder(path: str | Path | None) -> Array:
    """The weights, (SIZE,) float32, in the file at `path`, or the bundled ones if that is None.

    Raises:
        InputError: If the file is missing, or holds no valid decoder.
    """
    try:
        with reading(path or BUNDLED, only=["weights"]) as arrays:
            return weights_in(arrays)
    except InputError as error:
        raise InputError(f"mapper.decoder is no file of python -m simharness.pretraining: {error}") from error


def write_decoder(path: Path, weights: Array) -> None:
    """Write `weights`, (SIZE,) float32, to `path`, as a file for `mapper.decoder`."""
    write_map(path, "oren_decoder", {}, {"weights": weights})
