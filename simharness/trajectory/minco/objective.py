"""The objective: time, snap and barriers on the limits, with its gradient and Gauss-Newton Hessian.

The variables are a spline's control points, and the logarithm of one factor that stretches all of its time.
No piece belongs to a ball: each gate is met wherever along the spline it is crossed.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array
from simharness.core.jit import inner, int64
from simharness.core.vectors import Vector, dot, norm, plus, scaled
from simharness.trajectory.minco.gates import OPEN, POINT, Course
from simharness.trajectory.minco.spline import HELD
from simharness.trajectory.piecewise import TERMS

NEIGHBOURS = 2  # a point may be in a ball this far before or after the one between its gates
GATE_S = 0.1  # a gate weighs as much as this long a time at a limit
THINNESS = 100.0  # a disk is an ellipsoid whose squared radius is this many times its squared thickness
POINT_M = 0.3  # missing a point of the route by this much is like passing a limit by all of it
WALL_SHARE = 0.05  # of the barrier, for the walls of balls: more would draw the samples to their centres
ZERO = (0.0, 0.0, 0.0)

SINK_MPS2 = 1.0  # downward acceleration that doubles the cost of snap
SWING_MPS3 = 75.0  # the jerk that is free at the thrust of a hover
SWING_WEIGHT = 20.0
UP = (0.0, 0.0, 1.0)

BAND = 3 * TERMS

SAMPLES = 4  # of each piece

Sample = tuple[int, int, float, float]
"""The piece, the sample's number in it, the time it stands for, and the inverse of the stretch."""


class Problem(NamedTuple):
    """Times are those before stretching."""

    knots: Array
    matrices: Array
    """(P, 8, 8) from `to_powers`."""
    basis: Array
    """(P, 5, SAMPLES, 8) for position to snap, in the middles of equal parts of each piece."""
    opening: Array
    """(4, HELD, 3)"""
    aims: Array
    """(P, 5) the share of a ball's radius to keep within; speed, acceleration, jerk, sinking."""
    snap_weight: float


class Guess(NamedTuple):
    controls: Array
    """(P + 7, 3)"""
    stretch: Array
    """(1,) the logarithm."""
    crossings: Array
    """(M - 1,) when each gate is met."""
    drift: Array
    """(HELD, 3) the first control points' derivative by `stretch`."""


class Stage(NamedTuple):
    """Each limit costs a logarithmic barrier inside, which turns into a quadratic penalty outside."""

    barrier: float
    penalty: float


class System(NamedTuple):
    """For N control points."""

    blocks: Array
    """(N, 8, 6) the Hessian between each point and itself and the seven before: xx, yy, zz, yz, xz, xy."""
    columns: Array
    """(N, 6) the gradient by each point, then the Hessian between it and the stretch."""
    corner: Array
    """(2,) the first and second derivative by the stretch."""
    band: Array
    """(3 N, BAND) the LDLᵀ factors by rows, the diagonal last."""
    solved: Array
    """(3 N, 2) the inverse of the band, times `columns`."""
    weights: Array
    """(3, 8) scratch."""


def new_system(points: int) -> System:
    shapes = (points, TERMS, 6), (points, 6), 2, (3 * points, BAND), (3 * points, 2), (3, TERMS)
    return System(*(np.zeros(shape) for shape in shapes))


@inner
def add_term(
    system: System,
    first: int,
    weights: Array,
    gradient: Vector,
    drift: Vector,
    even: float,
    bend: float,
    axis: Vector,
) -> None:
    """Add a cost of one vector: `weights` times eight control points, with slope `drift` by the stretch.

    By that vector the cost has this gradient, and the Hessian even I + bend axis axisᵀ.
    """
    blocks, columns, (x, y, z) = system.blocks, system.columns, axis
    hessian = (
        even + bend * x * x,
        even + bend * y * y,
        even + bend * z * z,
        bend * y * z,
        bend * x * z,
        bend * x * y,
    )
    cross_term = plus(scaled(drift, even), bend * dot(axis, drift), axis)
    system.corner[0] += dot(gradient, drift)
    system.corner[1] += dot(cross_term, drift)
    for m in range(TERMS):
        row = np.uint64(first + m)  # unsigned, which spares the test for a negative index
        for k in range(3):
            columns[row, k] += weights[m] * gradient[k]
            columns[row, 3 + k] += weights[m] * cross_term[k]
        for back in range(m + 1):
            both = weights[m] * weights[np.uint64(m - back)]
            for k in range(6):
                blocks[row, back, k] += both * hessian[k]


@inner
def limit_cost(squared: float, barrier: float, penalty: float) -> Vector:
    """The cost of a vector x that should be shorter than 1, and the a and b of its gradient b x and Hessian
    a x xᵀ + b I. The cost is the least of penalty (excess + slack)² / 2 - barrier log(slack) over the slack.
    """
    root = math.sqrt(2 + 2 * squared)
    push = penalty * (root - 2)
    spread = math.sqrt(push * push + 4 * penalty * barrier)
    force = (push + spread) / 2 if push > 0 else 2 * penalty * barrier / (spread - push)
    slope = 2 / root
    bend = (penalty * force / spread - force / root) * slope * slope
    return force * force / (2 * penalty) + barrier * math.log(force / barrier), bend, force * slope


@inner
def mixed(weights: Array, points: Array, first: int) -> Vector:
    """The weighted sum of the points from `first`, for as long as both last."""
    x = y = z = 0.0
    for m in range(min(TERMS, len(points) - first)):
        x += weights[m] * points[first + m, 0]
        y += weights[m] * points[first + m, 1]
        z += weights[m] * points[first + m, 2]
    return x, y, z


@inner
def _from(point: Vector, rows: Array, index: int) -> Vector:
    return point[0] - rows[index, 0], point[1] - rows[index, 1], point[2] - rows[index, 2]


@inner
def _deepest(course: Course, ball: int, point: Vector) -> int:
    best, least = ball, np.inf
    for other in range(max(ball - NEIGHBOURS, 0), min(ball + NEIGHBOURS + 1, len(course.aims))):
        offset = _from(point, course.balls, other)
        share = dot(offset, offset) / (course.aims[other] * course.aims[other])
        if share < least:
            best, least = other, share
    return best


@inner
def _limits(
    problem: Problem,
    course: Course,
    guess: Guess,
    stage: Stage,
    system: System,
    slopes: bool,
    at: Sample,
    ball: int,
) -> float:
    """The cost of nearing the walls, and the limits on speed, acceleration and jerk."""
    (piece, sample, step, shrink), cost, factor = at, 0.0, 1.0
    for order in range(4):
        weights = problem.basis[piece, order, sample]
        value, barrier = mixed(weights, guess.controls, piece), stage.barrier
        scale = factor / problem.aims[piece, order]
        if order == 0:
            held = _deepest(course, ball, value)
            value, barrier = _from(value, course.balls, held), WALL_SHARE * barrier
            scale /= course.aims[held]
        term = limit_cost(dot(value, value) * scale * scale, barrier, stage.penalty)
        cost += step * term[0]
        if slopes:
            drift, unit = plus(mixed(weights, guess.drift, piece), -1.0 * order, value), step * scale * scale
            bend, even = unit * scale * scale * term[1], unit * term[2]
            add_term(system, piece, weights, scaled(value, even), drift, even, bend, value)
        factor *= shrink
    return cost


@inner
def attitude_cost(
    problem: Problem, guess: Guess, stage: Stage, system: System, slopes: bool, at: Sample
) -> float:
    """Of snap, of nearing the limit on downward acceleration, and of jerk at low thrust."""
    piece, sample, step, shrink = at
    for_snap, for_push = problem.basis[piece, 4, sample], problem.basis[piece, 2, sample]
    snap, push = mixed(for_snap, guess.controls, piece), mixed(for_push, guess.controls, piece)
    weight, square = problem.snap_weight * shrink**7, shrink * shrink  # the time it lasts stretches too
    level, sink = weight * dot(snap, snap), max(-push[2] * square, 0.0)
    growth, scale = 1 + (sink / SINK_MPS2) ** 2, 1 / problem.aims[piece, 4] ** 2
    fall = limit_cost(scale * sink * sink, stage.barrier, stage.penalty)
    if slopes:
        drift, even = plus(mixed(for_snap, guess.drift, piece), -3.5, snap), 2 * step * weight * growth
        add_term(system, piece, for_snap, scaled(snap, even), drift, even, 0.0, snap)
        if sink > 0:
            drift = plus(mixed(for_push, guess.drift, piece), -2.0, push)
            stiffness = 2 * level / SINK_MPS2**2 + scale * fall[2]
            bend = step * square * square * (stiffness + fall[1] * (scale * sink) ** 2)
            add_term(
                system, piece, for_push, scaled(UP, -step * square * stiffness * sink), drift, 0.0, bend, UP
            )
    return step * (level * growth + fall[0]) + _swing(problem, guess, system, slopes, at)


@inner
def _swing(problem: Problem, guess: Guess, system: System, slopes: bool, at: Sample) -> float:
    """Even without snap, jerk j across thrust f takes an angular acceleration of about (j / f)², and the
    torque to spare goes as f. So the jerk that can be followed goes as f to the power 1.5.
    """
    piece, sample, step, shrink = at
    for_jerk, for_push = problem.basis[piece, 3, sample], problem.basis[piece, 2, sample]
    jerk, push = mixed(for_jerk, guess.controls, piece), mixed(for_push, guess.controls, piece)
    thrust = plus(UP, shrink * shrink / GRAVITY, push)
    squared = dot(thrust, thrust) + 0.05  # so that a free fall can end
    ratio = norm(jerk) * shrink**3 / (SWING_MPS3 * math.sqrt(squared * math.sqrt(squared)))
    if not ratio > 1:
        return 0.0
    weight = step * SWING_WEIGHT
    if slopes:  # the Hessian is doubled, which bounds the terms between jerk and thrust that it leaves out
        by_jerk = scaled(jerk, ratio / dot(jerk, jerk))
        by_push = scaled(thrust, -1.5 * ratio * shrink * shrink / (GRAVITY * squared))
        pull, bend = 2 * weight * (ratio - 1), 4 * weight
        drift = plus(mixed(for_jerk, guess.drift, piece), -3.0, jerk)
        add_term(system, piece, for_jerk, scaled(by_jerk, pull), drift, 0.0, bend, by_jerk)
        drift = plus(mixed(for_push, guess.drift, piece), -2.0, push)
        add_term(system, piece, for_push, scaled(by_push, pull), drift, 0.0, bend, by_push)
    return weight * (ratio - 1) ** 2


@inner
def _piece_at(knots: Array, time: float) -> int:
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[middle] <= time else (low, middle)
    return low


@inner
def _weigh(problem: Problem, time: float, weights: Array) -> int:
    """Fill (3, 8) `weights` for position and two derivatives, in the piece's own time. Returns the piece."""
    piece = _piece_at(problem.knots, time)
    s = (time - problem.knots[piece]) / (problem.knots[piece + 1] - problem.knots[piece])
    for m in range(TERMS):
        value = slope = half_bend = 0.0
        for power in range(TERMS - 1, -1, -1):
            half_bend, slope = half_bend * s + slope, slope * s + value
            value = value * s + problem.matrices[piece, power, m]
        weights[0, m], weights[1, m], weights[2, m] = value, slope, 2 * half_bend
    return piece


@inner
def _across(vector: Vector, normal: Vector) -> Vector:
    """The matrix of a gate's ellipsoid, times a vector."""
    return plus(vector, (THINNESS - 1) * dot(vector, normal), normal)


@inner
def _gate(
    problem: Problem, course: Course, guess: Guess, stage: Stage, system: System, slopes: bool, gate: int
) -> float:
    """Moves the gate's crossing to where the spline comes nearest, and gives the cost of that miss."""
    weights, knots, normal = system.weights, problem.knots, _from(ZERO, course.normals, gate)
    piece, offset, along, rate = 0, ZERO, ZERO, 1.0
    for _ in range(12):
        time = guess.crossings[gate]
        piece = _weigh(problem, time, weights)
        offset = _from(mixed(weights[0], guess.controls, piece), course.centres, gate)
        velocity, turn = mixed(weights[1], guess.controls, piece), mixed(weights[2], guess.controls, piece)
        along = _across(velocity, normal)
        rate = dot(along, velocity) + max(dot(_across(offset, normal), turn), 0.0) + 1e-30
        move = min(max(-dot(along, offset) / rate, -1.0), 1.0)
        if not abs(move) > 1e-6:
            break
        time += move * (knots[piece + 1] - knots[piece])
        guess.crossings[gate] = min(max(time, 0.05 * knots[1]), 0.95 * knots[-1] + 0.05 * knots[-2])
    if course.kinds[gate] == OPEN:
        return 0.0
    outward, exact = _across(offset, normal), course.kinds[gate] == POINT
    scale = 1 / (POINT_M if exact else course.radii[gate]) ** 2
    squared = scale * dot(outward, offset)
    term = (
        (stage.penalty * squared / 2, 0.0, stage.penalty)
        if exact
        else limit_cost(squared, stage.barrier, stage.penalty)
    )
    if slopes:
        drift, even = mixed(weights[0], guess.drift, piece), GATE_S * scale * term[2]
        bend = GATE_S * scale * scale * term[1]
        add_term(system, piece, weights[0], scaled(outward, even), drift, even, bend, outward)
        add_term(system, piece, weights[0], ZERO, drift, 0.0, even * (THINNESS - 1), normal)
        add_term(system, piece, weights[0], ZERO, drift, 0.0, -even / rate, along)  # sliding through is free
    return GATE_S * term[0]


@inner
def evaluate(
    problem: Problem, course: Course, guess: Guess, stage: Stage, system: System, slopes: bool
) -> float:
    """The cost in seconds. With `slopes`, its derivatives are added to `system`.

    It first brings the guess's opening control points and its crossings up to date.
    """
    stretch = math.exp(guess.stretch[0])
    for m in range(HELD):
        for axis in range(3):
            value, drift, factor = 0.0, 0.0, 1.0
            for order in range(4):
                value += factor * problem.opening[order, m, axis]
                drift += order * factor * problem.opening[order, m, axis]
                factor *= stretch
            guess.controls[m, axis], guess.drift[m, axis] = value, drift
    cost = problem.knots[-1] * stretch
    if slopes:
        system.corner[0] += cost
        system.corner[1] += cost
    for gate in range(len(guess.crossings)):
        cost += _gate(problem, course, guess, stage, system, slopes, gate)
    ball = int64(0)
    for piece in range(len(problem.aims)):
        step = (problem.knots[piece + 1] - problem.knots[piece]) / SAMPLES
        for sample in range(SAMPLES):
            time, at = problem.knots[piece] + (sample + 0.5) * step, (piece, sample, step, 1 / stretch)
            while ball < len(guess.crossings) and guess.crossings[ball] < time:
                ball += 1
            cost += _limits(problem, course, guess, stage, system, slopes, at, ball)
            cost += attitude_cost(problem, guess, stage, system, slopes, at)
    return cost
