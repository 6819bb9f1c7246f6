"""The surfels of an octant's eight corners, one to a lane, and the distances to them, in leaves."""

from typing import NamedTuple

from simharness.core.arrays import Array
from simharness.core.jit import inlined
from simharness.core.lanes import Lanes, gather, maximum, root, signed_byte, view_floats, where
from simharness.mappers.oren.nearest import BALL_RADIUS, SHADOW_RADIUS, SHADOW_SLOPE
from simharness.mappers.oren.octree import ORIENTED, SURFEL

WORDS = SURFEL.itemsize // 4
DISC_WORD, FLAGS_WORD, THIN_WORD, LONG_WORD, WIDTH_WORD = range(3, WORDS)  # named for their first bytes


class Discs(NamedTuple):
    """Centres are measured from the octant's lower corner, so that single precision is enough."""

    x: Lanes
    y: Lanes
    z: Lanes
    nx: Lanes
    ny: Lanes
    nz: Lanes
    radius: Lanes
    oriented: Lanes
    """1 if it was seen from one side only, else 0."""


class Reading(NamedTuple):
    """How a point lies to each disc."""

    distance: Lanes
    """Negative behind an oriented disc, and inside a ball."""
    gx: Lanes
    gy: Lanes
    gz: Lanes
    height: Lanes
    overhang: Lanes


@inlined
def centres(surfels: Array, sites: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    return (
        view_floats(gather(surfels, sites, WORDS, 0)),
        view_floats(gather(surfels, sites, WORDS, 1)),
        view_floats(gather(surfels, sites, WORDS, 2)),
    )


@inlined
def direction(words: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The unit vector in the first three bytes of each word."""
    x, y, z = signed_byte(words, 0), signed_byte(words, 1), signed_byte(words, 2)
    scale = 1 / root(x * x + y * y + z * z + 1e-9)
    return x * scale, y * scale, z * scale


@inlined
def share(words: Lanes, place: int) -> Lanes:
    return signed_byte(words, place) * (1 / 127)


@inlined
def discs_at(surfels: Array, sites: Lanes, i: int, j: int, k: int) -> Discs:
    (x, y, z), disc = centres(surfels, sites), gather(surfels, sites, WORDS, DISC_WORD)
    (nx, ny, nz), flags = direction(disc), gather(surfels, sites, WORDS, FLAGS_WORD)
    return Discs(x - i, y - j, z - k, nx, ny, nz, share(disc, 3), where((flags & ORIENTED) > 0, 1, 0))


@inlined
def read(discs: Discs, x: Lanes, y: Lanes, z: Lanes) -> Reading:
    """`nearest.distance_to`, for eight at once."""
    dx, dy, dz = x - discs.x, y - discs.y, z - discs.z
    height = dx * discs.nx + dy * discs.ny + dz * discs.nz
    tx, ty, tz = dx - height * discs.nx, dy - height * discs.ny, dz - height * discs.nz
    sideways = root(tx * tx + ty * ty + tz * tz) + 1e-9
    overhang = maximum(sideways - discs.radius, 0)
    length = root(height * height + overhang * overhang)
    is_disc = discs.radius > 0
    behind = is_disc & (discs.oriented * height < 0) & (sideways < SHADOW_RADIUS - SHADOW_SLOPE * height)
    signed, is_on = where(behind, 0 - length, length), length < 1e-6
    up, out = where(is_on, 1, height / signed), where(is_on, 0, overhang / (sideways * signed))
    gx, gy, gz = up * discs.nx + out * tx, up * discs.ny + out * ty, up * discs.nz + out * tz
    return Reading(where(is_disc, signed, length - BALL_RADIUS), gx, gy, gz, height, overhang)
