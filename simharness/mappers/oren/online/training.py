"""The online model's losses and training step, as compiled kernels that can use two cores.

Only the losses' derivatives are needed here. `reference.py` states the losses themselves, in torch.

Eight samples and their stencils go through interpolation, both decoders, the losses and back to the vertices
at once, so that nothing in between leaves the processor's cache. Each half of a batch sums its derivatives in
tables of its own, and Adam adds the two: the result does not depend on which core took which half.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.jit import inlined, inner, int64, kernel
from simharness.core.lanes import store
from simharness.core.memory import claim, on_stack, prefetch, starting_at
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.online.decoders import (
    BLOCK,
    INPUTS,
    OCCUPANCY,
    RESIDUAL,
    RESIDUAL_SCALE,
    Pass,
    backward,
    forward,
    new_pass,
)
from simharness.mappers.oren.online.prior import (
    VALUES,
    Shape,
    corners_of,
    distribute,
    gradient_scale,
    interpolate,
    local_position,
    locate,
    locate_near,
    value_table,
)
from simharness.mappers.oren.online.sampling import FREE, IN_FRONT, PERTURBATION_M, SURFACE, Batch

# The derivatives of the five losses, for one sample. The weights are the authors', for a loss that is a
# mean over the rays.

SURFACE_WEIGHT, PERTURBED_WEIGHT, PROJECTION_WEIGHT = 1000.0, 200.0, 100.0
EIKONAL_WEIGHTS = (10.0, 1.5, 1.5, 10.0)  # the perturbed samples share their weight of 3
OCCUPIED = (0.5, 0.0, 1.0, 0.0)
SHORTFALL_RATE = 10.0  # per metre
DIFFERENCE_STEP_M = 0.03
STENCIL = np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])
"""Where the field is read around a sample, in difference steps."""
CONFIDENT_LOG_ODDS = 3.0


@inlined
def _sign(value: float) -> float:
    return (value > 0) * 1.0 - (value < 0)


@inlined
def distance_slope(kind: int, distance: float, target: float, max_shortfall: float) -> float:
    """The derivative of the reconstruction or the projection loss by a sample's distance.

    Args:
        kind: The kind of sample, from `SURFACE` to `FREE`.
        distance: What the model reads there, in metres.
        target: The unsigned distance to the nearest surface, in metres.
        max_shortfall: The shortfall in metres past which the exponential penalty grows no steeper.
    """
    if kind == SURFACE:
        return SURFACE_WEIGHT * _sign(distance)
    if kind == FREE:
        return PROJECTION_WEIGHT * _sign(distance - target)
    outward = 1.0 if kind == IN_FRONT else -1.0
    slope, shortfall = 1.0 * (outward * distance > target), PERTURBATION_M - outward * distance
    if shortfall > 0:
        slope -= SHORTFALL_RATE * math.exp(SHORTFALL_RATE * min(shortfall, max_shortfall))
    return PERTURBED_WEIGHT / 2 * outward * slope


@inlined
def eikonal_slopes(kind: int, distances: Array, by_distances: Array, share: float) -> None:
    """Compute the Eikonal loss's derivatives for one sample.

    Args:
        kind: The kind of sample, from `SURFACE` to `FREE`.
        distances: What the model reads at the seven points of the `STENCIL`, in metres.
        by_distances: Receives, in entries 1 to 6, the derivatives by the six outer distances.
        share: A factor on those derivatives.
    """
    x, y, z = distances[1] - distances[4], distances[2] - distances[5], distances[3] - distances[6]
    rise, run = math.sqrt(x * x + y * y + z * z), 2 * DIFFERENCE_STEP_M
    scale = share * EIKONAL_WEIGHTS[kind] * _sign(rise - run) / (rise * run) if rise > 0 else 0.0
    by_distances[1], by_distances[2], by_distances[3] = scale * x, scale * y, scale * z
    by_distances[4], by_distances[5], by_distances[6] = -scale * x, -scale * y, -scale * z


@inlined
def occupancy_slope(kind: int, log_odds: float) -> float:
    """The derivative of the binary cross-entropy by the `log_odds`, for a sample of this `kind`."""
    return (1 / (1 + math.exp(-log_odds)) - OCCUPIED[kind]) / 4


@inlined
def sign_slope(log_odds: float, distance: float) -> float:
    """The derivative by `distance` of the loss for contradicting confident `log_odds` of occupancy."""
    return _sign(log_odds) * (abs(log_odds) > CONFIDENT_LOG_ODDS and log_odds * distance > 0) / 4


# The training step.

SAMPLES, POINTS = 8, len(STENCIL)  # a block is the four samples of two rays, each read at seven points
MANY_RAYS = 500  # so many are worth a second core
RUN = 1 << 15  # Adam shares out its parameters in runs of so many
TINY = np.float32(1e-30)  # smaller moments are set to zero, as subnormal numbers are very slow


class Objective(NamedTuple):
    """The options of `OrenConfig` that shape the loss, in a form that kernels can take."""

    residual: bool
    occupancy_weight: float
    sign_weight: float
    max_shortfall: float


class Block(NamedTuple):
    """For each row of a block of points, what interpolation needs of its octant."""

    corners: Array
    """(BLOCK, 8) int32: the octant's vertices."""
    places: Array
    """(BLOCK, 4) float32: its `gradient_scale`, then the point's `local_position`."""


class Adam:
    """Adam with torch's defaults, on a table whose derivative comes in two halves. The table may grow.

    Args:
        rate: The learning rate.
    """

    def __init__(self, rate: float) -> None:
        self.rate, self.steps = rate, 0
        self.halves, self._moments = (value_table(0), value_table(0)), (value_table(0), value_table(0))

    @property
    def memory_bytes(self) -> int:
        """The bytes that the derivatives and the moments take."""
        return sum(table.nbytes for table in (*self.halves, *self._moments))

    def reserve(self, table: Array) -> None:
        """Grow the derivatives and the moments to the size of `table`, keeping the moments so far."""
        if table.size > self.halves[0].size:
            rows = table.size // 8
            self.halves = value_table(rows), value_table(rows)
            self._moments = value_table(rows, self._moments[0]), value_table(rows, self._moments[1])

    def step(self, table: Array) -> None:
        """Move `table` in place, and clear the derivatives."""
        self.steps += 1
        rate, correction = self.rate / (1 - 0.9**self.steps), 1 / math.sqrt(1 - 0.999**self.steps)
        arrays = (each.reshape(-1) for each in (table, *self.halves, *self._moments))
        second_core.share(_adam_runs, *arrays, rate, correction, worth_it=table.size > 8 * RUN)


class CompiledTrainer:
    """Trains the online model with compiled kernels, at the learning rate and loss weights of `config`."""

    def __init__(self, config: OrenConfig) -> None:
        self._objective = Objective(
            config.residual, config.occupancy_weight, config.sign_weight, config.max_shortfall
        )
        self._for_values, self._for_weights = Adam(config.learning_rate), Adam(config.learning_rate)

    @property
    def memory_bytes(self) -> int:
        """The bytes that the derivatives and Adam's moments take."""
        return self._for_values.memory_bytes + self._for_weights.memory_bytes

    def differentiate(self, shape: Shape, values: Array, weights: Array, batch: Batch) -> tuple[Any, Any]:
        """Compute the loss's derivatives on one batch.

        Args:
            shape: The octree's structure.
            values: The vertices' values, (V, 8).
            weights: Both decoders' weights, (2, SIZE).
            batch: The samples and their targets.

        Returns:
            The derivative by `values` and that by `weights`. Each is a pair of tables that add up to it.
        """
        self._for_values.reserve(values)
        self._for_weights.reserve(weights)
        sums = self._for_values.halves, self._for_weights.halves
        work = shape, values, weights, batch, self._objective, *sums
        second_core.share(_differentiate_halves, *work, worth_it=batch.targets.shape[1] > MANY_RAYS)
        return sums

    def step(self, shape: Shape, values: Array, used: int, weights: Array, batch: Batch) -> None:
        """Take one step of Adam.

        Args:
            shape: The octree's structure.
            values: The vertices' values, (V, 8), which are trained in place.
            used: How many rows of `values` are in use.
            weights: Both decoders' weights, (2, SIZE), which are trained in place.
            batch: The samples and their targets.
        """
        self.differentiate(shape, values, weights, batch)
        self._for_values.step(values[:used])
        self._for_weights.step(weights)


@kernel
def _differentiate_halves(
    shape: Shape,
    values: Array,
    weights: Array,
    batch: Batch,
    objective: Objective,
    by_values: tuple[Array, Array],
    by_weights: tuple[Array, Array],
    counter: Array,
) -> None:
    block = Block(np.empty((BLOCK, 8), np.int32), np.empty((BLOCK, 4), np.float32))
    pairs = batch.targets.shape[1] // 2
    while True:
        half = claim(counter)
        if half > 1:
            return
        residual, occupancy = new_pass(weights[RESIDUAL]), new_pass(weights[OCCUPANCY])
        rays = 2 * (pairs * half // 2), 2 * (pairs * (half + 1) // 2)
        _differentiate(shape, values, batch, objective, block, residual, occupancy, by_values[half], *rays)
        sums = by_weights[half].reshape(weights.shape)
        for at in range(weights.shape[1]):
            sums[RESIDUAL, at], sums[OCCUPANCY, at] = residual.by_weights[at], occupancy.by_weights[at]


@inner
def _differentiate(
    shape: Shape,
    values: Array,
    batch: Batch,
    objective: Objective,
    block: Block,
    residual: Pass,
    occupancy: Pass,
    by_values: Array,
    begin: int,
    end: int,
) -> None:
    by_priors = on_stack(56, np.float32)
    for ray in range(begin, end, 2):
        _find_octants(shape, values, batch.points, ray, block)
        _interpolate(values, by_values, block, residual, occupancy)
        forward(occupancy, int64(SAMPLES))
        if objective.residual:
            forward(residual, int64(BLOCK))
        _score(batch.targets, ray, objective, residual, occupancy, by_priors)
        backward(occupancy, int64(SAMPLES))
        if objective.residual:
            backward(residual, int64(BLOCK))
        _distribute(by_values, block, residual, occupancy, by_priors)


@inlined
def _find_octants(shape: Shape, values: Array, points: Array, ray: int, block: Block) -> None:
    step = DIFFERENCE_STEP_M / shape.resolution
    for sample in range(SAMPLES):
        centre = points[sample & 3, ray + (sample >> 2)]
        around = locate(shape, centre[0], centre[1], centre[2])
        for point in range(POINTS):
            x, y = centre[0] + step * STENCIL[point, 0], centre[1] + step * STENCIL[point, 1]
            z, row = centre[2] + step * STENCIL[point, 2], sample * POINTS + point
            at, place = locate_near(shape, around, x, y, z), block.places[row]
            place[0], (place[1], place[2], place[3]) = gradient_scale(shape, at), local_position(at, x, y, z)
            store(block.corners, 8 * row, corners_of(shape, at))
        for corner in range(8):
            prefetch(values, VALUES * int64(block.corners[sample * POINTS, corner]))


@inlined
def _interpolate(values: Array, by_values: Array, block: Block, residual: Pass, occupancy: Pass) -> None:
    for row in range(BLOCK):
        place, inputs = block.places[row], starting_at(residual.inputs, INPUTS * row)
        interpolate(values, block.corners[row], place[0], place[1], place[2], place[3], inputs)
        for corner in range(8):
            prefetch(by_values, VALUES * int64(block.corners[row, corner]))
    for sample in range(SAMPLES):
        for feature in range(1, INPUTS):
            occupancy.inputs[INPUTS * sample + feature] = residual.inputs[INPUTS * POINTS * sample + feature]


@inlined
def _score(
    targets: Array, ray: int, objective: Objective, residual: Pass, occupancy: Pass, by_priors: Array
) -> None:
    """Compute the losses' derivatives by a block's priors and by both decoders' outputs.

    The prior and the final distance each have their own copy of the losses on distance. The prior enters the
    final distance as a constant, so the second copy trains the residual alone.
    """
    share, distances = 1 / targets.shape[1], on_stack(7, np.float32)
    for sample in range(SAMPLES):
        kind, first, log_odds = sample & 3, sample * POINTS, occupancy.outputs[sample]
        target = targets[kind, ray + (sample >> 2)]
        occupancy.by_outputs[sample] = share * objective.occupancy_weight * occupancy_slope(kind, log_odds)
        for is_final in range(1 + objective.residual):
            by = starting_at(residual.by_outputs, first) if is_final else starting_at(by_priors, first)
            scale, weight = np.float32(is_final * RESIDUAL_SCALE), share * (RESIDUAL_SCALE if is_final else 1)
            for point in range(POINTS):
                row = first + point
                distances[point] = residual.inputs[INPUTS * row] + scale * residual.outputs[row]
            sign = objective.sign_weight * sign_slope(log_odds, distances[0])
            by[0] = weight * (distance_slope(kind, distances[0], target, objective.max_shortfall) + sign)
            eikonal_slopes(kind, distances, by, weight)


@inlined
def _distribute(by_values: Array, block: Block, residual: Pass, occupancy: Pass, by_priors: Array) -> None:
    by = on_stack(4, np.float32)
    for sample in range(SAMPLES):
        for point in range(POINTS):
            row = sample * POINTS + point
            by[0], place = by_priors[row], block.places[row]
            for feature in range(1, INPUTS):
                by[feature] = residual.by_inputs[INPUTS * row + feature]
                if point == 0:
                    by[feature] += occupancy.by_inputs[INPUTS * sample + feature]
            distribute(by_values, block.corners[row], place[0], place[1], place[2], place[3], by)


@kernel
def _adam_runs(
    table: Array,
    first_half: Array,
    second_half: Array,
    means: Array,
    squares: Array,
    rate: float,
    correction: float,
    counter: Array,
) -> None:
    step, scale, zero = np.float32(rate), np.float32(correction), np.float32(0)
    while True:
        begin = RUN * claim(counter)
        if begin >= len(table):
            return
        for at in range(np.uint64(begin), np.uint64(min(begin + RUN, len(table)))):
            slope, first_half[at], second_half[at] = first_half[at] + second_half[at], zero, zero
            mean = np.float32(0.9) * means[at] + np.float32(0.1) * slope
            square = np.float32(0.999) * squares[at] + np.float32(0.001) * slope * slope
            means[at], squares[at] = mean if abs(mean) > TINY else zero, square if square > TINY else zero
            table[at] -= step * mean / (scale * np.sqrt(square) + np.float32(1e-8))
