"""What an interpolated distance is held to, by the surfels of its octant's corners. Lengths are in leaves."""

import math

from simharness.core.jit import inlined

ON_SURFACE = 0.25  # a vertex this near to the surface belongs to both sides
SIDEWAYS, SIDEWAYS_COVERED = 0.6, 0.4  # a point's foot is this share of a side from a corner's, less a disc
INSIDE_DEPTH = 3.0  # deeper behind a surface nothing was seen, and distance is positive again


@inlined
def held(size: float, upper: float, side: float, is_forced: bool) -> tuple[float, float]:
    """|prior| within its bounds, and its derivative by `upper`, which is zero if neither bound applies.

    The lower bound allows for a plane whose nearest point lies between the corners' surfels. Where signs
    were forced to agree, interpolation is not trusted at all.
    """
    lower = math.sqrt(max(upper * upper - (SIDEWAYS * side - SIDEWAYS_COVERED) ** 2, 0.0))
    if size >= upper or is_forced:
        return upper, 1.0
    return (lower, upper / lower) if size < lower else (size, 0.0)
