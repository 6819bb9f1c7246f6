"""The tree that RRT and RRT* grow, indexed by a k-d tree over the same nodes."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.context import layout
from simharness.core.jit import inner
from simharness.planners.space import Point, apart, put, row

PARENT, CHILD, SIBLING, BELOW, ABOVE, AXIS = range(6)  # the columns of `links`
SLACK, COST, PENDING_GAP = 3, 4, 5  # the columns of `nodes` after the position
COUNTS = layout(nodes=int, goal=int)


class Tree(NamedTuple):
    """The nodes of a search tree, in arrays with a capacity of N. Node 0 is the root."""

    nodes: Array
    """(N, 6) position, slack, cost from the root, and scratch."""
    links: Array
    """(N, 6) node numbers in the tree and in the k-d tree, -1 for none, and the axis that a node splits."""
    stack: Array
    """(N,) scratch for walking either tree."""
    near: Array
    """(N,) the result of `within`."""
    counts: Array
    """(1,) of COUNTS: the number of nodes, and which is the goal (-1 until it is reached)."""


def new_tree(root: Array, slack: float) -> Tree:
    """Return a tree of one node, at the (3,) point `root`, which has this `slack` in metres."""
    nodes, links = np.array([[*root, slack, 0.0, 0.0]]), np.array([[-1, -1, -1, -1, -1, 0]])
    return Tree(nodes, links, np.empty(1, np.int64), np.empty(1, np.int64), np.array([(1, -1)], COUNTS))


def with_capacity(tree: Tree, more: int) -> Tree:
    """Return `tree`, enlarged if need be to take `more` nodes."""
    rows = int(tree.counts[0]["nodes"]) + more + 2
    if rows <= len(tree.nodes):
        return tree
    nodes, links, stack, near = (np.resize(array, (2 * rows, *array.shape[1:])) for array in tree[:4])
    return Tree(nodes, links, stack, near, tree.counts)


def path_to_goal(tree: Tree) -> Array:
    """Return the (N, 3) points from the root of `tree` to the goal, which it must have reached."""
    chain = [int(tree.counts[0]["goal"])]
    while chain[-1]:
        chain.append(int(tree.links[chain[-1], PARENT]))
    return tree.nodes[chain[::-1], :3]


@inner
def within(tree: Tree, point: Point, radius: float, shrink: np.bool_) -> int:
    """List in `tree.near` the nodes of `tree` within `radius` metres of `point`, and return their number.

    With `shrink`, the radius shrinks to each node that is found, so that the last one listed is the nearest.
    """
    nodes, links, stack = tree.nodes, tree.links, tree.stack
    count, depth = 0, 1
    stack[0], nodes[0, PENDING_GAP] = 0, 0.0
    while depth:
        depth -= 1
        node = stack[depth]
        gap = nodes[node, PENDING_GAP]  # a lower bound on the distance to anything under this node
        while node >= 0 and gap < radius:
            distance = apart(point, row(nodes, node))
            if distance < radius:
                tree.near[count] = node
                count += 1
                radius = distance if shrink else radius
            across = point[links[node, AXIS]] - nodes[node, links[node, AXIS]]
            far = links[node, ABOVE if across < 0 else BELOW]
            if far >= 0 and abs(across) < radius:
                stack[depth], nodes[far, PENDING_GAP] = far, max(gap, abs(across))
                depth += 1
            node = links[node, BELOW if across < 0 else ABOVE]
    return count


@inner
def _attach(tree: Tree, node: int, parent: int) -> None:
    links = tree.links
    links[node, PARENT], links[node, SIBLING] = parent, links[parent, CHILD]
    links[parent, CHILD] = node


@inner
def _update_cost(tree: Tree, node: int) -> None:
    parent = tree.links[node, PARENT]
    tree.nodes[node, COST] = tree.nodes[parent, COST] + apart(row(tree.nodes, node), row(tree.nodes, parent))


@inner
def add(tree: Tree, point: Point, slack: float, parent: int) -> int:
    """Add a leaf to `tree` at `point`, with this `slack` and `parent`, and return its number.

    In the k-d tree, it splits the axis along which it is farthest from the node above it.
    """
    nodes, links, node = tree.nodes, tree.links, tree.counts[0].nodes
    tree.counts[0].nodes += 1
    put(nodes, node, point)
    nodes[node, SLACK] = slack
    links[node, CHILD] = links[node, BELOW] = links[node, ABOVE] = -1
    _attach(tree, node, parent)
    _update_cost(tree, node)
    above, side, below = 0, BELOW, 0
    while below >= 0:
        above = below
        side = BELOW if point[links[above, AXIS]] < nodes[above, links[above, AXIS]] else ABOVE
        below = links[above, side]
    links[above, side], widest = node, -math.inf
    for axis in range(3):
        if abs(point[axis] - nodes[above, axis]) > widest:
            links[node, AXIS], widest = axis, abs(point[axis] - nodes[above, axis])
    return node


@inner
def move(tree: Tree, node: int, parent: int) -> None:
    """Give a `node` of `tree` another `parent`, and update its cost and those of its descendants."""
    links, stack = tree.links, tree.stack
    holder, column = links[node, PARENT], CHILD
    while links[holder, column] != node:
        holder, column = links[holder, column], SIBLING
    links[holder, column] = links[node, SIBLING]
    _attach(tree, node, parent)
    stack[0], depth = node, 1
    while depth:
        depth -= 1
        _update_cost(tree, stack[depth])
        child = links[stack[depth], CHILD]
        while child >= 0:
            stack[depth], child = child, links[child, SIBLING]
            depth += 1
