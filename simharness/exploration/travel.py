"""Shortest ways through a grid, by Dijkstra's algorithm with three lengths of step."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel

UNIT = 5  # the cost of one cell along X or Y
COSTS = np.array([UNIT, 7, 2 * UNIT])  # a climb is flown as a ramp, since few sensors look straight up
STEPS = np.array(
    [(x, y, 0) for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1))]
    + [(0, 0, 1), (0, 0, -1)]
)
KINDS = np.array([0] * 4 + [1] * 4 + [2] * 2)  # of each step, as an index of COSTS
NO_WAY = 2**30


@kernel
def spread(is_passable: Array, sources: Array) -> tuple[Array, Array]:
    """Costs from the nearest of several sources.

    Args:
        is_passable: A grid of booleans, whose outer layer is false.
        sources: (S,) flat indices of distinct cells, off the outer layer.

    Returns:
        The cost to each cell, shaped as the grid. Then the (S, S) costs between those sources whose cells
        meet. Both hold NO_WAY elsewhere.
    """
    _, width, height = is_passable.shape
    is_open = is_passable.reshape(-1).copy()
    offsets = (STEPS[:, 0] * width + STEPS[:, 1]) * height + STEPS[:, 2]
    costs, owners = np.full(len(is_open), NO_WAY, np.int32), np.empty(len(is_open), np.int16)
    between = np.full((len(sources), len(sources)), NO_WAY)
    # Cells reached by steps of one length come in order of cost, so a queue for each does for a heap.
    queues, heads, tails = np.empty((3, len(is_open)), np.int32), np.zeros(3, np.int64), np.zeros(3, np.int64)
    for n, cell in enumerate(sources):
        costs[cell], owners[cell], is_open[cell], queues[0, n], tails[0] = 0, n, True, cell, n + 1
    while True:
        first, least = -1, NO_WAY
        for kind in range(3):
            if heads[kind] < tails[kind] and costs[np.uint64(queues[kind, heads[kind]])] < least:
                first, least = kind, costs[np.uint64(queues[kind, heads[kind]])]
        if first < 0:
            return costs.reshape(is_passable.shape), np.minimum(between, between.T)
        cell = queues[first, heads[first]]
        heads[first] += 1
        if not is_open[cell]:
            continue
        is_open[cell], owner = False, owners[cell]
        for step in range(len(KINDS)):
            other, kind = np.uint64(cell + offsets[step]), KINDS[step]
            cost = least + COSTS[kind]
            if is_open[other]:
                if cost < costs[other]:
                    costs[other], owners[other], queues[kind, tails[kind]] = cost, owner, other
                    tails[kind] += 1
            elif costs[other] < NO_WAY and owners[other] != owner:
                between[owner, owners[other]] = min(between[owner, owners[other]], cost + costs[other])


def descend(costs: Array, cell: Array) -> Array:
    """The (N, 3) cells of a shortest way from the source of `costs` to a (3,) cell that it reaches."""
    way, step_costs = [cell], COSTS[KINDS]
    while costs[tuple(way[-1])]:
        around = way[-1] + STEPS
        way.append(around[np.argmin(costs[tuple(around.T)] + step_costs)])
    return np.array(way[::-1])
