"""The nodes that lie in a bubble, or free ball: its boundary, its interior, and those in OPEN."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64
from simharness.planners.lattice import CLOSED, REACHED, Cell, Lattice, node_at

LOWEST_BIT = np.array([(byte & -byte).bit_length() - 1 for byte in range(256)])


class Members(NamedTuple):
    """Scratch for one expansion. A member is its offset from the centre, then its node number."""

    boundary: Array
    """Members on the boundary that are not CLOSED: the successors."""
    open: Array
    """Members in OPEN."""


def integer_roots(radius: int) -> Array:
    """Return the square roots, rounded down, of the integers from 0 to the square of `radius`."""
    return np.sqrt(np.arange(radius**2 + 1)).astype(np.int64)


@inner
def _run(middle: int, half_width: int) -> int:
    """The bits of a row of 8 nodes that are within `half_width` of position `middle`."""
    first, last = max(middle - half_width, 0), min(middle + half_width, 7)
    return (2 << last) - (1 << first) if first <= last else 0


@inner
def _collect(members: Array, count: int, bits: int, first_node: int, offset: Cell) -> int:
    while bits:
        at = LOWEST_BIT[bits]
        bits &= bits - 1
        members[count, 0], members[count, 1], members[count, 2] = offset[0] + at, offset[1], offset[2]
        members[count, 3] = first_node + at
        count += 1
    return count


@inner
def close_interior(
    lattice: Lattice, found: Members, roots: Array, x: int, y: int, z: int, squared: int
) -> tuple[int, int]:
    """Close the nodes in a bubble's interior, and list its successors and its members that are in OPEN.

    Args:
        lattice: The search's nodes.
        found: Where the two lists are written.
        roots: The table from `integer_roots`, which must reach `squared`.
        x: The centre's X index in the lattice.
        y: Its Y index.
        z: Its Z index.
        squared: The largest squared distance of a member from the centre, in node spacings.

    Returns:
        The lengths of `found.boundary` and `found.open`.
    """
    radius, size, marks = roots[squared], lattice.size, lattice.marks
    successors = opened = int64(0)
    for k in range(max(z - radius, 0), min(z + radius + 1, size[2])):
        across = roots[squared - (k - z) * (k - z)]
        for i in range(max(x - across, 0) & ~7, min(x + across + 1, size[0]), 8):
            in_box = (1 << min(size[0] - i, 8)) - 1
            first, node = max(y - across, 0), 0
            for j in range(first, min(y + across + 1, size[1])):
                node = node_at(lattice, i, j, k) if j == first or j & 7 == 0 else node + 8
                left = squared - (k - z) * (k - z) - (j - y) * (j - y)
                members = _run(x - i, roots[left]) & in_box & ~int64(marks[node >> 3, CLOSED])
                if not members:
                    continue
                # A node is interior if its neighbours along x, and the outer one across x, are members.
                next_left = left - 2 * max(abs(j - y), abs(k - z)) - 1
                interior = _run(x - i, min(roots[left] - 1, roots[next_left])) if next_left >= 0 else 0
                offset = (i - x, j - y, k - z)
                successors = _collect(found.boundary, successors, members & ~interior, node, offset)
                opened = _collect(found.open, opened, members & marks[node >> 3, REACHED], node, offset)
                marks[node >> 3, CLOSED] |= members & interior
    return successors, opened
