"""What it costs a multirotor to turn its thrust. With less thrust it must turn faster for the same change of
acceleration, and has less torque to do it with. Z is up.
"""

import math

from simharness.core.airframe import GRAVITY
from simharness.core.jit import inner
from simharness.core.vectors import dot, norm, plus, scaled
from simharness.trajectory.banded import System, add_term
from simharness.trajectory.problem import Guess, Problem, Sample, Stage, limit_cost, mixed

SINK_MPS2 = 1.0  # downward acceleration that doubles the cost of snap
SWING_MPS3 = 75.0  # the jerk that is free at the thrust of a hover
SWING_WEIGHT = 20.0
UP = (0.0, 0.0, 1.0)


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
