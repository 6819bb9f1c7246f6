"""The objective: time, snap and barriers on the limits, with its gradient and Gauss-Newton Hessian.

The variables are a spline's control points, and the logarithm of one factor that stretches all of its time.
No piece belongs to a ball: each gate is met wherever along the spline it is crossed.
"""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64
from simharness.core.vectors import Vector, dot, plus, scaled
from simharness.trajectory.attitude import attitude_cost
from simharness.trajectory.banded import System, add_term
from simharness.trajectory.bspline import HELD
from simharness.trajectory.course import OPEN, POINT, Course
from simharness.trajectory.piecewise import TERMS
from simharness.trajectory.problem import SAMPLES, Guess, Problem, Sample, Stage, limit_cost, mixed

NEIGHBOURS = 2  # a point may be in a ball this far before or after the one between its gates
GATE_S = 0.1  # a gate weighs as much as this long a time at a limit
THINNESS = 100.0  # a disk is an ellipsoid whose squared radius is this many times its squared thickness
POINT_M = 0.3  # missing a point of the route by this much is like passing a limit by all of it
WALL_SHARE = 0.05  # of the barrier, for the walls of balls: more would draw the samples to their centres
ZERO = (0.0, 0.0, 0.0)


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
