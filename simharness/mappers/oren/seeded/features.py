"""What the decoder is shown of a point: the prior, and the corners' surfels as they bear on it.

None of it depends on the map's axes or scale, which is why a decoder trained elsewhere applies. A saved map
holds its decoder, so these definitions are part of its format. Lengths are in leaves.
"""

import math

from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner
from simharness.core.lanes import gather, least, maximum, root, size, total, where
from simharness.mappers.oren.limits import held
from simharness.mappers.oren.seeded.discs import (
    FLAGS_WORD,
    LONG_WORD,
    THIN_WORD,
    WIDTH_WORD,
    WORDS,
    direction,
    discs_at,
    read,
    share,
)
from simharness.mappers.oren.seeded.prior import Octant, interpolate

FEATURES = 32
POOLING = 0.5  # a corner counts for less the farther its surfel is than the nearest, and nothing past this


@inlined
def _clamped(value: float) -> float:
    return min(max(value, -2.0), 2.0)


@inner
def describe(
    surfels: Array, at: Octant, x: float, y: float, z: float, gain: float, bounded: bool, out: Array
) -> float:
    """Fill `out` with the features of a point in or just beside the octant, and return the prior."""
    x, y, z = x - at.i, y - at.j, z - at.k
    discs = discs_at(surfels, at.sites, at.i, at.j, at.k)
    blend, here = interpolate(discs, at.side, x, y, z, gain), read(discs, x, y, z)
    direct = size(here.distance)
    upper = least(direct)
    far = held(abs(blend.value), upper, at.side, blend.is_forced)[0] if bounded else abs(blend.value)
    prior = math.copysign(far, blend.value)

    closeness = maximum(1 - (direct - upper) * (1 / (POOLING + 0.1 * at.side)), 0)
    pool = (blend.weights + 0.02) * closeness * closeness
    pool = pool * (1 / total(pool))

    thin, long = gather(surfels, at.sites, WORDS, THIN_WORD), gather(surfels, at.sites, WORDS, LONG_WORD)
    counts, more = gather(surfels, at.sites, WORDS, FLAGS_WORD), gather(surfels, at.sites, WORDS, WIDTH_WORD)
    thickness, length, width = share(thin, 3), share(long, 3), share(more, 0)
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
    out[26] = total(pool * share(counts, 1))
    out[27] = total(pool * share(counts, 2))
    out[28] = total(pool * share(counts, 3))
    out[29] = total(pool * share(more, 1))
    out[30] = total(pool * share(more, 2))
    out[31] = total(pool * share(more, 3))
    return prior
