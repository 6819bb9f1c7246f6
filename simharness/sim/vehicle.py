"""The airframe of the URDF, and what its rotors do: thrust, torque, lag and drag."""

from xml.etree import ElementTree

import numpy as np

from simharness.core.airframe import GRAVITY, Airframe, lag_response, rotor_matrices
from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.paths import bundled
from simharness.core.state import QUATERNION, VELOCITY
from simharness.core.vectors import Vector, axes_at, dot, plus, scaled, to_world, vector_at
from simharness.sim.config import VehicleConfig

URDF = bundled("assets", "quadrotor.urdf")


def load_airframe(config: VehicleConfig) -> Airframe:
    """The URDF's vehicle at the configured mass and size."""
    link = ElementTree.parse(URDF).getroot()[0]
    scale = config.radius / float(next(link.iter("sphere")).attrib["radius"])
    heavier = config.mass / float(next(link.iter("mass")).attrib["value"])
    moments = np.array([float(next(link.iter("inertia")).attrib[axis]) for axis in ("ixx", "iyy", "izz")])
    rotors = [part for part in link.iter("visual") if part.attrib["name"].startswith("rotor")]
    x, y, _ = scale * np.array([next(part.iter("origin")).attrib["xyz"].split() for part in rotors], float).T
    to_wrench, to_thrusts = rotor_matrices(x, y, scale)
    return Airframe(
        mass=config.mass,
        inertia=moments * heavier * scale**2,
        scale=scale,
        max_thrust=config.thrust_to_weight * config.mass * GRAVITY / 4,
        motor_lag=config.motor_lag_s,
        drag=config.drag,
        to_wrench=to_wrench,
        to_thrusts=to_thrusts,
    )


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
