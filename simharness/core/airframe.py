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
    """A wrench is (thrust in N, torque about body X, Y, Z in N·m)."""

    mass: float
    inertia: Array
    """About the body axes, (3,)."""
    scale: float
    """Size relative to the URDF."""
    max_thrust: float
    """Per rotor."""
    motor_lag: float
    drag: float
    to_wrench: Array
    """4×4, from rotor thrusts."""
    to_thrusts: Array
    """Its inverse."""


def rotor_matrices(x: Array, y: Array, yaw_arm: float) -> tuple[Array, Array]:
    """`to_wrench` and `to_thrusts` for rotors at these body coordinates, in order around the body."""
    to_wrench = np.array([np.ones(4), y, -x, np.multiply(SPINS, yaw_arm)])
    return to_wrench, np.linalg.inv(to_wrench)


def default_airframe() -> Airframe:
    """The simulator's default vehicle, for code that runs without the simulator."""
    rotors = rotor_matrices(0.09 * np.array([1, -1, -1, 1]), 0.09 * np.array([1, 1, -1, -1]), YAW_ARM_M)
    return Airframe(1.0, np.array([0.005, 0.005, 0.009]), 1.0, 3 * GRAVITY / 4, 0.03, 0.3, *rotors)


@inner
def lag_response(lag: float, seconds: float) -> float:
    """The share of a step that a first-order lag has covered after `seconds`."""
    return 1 - math.exp(-seconds / lag) if lag > 0 else 1.0


@kernel
def mix(airframe: Airframe, wrench: Array) -> Array:
    """Rotor thrusts for a wrench. At their limits, yaw gives way first, then thrust, then roll and pitch."""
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
