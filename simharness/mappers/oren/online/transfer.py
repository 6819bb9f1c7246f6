"""Carries values from the vertices to the decoders, and gradients back.

A *jet* is (6, 4) per point: the prior in metres, the two scaled guides and the three features (rows), each
with its derivative along x, y and z per metre (columns 1 to 3).
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.mappers.oren.config import Interpolation
from simharness.mappers.oren.limits import held
from simharness.mappers.oren.octree import NONE, Octree
from simharness.mappers.oren.online.prior import (
    Octant,
    corner_terms,
    corner_vertex,
    locate,
    negated_corners,
    upper_bound,
)
from simharness.mappers.oren.online.vertices import DISTANCE_UNIT, UNIT, VALUES, Vertices, in_units


@inner
def _weight_jet(at: Octant, corner: int, resolution: float) -> tuple[float, float, float, float]:
    wx, wy, wz, _, _, _ = corner_terms(at, corner)
    slope = 1 / (at.side * resolution)
    return (
        wx * wy * wz,
        (slope if corner & 4 else -slope) * wy * wz,
        (slope if corner & 2 else -slope) * wx * wz,
        (slope if corner & 1 else -slope) * wx * wy,
    )


@kernel
def gather(tree: Octree, vertices: Vertices, points: Array, settings: Interpolation) -> tuple[Array, Array]:
    """The jets of (N, 3) points in leaves, and which points lie in the tree. The others' jets are zero."""
    jets, inside = np.zeros((len(points), 6, 4), np.float32), np.zeros(len(points), np.bool_)
    values, (resolution, gain, seeded, bounded, guide_scale) = vertices.values, settings
    for p in range(len(points)):
        at = locate(tree.roots, tree.children, vertices.lattice, points[p, 0], points[p, 1], points[p, 2])
        if at.group == NONE:
            continue
        inside[p] = True
        negated = negated_corners(vertices.lattice, values, at) if seeded else 0
        for corner in range(8):
            n, sign = corner_vertex(vertices.lattice, at, corner), -1.0 if negated >> corner & 1 else 1.0
            _, _, _, dx, dy, dz = corner_terms(at, corner)
            weights = _weight_jet(at, corner, resolution)
            plain = sign * resolution * DISTANCE_UNIT * values[n, 0]
            rise = sign * resolution * UNIT * (values[n, 1] * dx + values[n, 2] * dy + values[n, 3] * dz)
            for column in range(4):
                jets[p, 0, column] += weights[column] * (plain + gain * rise)
                jets[p, 1, column] += weights[column] * rise * guide_scale
                for feature in range(3):
                    jets[p, 3 + feature, column] += weights[column] * UNIT * values[n, 4 + feature]
            for axis in range(1, 4):
                jets[p, 0, axis] += weights[0] * sign * gain * UNIT * values[n, axis]
                jets[p, 1, axis] += weights[0] * sign * guide_scale * UNIT * values[n, axis]
        if bounded:
            upper = upper_bound(tree.surfels, vertices, at, points[p, 0], points[p, 1], points[p, 2])
            sign = -1.0 if jets[p, 0, 0] < 0 else 1.0
            size, follows = held(abs(jets[p, 0, 0]) / resolution, upper[0], at.side, negated != 0)
            jets[p, 0, 0], jets[p, 2, 0] = (
                sign * size * resolution,
                (upper[0] - size) * resolution * guide_scale,
            )
            for axis in range(1, 4):
                if follows:
                    jets[p, 0, axis] = sign * follows * upper[axis]
                jets[p, 2, axis] = (upper[axis] - sign * jets[p, 0, axis]) * guide_scale
    return jets, inside


@kernel
def scatter(
    tree: Octree, vertices: Vertices, points: Array, slopes: Array, settings: Interpolation
) -> tuple[Array, Array]:
    """The adjoint of `gather`: from a loss's gradient by the jets, its gradient by each point's vertices.

    Returns vertices (N, 8), NONE outside the tree, and gradients (N, 8, 7). Distance counts in metres.
    Nothing flows back through the guides.
    """
    resolution, gain = settings.resolution, settings.gain
    touched = np.full((len(points), 8), NONE, np.int64)
    gradients = np.zeros((len(points), 8, VALUES), np.float32)
    for p in range(len(points)):
        at = locate(tree.roots, tree.children, vertices.lattice, points[p, 0], points[p, 1], points[p, 2])
        if at.group == NONE:
            continue
        for corner in range(8):
            touched[p, corner] = corner_vertex(vertices.lattice, at, corner)
            terms = corner_terms(at, corner)
            weights, by_reach = _weight_jet(at, corner, resolution), 0.0
            for column in range(4):
                by_reach += weights[column] * slopes[p, 0, column]
                for feature in range(3):
                    gradients[p, corner, 4 + feature] += weights[column] * slopes[p, 3 + feature, column]
            gradients[p, corner, 0] = by_reach
            for axis in range(1, 4):
                offset = terms[2 + axis] * resolution
                gradients[p, corner, axis] = gain * (by_reach * offset + weights[0] * slopes[p, 0, axis])
    return touched, gradients


@kernel
def bounded_step(values: Array, touched: Array, gradients: Array, rates: Array, scale: float) -> None:
    """Descend on the touched vertices alone. No sample moves value `c` by more than `rates[c]`."""
    for p in range(len(touched)):
        for corner in range(8 if touched[p, 0] != NONE else 0):
            n, rounding = touched[p, corner], (touched[p, corner] + p) * 0.6180339887 % 1
            for c in range(VALUES):
                step = rates[c] * min(max(scale * gradients[p, corner, c], -1.0), 1.0)
                values[n, c] = in_units(values[n, c] * (UNIT if c else DISTANCE_UNIT) - step, c, rounding)


@kernel
def store(values: Array, exact: Array) -> None:
    for n in range(len(exact)):
        for c in range(VALUES):
            values[n, c] = in_units(np.float64(exact[n, c]), c, 0.5)


@kernel
def sum_by_vertex(touched: Array, gradients: Array, count: int) -> Array:
    total = np.zeros((count, VALUES), np.float32)
    for p in range(len(touched)):
        for corner in range(8 if touched[p, 0] != NONE else 0):
            for c in range(VALUES):
                total[touched[p, corner], c] += gradients[p, corner, c]
    return total


@kernel
def adam_step(values: Array, gradients: Array, moments: Array, rates: Array, step: int) -> None:
    """Adam with its usual constants on (N, C) values, with moments (N, C, 2) and a rate per column."""
    first_bias, second_bias = 1 - 0.9**step, 1 - 0.999**step
    for n in range(len(gradients)):
        for c in range(len(rates)):
            mean = 0.9 * moments[n, c, 0] + 0.1 * gradients[n, c]
            square = 0.999 * moments[n, c, 1] + 0.001 * gradients[n, c] ** 2
            # Decayed moments would become subnormal numbers, which are very slow.
            moments[n, c, 0], moments[n, c, 1] = mean * (abs(mean) > 1e-30), square * (square > 1e-30)
            values[n, c] -= rates[c] * mean / first_bias / (math.sqrt(square / second_bias) + 1e-8)
