"""The vehicle's motion while nothing is near enough to touch: a compiled copy of PyBullet's integrator.

It saves PyBullet's cost per call. The two agree to rounding, so a flight does not depend on where one takes
over from the other.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.airframe import CONTROL_HZ, GRAVITY, Airframe
from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.state import POSITION, QUATERNION, RATES, VELOCITY
from simharness.core.vectors import (
    Vector,
    axes_at,
    cross,
    dot,
    norm,
    plus,
    scaled,
    to_body,
    to_world,
    vector_at,
)
from simharness.sim.vehicle import rotor_loads

MIN_SUBSTEPS = 2
MAX_SPEED = 100.0  # PyBullet's own limit on each component of velocity (m/s) and of spin (rad/s)
FREE_RADIUS, FREE_SHRINKAGE = 3, 4


class Body(NamedTuple):
    """The vehicle as the compiled integrator sees it."""

    airframe: Airframe
    drag: float
    """The quadratic body drag, in 1/m."""
    radius: float
    state: Array
    thrusts: Array
    """What the rotors give now, (4,) in N."""
    free_ball: Array
    """A ball of positions at which the vehicle touches nothing, (5,): its centre, its radius, and the metres
    by which that shrinks each control step as dynamic obstacles move.
    """


@kernel
def substeps(state: Array, radius: float) -> int:
    """Return the number of physics steps in a control step, for a `state` and the vehicle's `radius`.

    Each moves the vehicle by at most half its radius, so it cannot pass through a triangle unnoticed.
    """
    travel = norm(vector_at(state, VELOCITY)) / CONTROL_HZ
    return max(MIN_SUBSTEPS, math.ceil(2 * travel / radius))


@kernel
def step_free_flight(body: Body, commands: Array, wind: Array) -> bool:
    """Hold the thrust `commands`, (4,) in N, for one control step in a `wind`, (3,) in m/s.

    The state and thrusts of `body` change in place. If the step would leave its free ball, they stay as they
    were and the result is False.
    """
    state, thrusts, free_ball = body.state.copy(), body.thrusts.copy(), body.free_ball
    free_ball[FREE_RADIUS] -= free_ball[FREE_SHRINKAGE]
    count = substeps(state, body.radius)
    seconds = 1 / (CONTROL_HZ * count)
    for _ in range(count):
        if not norm(plus(vector_at(state, POSITION), -1.0, vector_at(free_ball, 0))) < free_ball[FREE_RADIUS]:
            return False
        force, torque = rotor_loads(body.airframe, body.drag, state, wind, commands, thrusts, seconds)
        _integrate(body.airframe, state, force, torque, seconds)
    copy_into(body.state, state)
    copy_into(body.thrusts, thrusts)
    return True


@inner
def copy_into(target: Array, source: Array) -> None:
    """Copy `source` to the front of `target`. Assigning to a slice would take seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@inner
def put(values: Array, first: int, vector: Vector) -> None:
    """Write a 3-`vector` into `values`, from the index `first`."""
    values[first], values[first + 1], values[first + 2] = vector


@inner
def _integrate(airframe: Airframe, state: Array, force: Vector, torque: Vector, seconds: float) -> None:
    """Newton's and Euler's equations, semi-implicit: the new velocity and spin move the pose."""
    axes, rates, inertia = axes_at(state, QUATERNION), vector_at(state, RATES), airframe.inertia
    momentum = inertia[0] * rates[0], inertia[1] * rates[1], inertia[2] * rates[2]
    net = plus(to_body(axes, torque), -1.0, cross(rates, momentum))
    spin_up = net[0] / inertia[0], net[1] / inertia[1], net[2] / inertia[2]
    spin = _limited(to_world(axes, plus(rates, seconds, spin_up)))
    acceleration = plus((0.0, 0.0, -GRAVITY), 1 / airframe.mass, force)
    velocity = _limited(plus(vector_at(state, VELOCITY), seconds, acceleration))
    put(state, POSITION, plus(vector_at(state, POSITION), seconds, velocity))
    put(state, VELOCITY, velocity)
    _turn(state, spin, seconds)
    put(state, RATES, to_body(axes_at(state, QUATERNION), spin))


@inner
def _limited(a: Vector) -> Vector:
    most = MAX_SPEED
    return min(max(a[0], -most), most), min(max(a[1], -most), most), min(max(a[2], -most), most)


@inner
def _turn(state: Array, spin: Vector, seconds: float) -> None:
    """Rotate the attitude by a world-frame spin. Of the two quaternions that result, keep PyBullet's."""
    half = norm(spin) * seconds / 2
    axis, cos = scaled(spin, seconds / 2 * (math.sin(half) / half if half else 1.0)), math.cos(half)
    vector, scalar = vector_at(state, QUATERNION), state[QUATERNION + 3]
    turned, w = plus(plus(cross(axis, vector), cos, vector), scalar, axis), cos * scalar - dot(axis, vector)
    positive = w
    if abs(w) <= 0.5:
        positive = turned[1] if abs(turned[1]) > abs(turned[0]) else turned[0]
        positive = turned[2] if abs(turned[2]) > abs(positive) else positive
    scale = np.sign(positive) / math.sqrt(dot(turned, turned) + w * w)
    put(state, QUATERNION, scaled(turned, scale))
    state[QUATERNION + 3] = w * scale
