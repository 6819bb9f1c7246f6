"""A quadrotor's nominal parameters, and how thrust and torque are shared among its rotors."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel

CONTROL_HZ = 120
STEP_S = 1 / CONTROL_HZ
GRAVITY = 9.81
YAW_ARM_M = 0.02  # a rotor's reaction torque per unit of thrust, at the URDF's size
SPINS = (1, -1, 1, -1)


class Airframe(NamedTuple):
    """A quadrotor's nominal parameters. A wrench is thrust in N, then torque about body X, Y, Z in N·m."""

    mass: float
    """In kilograms."""
    inertia: Array
    """(3,) about the body axes, in kg·m²."""
    scale: float
    """Size relative to the URDF."""
    max_thrust: float
    """The largest thrust of one rotor, in newtons."""
    motor_lag: float
    """The time constant of a rotor's thrust, in seconds."""
    drag: float
    """The linear drag in the rotor plane, as deceleration per unit of speed, in 1/s."""
    to_wrench: Array
    """The 4×4 matrix from rotor thrusts to a wrench."""
    to_thrusts: Array
    """Its inverse."""


def rotor_matrices(x: Array, y: Array, yaw_arm: float) -> tuple[Array, Array]:
    """Return `to_wrench` and `to_thrusts` for rotors at the (4,) body coordinates `x` and `y`, in metres.

    The rotors are in order around the body. `yaw_arm` is the reaction torque per unit of thrust, in metres.
    """
    to_wrench = np.array([np.ones(4), y, -x, np.multiply(SPINS, yaw_arm)])
    return to_wrench, np.linalg.inv(to_wrench)


def default_airframe() -> Airframe:
    """The simulator's default vehicle, for code that runs without the simulator."""
    rotors = rotor_matrices(0.09 * np.array([1, -1, -1, 1]), 0.09 * np.array([1, 1, -1, -1]), YAW_ARM_M)
    return Airframe(1.0, np.array([0.005, 0.005, 0.009]), 1.0, 3 * GRAVITY / 4, 0.03, 0.3, *rotors)


@inner
def lag_response(lag: float, seconds: float) -> float:
    """Return the share of a step that a first-order lag with time constant `lag` covers in `seconds`."""
    return 1 - math.exp(-seconds / lag) if lag > 0 else 1.0


@kernel
def mix(airframe: Airframe, wrench: Array) -> Array:
    """Return the (4,) rotor thrusts of `airframe`, in newtons, for a (4,) `wrench`.

    At the rotors' limits, yaw gives way first, then thrust, then roll and pitch.
    """
    thrusts, shares, limit = np.empty(4), airframe.to_thrusts, airframe.max_thrust
    spread = 0.0
    for i in range(4):
        thrusts[i] = shares[i, 1] * wrench[1] + shares[i, 2] * wrench[2]
        spread = max(spread, abs(thrusts[i]))
    tilt_share = limit / max(2 * spread, limit)
    collective = min(max(wrench[0] / 4, spread * tilt_share), limit - spread * tilt_share)
    yaw_share = 1.0
    for i in range(4):
        thrusts[i] = collective + tilt_share * thrusts[i]
        extra = shares[i, 3] * wrench[3]
        if extra != 0:
            yaw_share = min(yaw_share, (limit - thrusts[i] if extra > 0 else -thrusts[i]) / extra)
    for i in range(4):
        thrusts[i] += yaw_share * shares[i, 3] * wrench[3]
    return thrusts
