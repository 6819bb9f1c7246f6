"""The nodes of a grid search and its OPEN heap, stored in blocks that are made when first touched."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout
from simharness.core.jit import inner, int64
from simharness.planners.space import Point, Space, slack_at

Cell = tuple[int, int, int]

MAX_NODES = 1 << 26  # 16 bytes each
MAX_SIDE = 1 << 20  # nodes along an axis
NODE = np.dtype([("cost", np.float64), ("slack", np.float32), ("parent", np.int32)])
ENTRY = np.dtype([("priority", np.float64), ("node", np.int64)])
COUNTS = layout(blocks=int, heap=int, expanded=int, last=int)
CLOSED, REACHED = range(2)  # the columns of `marks`
FOUND, EXHAUSTED, PAUSED = range(3)  # how a search kernel ends

# The capacity that one expansion may need. A kernel pauses when it has less.
EXPANSION_BLOCKS = 320
EXPANSION_ENTRIES = 4096


class Lattice(NamedTuple):
    """Node (x, y, z) lies at (origin + (x, y, z)) × spacing. Costs are in units of the spacing.

    A block is 8×8×8 nodes (8×8 in 2D) with x running fastest, so a row of it is one byte of `marks`.
    """

    spacing: float
    origin: Point
    size: Cell
    bits: int
    """log2 of the nodes in a block."""
    table: Array
    """Open-addressed hash table of block numbers, -1 where empty."""
    keys: Array
    """Per block, its packed coordinates."""
    nodes: Array
    marks: Array
    heap: Array
    counts: Array
    """(1,) of COUNTS: the blocks and heap entries in use, the nodes expanded, and the last of those."""


def new_lattice(space: Space, spacing: float, around: Array) -> Lattice:
    """Return an empty lattice of the multiples of `spacing` metres inside the box of `space`.

    It reaches at most MAX_SIDE / 2 nodes from the (3,) point `around`.
    """
    middle = np.round(around / spacing)
    first = np.maximum(np.ceil(np.array(space.lower) / spacing - 1e-9), middle - MAX_SIDE // 2)
    last = np.minimum(np.floor(np.array(space.upper) / spacing + 1e-9), middle + MAX_SIDE // 2 - 1)
    bits, blocks = 3 * space.dim, 2 * EXPANSION_BLOCKS
    return Lattice(
        spacing,
        tuple(first.tolist()),
        tuple((last - first + 1).astype(int).tolist()),
        bits,
        table=np.full(4096, -1, np.int32),
        keys=np.empty(blocks, np.int64),
        nodes=np.empty(blocks << bits, NODE),
        marks=np.empty((blocks << bits >> 3, 2), np.uint8),
        heap=np.empty(8 * EXPANSION_ENTRIES, ENTRY),
        counts=np.zeros(1, COUNTS),
    )


def with_capacity(
    lattice: Lattice, more_blocks: int = EXPANSION_BLOCKS, more_entries: int = EXPANSION_ENTRIES
) -> Lattice | None:
    """Return `lattice`, enlarged if need be for `more_blocks` and `more_entries`, or None at the node limit.

    If the hash table is replaced, the caller must fill the new one with `index_blocks`.
    """
    while lattice.counts[0]["heap"] + more_entries > len(lattice.heap):
        lattice = lattice._replace(heap=_doubled(lattice.heap))
    needed = int(lattice.counts[0]["blocks"]) + more_blocks
    if needed <= len(lattice.keys):
        return lattice
    blocks = min(max(2 * len(lattice.keys), needed), MAX_NODES >> lattice.bits)
    if blocks < needed:
        return None
    return lattice._replace(
        table=np.full(4 << blocks.bit_length(), -1, np.int32),
        keys=_doubled(lattice.keys, blocks),
        nodes=_doubled(lattice.nodes, blocks << lattice.bits),
        marks=_doubled(lattice.marks, blocks << lattice.bits >> 3),
    )


def _doubled(array: Array, rows: int | None = None) -> Array:
    """A longer copy. Its new part is left untouched, so it takes no memory until it is used."""
    larger = np.empty((rows or 2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    return larger


def chain_to_last(lattice: Lattice) -> Array:
    """Return the (N,) nodes of `lattice` from one of the start's to the one at which the search ended."""
    parents, chain = lattice.nodes["parent"], [int(lattice.counts[0]["last"])]
    while parents[chain[-1]] >= 0:
        chain.append(int(parents[chain[-1]]))
    return np.array(chain[::-1])


def positions(lattice: Lattice, nodes: Array) -> Array:
    """Return the (N, 3) world positions of the (N,) `nodes` of `lattice`."""
    nodes, axes = nodes.astype(np.int64)[:, None], np.arange(3)
    corners = (lattice.keys[nodes >> lattice.bits] >> 20 * axes & 0xFFFFF) << 3
    within = (nodes & (1 << lattice.bits) - 1) >> 3 * axes & 7
    return (corners + within + np.array(lattice.origin)) * lattice.spacing


@inner
def has_capacity(lattice: Lattice) -> bool:
    """Whether `lattice` has enough unused blocks and heap entries for one more expansion."""
    blocks, entries = lattice.counts[0].blocks, lattice.counts[0].heap
    return blocks + EXPANSION_BLOCKS <= len(lattice.keys) and entries + EXPANSION_ENTRIES <= len(lattice.heap)


@inner
def slot_of(table: Array, keys: Array, key: int) -> int:
    """Return the slot of the hash `table` where a block's `key` is, or belongs. `keys` holds each block's."""
    mask = len(table) - 1
    slot = (key * 0x2545F4914F6CDD1D >> 40) & mask
    while table[slot] >= 0 and keys[table[slot]] != key:
        slot = (slot + 1) & mask
    return slot


@inner
def holds(lattice: Lattice, x: int, y: int, z: int) -> bool:
    """Whether the indices `x`, `y`, `z` are inside `lattice`."""
    return (x | y | z | lattice.size[0] - 1 - x | lattice.size[1] - 1 - y | lattice.size[2] - 1 - z) >= 0


@inner
def node_at(lattice: Lattice, x: int, y: int, z: int) -> int:
    """Return the number of the node of `lattice` at the indices `x`, `y`, `z`, making its block if new."""
    key = x >> 3 | (y >> 3) << 20 | (z >> 3) << 40
    slot = slot_of(lattice.table, lattice.keys, key)
    if lattice.table[slot] < 0:
        block = lattice.counts[0].blocks
        lattice.counts[0].blocks += 1
        lattice.table[slot], lattice.keys[block] = block, key
        for node in range(block << lattice.bits, (block + 1) << lattice.bits):
            lattice.nodes[node].slack = np.nan
            lattice.marks[node >> 3, CLOSED] = lattice.marks[node >> 3, REACHED] = 0
    return int64(lattice.table[slot]) << lattice.bits | (z & 7) << 6 | (y & 7) << 3 | x & 7


@inner
def cell_of(lattice: Lattice, node: int) -> Cell:
    """Return the three indices of a `node` of `lattice`. This is the inverse of `node_at`."""
    key, within = lattice.keys[node >> lattice.bits], node & (1 << lattice.bits) - 1
    x, y, z = key & 0xFFFFF, key >> 20 & 0xFFFFF, key >> 40
    return x << 3 | within & 7, y << 3 | within >> 3 & 7, z << 3 | within >> 6


@inner
def position(lattice: Lattice, x: int, y: int, z: int) -> Point:
    """Return the world position of the node of `lattice` at the indices `x`, `y`, `z`."""
    origin, spacing = lattice.origin, lattice.spacing
    return (origin[0] + x) * spacing, (origin[1] + y) * spacing, (origin[2] + z) * spacing


@inner
def slack_of(space: Space, nodes: Array, node: int, point: Point) -> float:
    """Return the slack in `space` of a `node` that lies at `point`. It is read once, then kept in `nodes`."""
    if math.isnan(nodes[node].slack):
        nodes[node].slack = slack_at(space, point)
    return np.float64(nodes[node].slack)


@inner
def is_closed(marks: Array, node: int) -> bool:
    """Whether a lattice's `marks` have `node` in CLOSED."""
    return marks[node >> 3, CLOSED] >> (node & 7) & 1 == 1


@inner
def close(marks: Array, node: int) -> None:
    """Put `node` in CLOSED, in a lattice's `marks`."""
    marks[node >> 3, CLOSED] |= 1 << (node & 7)


@inner
def reopen(marks: Array, node: int) -> None:
    """Take `node` out of CLOSED, in a lattice's `marks`."""
    marks[node >> 3, CLOSED] &= 0xFF ^ 1 << (node & 7)


@inner
def cost_of(lattice: Lattice, node: int) -> float:
    """Return the cost from the start to a `node` of `lattice`, which is infinite until it is reached."""
    return lattice.nodes[node].cost if lattice.marks[node >> 3, REACHED] >> (node & 7) & 1 else np.inf


@inner
def reach(lattice: Lattice, node: int, parent: int, cost: float, estimate: float) -> None:
    """Give a `node` of `lattice` its `parent` and `cost`, and put it in OPEN with the heuristic `estimate`.

    An older entry for the node stays in the heap, and is skipped when it is popped.
    """
    lattice.nodes[node].cost, lattice.nodes[node].parent = cost, parent
    lattice.marks[node >> 3, REACHED] |= 1 << (node & 7)
    heap, at = lattice.heap, lattice.counts[0].heap
    lattice.counts[0].heap += 1
    while at > 0 and heap[(at - 1) >> 1].priority > cost + estimate:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at].priority, heap[at].node = cost + estimate, node


@inner
def close_best(heap: Array, marks: Array, counts: Array) -> int:
    """Move the most promising node from OPEN to CLOSED and return it, or -1 if OPEN is empty.

    `heap`, `marks` and `counts` are those of a lattice.
    """
    while counts[0].heap > 0:
        node, size = heap[0].node, counts[0].heap - 1
        counts[0].heap = size
        at, child = 0, 1
        while child < size:
            child += heap[child + 1].priority < heap[child].priority
            if heap[child].priority >= heap[size].priority:
                break
            heap[at] = heap[child]
            at, child = child, 2 * child + 1
        heap[at] = heap[size]
        if not is_closed(marks, node):
            close(marks, node)
            counts[0].expanded += 1
            counts[0].last = node
            return node
    return -1
