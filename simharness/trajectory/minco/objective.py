"""The objective: time, snap and barriers on the limits, with its gradient and Gauss-Newton Hessian.

The variables are a B-spline's control points and the logarithm of the time scale, which is one factor on all
durations. No piece belongs to a ball: each gate is met wherever along the spline it is crossed. The Hessian
is banded in the control points, with one more row for the time scale. Z is up.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array
from simharness.core.jit import inner, int64
from simharness.core.vectors import Vector, dot, norm, plus, scaled
from simharness.trajectory.minco.gates import OPEN, POINT, GatedCorridor
from simharness.trajectory.minco.spline import FIXED
from simharness.trajectory.piecewise import TERMS

NEIGHBOURS = 2  # a point may be in a ball this far before or after the one between its gates
GATE_S = 0.1  # a gate's cost counts as much as a limit's cost over this many seconds
THINNESS = 100.0  # a disk is an ellipsoid whose squared radius is this many times its squared thickness
POINT_M = 0.3  # missing a point of the route by this much counts like exceeding a limit by 100%
WALL_SHARE = 0.05  # scales the barrier on the balls' walls; more would pull the curve to their centres
ZERO = (0.0, 0.0, 0.0)

DOWNWARD_SCALE_MPS2 = 1.0  # downward acceleration that doubles the cost of snap
HOVER_JERK_MPS3 = 75.0  # the largest jerk that costs nothing at hover thrust
JERK_WEIGHT = 20.0
UP = (0.0, 0.0, 1.0)

BAND = 3 * TERMS  # the width of the Hessian's lower band

SAMPLES = 4  # quadrature points per piece

Sample = tuple[int, int, float, float]
"""A quadrature point: its piece, its index there, the time that it stands for, and 1 / the time scale."""


class Problem(NamedTuple):
    """The data of the objective, for P pieces. Times are those before time scaling."""

    knots: Array
    """(P + 1,) in seconds."""
    matrices: Array
    """(P, 8, 8) from `to_powers`."""
    basis: Array
    """(P, 5, SAMPLES, 8) for position to snap, in the middles of equal parts of each piece."""
    start_terms: Array
    """(4, FIXED, 3) from `spline.start_terms`."""
    targets: Array
    """(P, 5) what the samples must keep within: a share of a ball's radius, then the speed, acceleration,
    jerk and downward acceleration.
    """
    snap_weight: float


class Guess(NamedTuple):
    """The current iterate: the variables, and two arrays that `evaluate` derives from them."""

    controls: Array
    """(P + 7, 3) the control points, in metres."""
    log_scale: Array
    """(1,) the logarithm of the time scale."""
    crossings: Array
    """(M - 1,) when each gate is met."""
    by_scale: Array
    """(FIXED, 3) the derivative of the first control points by `log_scale`."""


class Stage(NamedTuple):
    """Each limit costs a logarithmic barrier inside, which turns into a quadratic penalty outside."""

    barrier: float
    penalty: float


class System(NamedTuple):
    """Newton's equations for N control points and the time scale."""

    blocks: Array
    """(N, 8, 6) the Hessian between each point and itself and the seven before: xx, yy, zz, yz, xz, xy."""
    columns: Array
    """(N, 6) the gradient by each point, then the Hessian between it and `log_scale`."""
    corner: Array
    """(2,) the first and second derivative by `log_scale`."""
    band: Array
    """(3 N, BAND) the LDLᵀ factors by rows, the diagonal last."""
    solved: Array
    """(3 N, 2) the inverse of the band, times `columns`."""
    weights: Array
    """(3, 8) scratch."""


def new_system(points: int) -> System:
    """Allocate a system of zeros for so many control `points`."""
    shapes = (points, TERMS, 6), (points, 6), 2, (3 * points, BAND), (3 * points, 2), (3, TERMS)
    return System(*(np.zeros(shape) for shape in shapes))


@inner
def add_term(
    system: System,
    first: int,
    weights: Array,
    gradient: Vector,
    by_scale: Vector,
    isotropic: float,
    curvature: float,
    axis: Vector,
) -> None:
    """Add the derivatives of a cost of one vector, which is a weighted sum of eight control points.

    Args:
        system: What to add them to.
        first: The index of the first of the control points.
        weights: Their (8,) weights.
        gradient: The cost's gradient by the vector.
        by_scale: The vector's derivative by `log_scale`.
        isotropic: The b of the cost's Hessian by the vector, a u uᵀ + b I.
        curvature: The a of that Hessian.
        axis: The u of that Hessian.
    """
    blocks, columns, (x, y, z) = system.blocks, system.columns, axis
    hessian = (
        isotropic + curvature * x * x,
        isotropic + curvature * y * y,
        isotropic + curvature * z * z,
        curvature * y * z,
        curvature * x * z,
        curvature * x * y,
    )
    cross_term = plus(scaled(by_scale, isotropic), curvature * dot(axis, by_scale), axis)
    system.corner[0] += dot(gradient, by_scale)
    system.corner[1] += dot(cross_term, by_scale)
    for m in range(TERMS):
        row = np.uint64(first + m)  # unsigned, which avoids the test for a negative index
        for k in range(3):
            columns[row, k] += weights[m] * gradient[k]
            columns[row, 3 + k] += weights[m] * cross_term[k]
        for back in range(m + 1):
            both = weights[m] * weights[np.uint64(m - back)]
            for k in range(6):
                blocks[row, back, k] += both * hessian[k]


@inner
def limit_cost(squared: float, barrier: float, penalty: float) -> Vector:
    """Return the cost of a vector x that should be shorter than 1, and two factors a and b.

    The cost's gradient is b x, and its Hessian is a x xᵀ + b I. `squared` is the squared length of x. The
    cost is the minimum over the slack of `penalty` (excess + slack)² / 2 - `barrier` log(slack).
    """
    root = math.sqrt(2 + 2 * squared)
    load = penalty * (root - 2)
    spread = math.sqrt(load * load + 4 * penalty * barrier)
    force = (load + spread) / 2 if load > 0 else 2 * penalty * barrier / (spread - load)
    slope = 2 / root
    curvature = (penalty * force / spread - force / root) * slope * slope
    return force * force / (2 * penalty) + barrier * math.log(force / barrier), curvature, force * slope


@inner
def blend(weights: Array, points: Array, first: int) -> Vector:
    """Sum up to eight (N, 3) `points` from index `first`, times their `weights`. Any past N count as zero."""
    x = y = z = 0.0
    for m in range(min(TERMS, len(points) - first)):
        x += weights[m] * points[first + m, 0]
        y += weights[m] * points[first + m, 1]
        z += weights[m] * points[first + m, 2]
    return x, y, z


@inner
def _offset_from(point: Vector, rows: Array, index: int) -> Vector:
    return point[0] - rows[index, 0], point[1] - rows[index, 1], point[2] - rows[index, 2]


@inner
def _deepest(corridor: GatedCorridor, ball: int, point: Vector) -> int:
    """Return the ball, among `ball` and its neighbours, that holds a point most deeply for its size."""
    best, least = ball, np.inf
    for other in range(max(ball - NEIGHBOURS, 0), min(ball + NEIGHBOURS + 1, len(corridor.targets))):
        offset = _offset_from(point, corridor.balls, other)
        share = dot(offset, offset) / (corridor.targets[other] * corridor.targets[other])
        if share < least:
            best, least = other, share
    return best


@inner
def _limit_costs(
    problem: Problem,
    corridor: GatedCorridor,
    guess: Guess,
    stage: Stage,
    system: System,
    derive: bool,
    at: Sample,
    ball: int,
) -> float:
    """The cost of nearing the walls, and the limits on speed, acceleration and jerk."""
    (piece, sample, step, speedup), cost, factor = at, 0.0, 1.0
    for order in range(4):
        weights = problem.basis[piece, order, sample]
        value, barrier = blend(weights, guess.controls, piece), stage.barrier
        scale = factor / problem.targets[piece, order]
        if order == 0:
            held = _deepest(corridor, ball, value)
            value, barrier = _offset_from(value, corridor.balls, held), WALL_SHARE * barrier
            scale /= corridor.targets[held]
        term = limit_cost(dot(value, value) * scale * scale, barrier, stage.penalty)
        cost += step * term[0]
        if derive:
            by_scale, unit = (
                plus(blend(weights, guess.by_scale, piece), -1.0 * order, value),
                step * scale * scale,
            )
            curvature, isotropic = unit * scale * scale * term[1], unit * term[2]
            add_term(system, piece, weights, scaled(value, isotropic), by_scale, isotropic, curvature, value)
        factor *= speedup
    return cost


@inner
def _attitude_cost(
    problem: Problem, guess: Guess, stage: Stage, system: System, derive: bool, at: Sample
) -> float:
    """The cost of snap, of nearing the limit on downward acceleration, and of jerk at low thrust.

    These stand for the effort of turning the thrust vector. With less thrust, a multirotor must turn faster
    for the same change of acceleration, and has less torque to do it with.
    """
    piece, sample, step, speedup = at
    for_snap, for_accel = problem.basis[piece, 4, sample], problem.basis[piece, 2, sample]
    snap, accel = blend(for_snap, guess.controls, piece), blend(for_accel, guess.controls, piece)
    # Squared snap scales as the eighth power of the speed-up, but the time that it lasts is scaled too.
    weight, square = problem.snap_weight * speedup**7, speedup * speedup
    snap_cost, downward = weight * dot(snap, snap), max(-accel[2] * square, 0.0)
    growth, scale = 1 + (downward / DOWNWARD_SCALE_MPS2) ** 2, 1 / problem.targets[piece, 4] ** 2
    limit = limit_cost(scale * downward * downward, stage.barrier, stage.penalty)
    if derive:
        by_scale, isotropic = (
            plus(blend(for_snap, guess.by_scale, piece), -3.5, snap),
            2 * step * weight * growth,
        )
        add_term(system, piece, for_snap, scaled(snap, isotropic), by_scale, isotropic, 0.0, snap)
        if downward > 0:
            by_scale = plus(blend(for_accel, guess.by_scale, piece), -2.0, accel)
            stiffness = 2 * snap_cost / DOWNWARD_SCALE_MPS2**2 + scale * limit[2]
            curvature = step * square * square * (stiffness + limit[1] * (scale * downward) ** 2)
            add_term(
                system,
                piece,
                for_accel,
                scaled(UP, -step * square * stiffness * downward),
                by_scale,
                0.0,
                curvature,
                UP,
            )
    return step * (snap_cost * growth + limit[0]) + _jerk_cost(problem, guess, system, derive, at)


@inner
def _jerk_cost(problem: Problem, guess: Guess, system: System, derive: bool, at: Sample) -> float:
    """The cost of more jerk than the present thrust can follow.

    Even without snap, a jerk j across a thrust f takes an angular acceleration of about (j / f)², and the
    available torque is proportional to f. So the jerk that can be followed grows as f to the power 1.5.
    """
    piece, sample, step, speedup = at
    for_jerk, for_accel = problem.basis[piece, 3, sample], problem.basis[piece, 2, sample]
    jerk, accel = blend(for_jerk, guess.controls, piece), blend(for_accel, guess.controls, piece)
    thrust = plus(UP, speedup * speedup / GRAVITY, accel)
    squared = dot(thrust, thrust) + 0.05  # the offset allows some jerk in free fall, so that it can end
    ratio = norm(jerk) * speedup**3 / (HOVER_JERK_MPS3 * math.sqrt(squared * math.sqrt(squared)))
    if not ratio > 1:
        return 0.0
    weight = step * JERK_WEIGHT
    if derive:  # the Hessian is doubled, which bounds the terms between jerk and thrust that it leaves out
        by_jerk = scaled(jerk, ratio / dot(jerk, jerk))
        by_accel = scaled(thrust, -1.5 * ratio * speedup * speedup / (GRAVITY * squared))
        pull, curvature = 2 * weight * (ratio - 1), 4 * weight
        by_scale = plus(blend(for_jerk, guess.by_scale, piece), -3.0, jerk)
        add_term(system, piece, for_jerk, scaled(by_jerk, pull), by_scale, 0.0, curvature, by_jerk)
        by_scale = plus(blend(for_accel, guess.by_scale, piece), -2.0, accel)
        add_term(system, piece, for_accel, scaled(by_accel, pull), by_scale, 0.0, curvature, by_accel)
    return weight * (ratio - 1) ** 2


@inner
def _piece_at(knots: Array, time: float) -> int:
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[middle] <= time else (low, middle)
    return low


@inner
def _basis_at(problem: Problem, time: float, weights: Array) -> int:
    """Fill (3, 8) `weights` for position and two derivatives, in the piece's own time. Returns the piece."""
    piece = _piece_at(problem.knots, time)
    s = (time - problem.knots[piece]) / (problem.knots[piece + 1] - problem.knots[piece])
    for m in range(TERMS):
        value = slope = half_curvature = 0.0
        for power in range(TERMS - 1, -1, -1):
            half_curvature, slope = half_curvature * s + slope, slope * s + value
            value = value * s + problem.matrices[piece, power, m]
        weights[0, m], weights[1, m], weights[2, m] = value, slope, 2 * half_curvature
    return piece


@inner
def _ellipsoid_times(vector: Vector, normal: Vector) -> Vector:
    """Multiply a vector by the matrix of the thin ellipsoid that stands for a gate's disk."""
    return plus(vector, (THINNESS - 1) * dot(vector, normal), normal)


@inner
def _gate_cost(
    problem: Problem,
    corridor: GatedCorridor,
    guess: Guess,
    stage: Stage,
    system: System,
    derive: bool,
    gate: int,
) -> float:
    """Move a gate's crossing time to where the spline comes nearest, and return the cost of the miss."""
    weights, knots, normal = system.weights, problem.knots, _offset_from(ZERO, corridor.normals, gate)
    piece, offset, along, rate = 0, ZERO, ZERO, 1.0
    for _ in range(12):
        time = guess.crossings[gate]
        piece = _basis_at(problem, time, weights)
        offset = _offset_from(blend(weights[0], guess.controls, piece), corridor.centres, gate)
        velocity, turn = blend(weights[1], guess.controls, piece), blend(weights[2], guess.controls, piece)
        along = _ellipsoid_times(velocity, normal)
        rate = dot(along, velocity) + max(dot(_ellipsoid_times(offset, normal), turn), 0.0) + 1e-30
        move = min(max(-dot(along, offset) / rate, -1.0), 1.0)
        if not abs(move) > 1e-6:
            break
        time += move * (knots[piece + 1] - knots[piece])
        guess.crossings[gate] = min(max(time, 0.05 * knots[1]), 0.95 * knots[-1] + 0.05 * knots[-2])
    if corridor.kinds[gate] == OPEN:
        return 0.0
    outward, exact = _ellipsoid_times(offset, normal), corridor.kinds[gate] == POINT
    scale = 1 / (POINT_M if exact else corridor.radii[gate]) ** 2
    squared = scale * dot(outward, offset)
    term = (
        (stage.penalty * squared / 2, 0.0, stage.penalty)
        if exact
        else limit_cost(squared, stage.barrier, stage.penalty)
    )
    if derive:
        by_scale, isotropic = blend(weights[0], guess.by_scale, piece), GATE_S * scale * term[2]
        curvature = GATE_S * scale * scale * term[1]
        add_term(
            system, piece, weights[0], scaled(outward, isotropic), by_scale, isotropic, curvature, outward
        )
        add_term(system, piece, weights[0], ZERO, by_scale, 0.0, isotropic * (THINNESS - 1), normal)
        # A move along the curve is free, since the crossing time follows it.
        add_term(system, piece, weights[0], ZERO, by_scale, 0.0, -isotropic / rate, along)
    return GATE_S * term[0]


@inner
def evaluate(
    problem: Problem, corridor: GatedCorridor, guess: Guess, stage: Stage, system: System, derive: bool
) -> float:
    """Return the cost, in seconds.

    Args:
        problem: The knots, bases and targets.
        corridor: The balls and gates.
        guess: The iterate. Its first control points and its crossing times are first brought up to date.
        stage: The weights of the barrier and the penalty.
        system: Scratch space, and where the derivatives go.
        derive: Whether to add the gradient and Hessian to `system`.
    """
    time_scale = math.exp(guess.log_scale[0])
    for m in range(FIXED):
        for axis in range(3):
            value, by_scale, factor = 0.0, 0.0, 1.0
            for order in range(4):
                value += factor * problem.start_terms[order, m, axis]
                by_scale += order * factor * problem.start_terms[order, m, axis]
                factor *= time_scale
            guess.controls[m, axis], guess.by_scale[m, axis] = value, by_scale
    cost = problem.knots[-1] * time_scale
    if derive:
        system.corner[0] += cost
        system.corner[1] += cost
    for gate in range(len(guess.crossings)):
        cost += _gate_cost(problem, corridor, guess, stage, system, derive, gate)
    ball = int64(0)
    for piece in range(len(problem.targets)):
        step = (problem.knots[piece + 1] - problem.knots[piece]) / SAMPLES
        for sample in range(SAMPLES):
            time, at = problem.knots[piece] + (sample + 0.5) * step, (piece, sample, step, 1 / time_scale)
            while ball < len(guess.crossings) and guess.crossings[ball] < time:
                ball += 1
            cost += _limit_costs(problem, corridor, guess, stage, system, derive, at, ball)
            cost += _attitude_cost(problem, guess, stage, system, derive, at)
    return cost
