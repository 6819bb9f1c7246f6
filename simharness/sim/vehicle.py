"""The airframe of the URDF, and what its rotors do: thrust, torque, lag and drag."""

import math
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.paths import bundled
from simharness.sim.config import GRAVITY, VehicleConfig
from simharness.sim.state import QUATERNION, VELOCITY
from simharness.sim.vectors import Vector, axes_at, dot, plus, scaled, to_world, vector_at

URDF = bundled("assets", "quadrotor.urdf")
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


def load_airframe(config: VehicleConfig) -> Airframe:
    """The URDF's vehicle at the configured mass and size."""
    link = ElementTree.parse(URDF).getroot()[0]
    scale = config.radius / float(next(link.iter("sphere")).attrib["radius"])
    heavier = config.mass / float(next(link.iter("mass")).attrib["value"])
    moments = np.array([float(next(link.iter("inertia")).attrib[axis]) for axis in ("ixx", "iyy", "izz")])
    rotors = [part for part in link.iter("visual") if part.attrib["name"].startswith("rotor")]
    x, y, _ = scale * np.array([next(part.iter("origin")).attrib["xyz"].split() for part in rotors], float).T
    to_wrench = np.array([np.ones(4), y, -x, np.multiply(SPINS, YAW_ARM_M * scale)])
    return Airframe(
        mass=config.mass,
        inertia=moments * heavier * scale**2,
        scale=scale,
        max_thrust=config.thrust_to_weight * config.mass * GRAVITY / 4,
        motor_lag=config.motor_lag_s,
        drag=config.drag,
        to_wrench=to_wrench,
        to_thrusts=np.linalg.inv(to_wrench),
    )


@inner
def lag_response(lag: float, seconds: float) -> float:
    """The share of a step that a first-order lag has covered after `seconds`."""
    return 1 - math.exp(-seconds / lag) if lag > 0 else 1.0


@kernel
def rotor_loads(
    airframe: Airframe, state: Array, wind: Array, commands: Array, thrusts: Array, seconds: float
) -> tuple[Vector, Vector]:
    """Move `thrusts` (4,) towards `commands`; return the world force and torque meanwhile, gravity aside."""
    response = lag_response(airframe.motor_lag, seconds)
    mean_response = 1 - response * airframe.motor_lag / seconds
    lift, torque = 0.0, (0.0, 0.0, 0.0)
    for i in range(4):
        change = min(max(commands[i], 0.0), airframe.max_thrust) - thrusts[i]
        mean = thrusts[i] + mean_response * change
        thrusts[i] += response * change
        lift += mean
        torque = plus(
            torque, mean, (airframe.to_wrench[1, i], airframe.to_wrench[2, i], airframe.to_wrench[3, i])
        )
    axes = axes_at(state, QUATERNION)
    airspeed = plus(vector_at(state, VELOCITY), -1.0, vector_at(wind, 0))
    in_plane = plus(airspeed, -dot(airspeed, axes[2]), axes[2])
    return plus(scaled(axes[2], lift), -airframe.mass * airframe.drag, in_plane), to_world(axes, torque)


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
