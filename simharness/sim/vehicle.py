"""The airframe of the URDF, and what its rotors do: thrust, torque, lag and drag."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from simharness.core.airframe import GRAVITY, YAW_ARM_M, Airframe, lag_response, rotor_matrices
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.jit import kernel
from simharness.core.paths import bundled
from simharness.core.state import QUATERNION, VELOCITY
from simharness.core.vectors import Vector, axes_at, dot, norm, plus, scaled, to_world, vector_at
from simharness.formats.geometry.gazebo.rotorcraft import Rotorcraft, read_rotorcraft
from simharness.sim.config import Disturbances, VehicleConfig, check_inertia

URDF = bundled("assets", "quadrotor.urdf")
URDF_RADIUS_M = 0.2


def load_airframe(config: VehicleConfig) -> Airframe:
    """Build the airframe that `config` describes. What it leaves out is scaled from the bundled URDF.

    Raises:
        InputError: If the user's URDF is unsuitable, or the rotors do not fit within the radius.
    """
    ours, scale = _our_vehicle(), config.radius / URDF_RADIUS_M
    mass, inertia, rotors = (
        config.mass,
        ours.inertia * (config.mass / ours.mass) * scale**2,
        scale * ours.rotors,
    )
    if config.urdf:
        mass, inertia, rotors = _users_vehicle(config.urdf)
    arms = np.hypot(rotors[:, 0], rotors[:, 1])
    if (reach := config.arm or arms.max()) > config.radius:
        raise InputError(f"rotors {reach:.3g} m out do not fit in vehicle.radius={config.radius:g}: raise it")
    x, y, _ = rotors.T * (config.arm / arms if config.arm else 1)
    to_wrench, to_thrusts = rotor_matrices(x, y, config.torque_per_thrust or YAW_ARM_M * scale)
    return Airframe(
        mass=mass,
        inertia=inertia if config.inertia is None else np.array(config.inertia, float),
        scale=scale,
        max_thrust=config.thrust_to_weight * mass * GRAVITY / 4,
        motor_lag=config.motor_lag_s,
        drag=config.drag,
        to_wrench=to_wrench,
        to_thrusts=to_thrusts,
    )


@cache
def _our_vehicle() -> Rotorcraft:
    return read_rotorcraft(URDF)


def _users_vehicle(path: str) -> Rotorcraft:
    """Read a user's vehicle. The mixer shares thrust equally, so each rotor needs one opposite it."""
    vehicle = read_rotorcraft(Path(path).expanduser())
    check_inertia(vehicle.inertia, f"{path}: its inertia")
    places = vehicle.rotors[:, :2]
    size = np.linalg.norm(places, axis=1).max()
    if np.abs(places[:2] + places[2:]).max() > 0.1 * size or abs(np.linalg.det(places[:2])) <= 0.1 * size**2:
        raise InputError(f"{path}: its rotors must lie in two opposite pairs about the centre of mass")
    return vehicle


def nominal_model(airframe: Airframe, config: Disturbances, rng: np.random.Generator) -> Airframe:
    """Return the controller's model: the true `airframe` with the errors of `config`, drawn from `rng`."""
    bounds = config.mass_error, config.thrust_error, config.drag_error, *[config.inertia_error] * 3
    mass, thrust, drag, *inertia = (1 + np.array(bounds) * rng.uniform(-1, 1, 6)).tolist()
    nominal = airframe._replace(
        mass=airframe.mass * mass, inertia=airframe.inertia * inertia, drag=airframe.drag * drag
    )
    # The model always has enough thrust to lift its own mass, since the vehicle is known to fly.
    least = min(airframe.max_thrust, 1.1 * nominal.mass * GRAVITY / 4)
    return nominal._replace(max_thrust=max(airframe.max_thrust * thrust, least * max(mass, 1)))


def check_limits(vehicle: VehicleConfig, body_drag: float, v_max: float, a_max: float) -> None:
    """Raise InputError for a limit that the rotors could not reach even in level flight.

    Args:
        vehicle: The quadrotor.
        body_drag: The quadratic drag, in 1/m.
        v_max: The speed limit, in m/s.
        a_max: The acceleration limit, in m/s².
    """
    available = GRAVITY * math.sqrt(vehicle.thrust_to_weight**2 - 1)
    cause = f"with vehicle.thrust_to_weight={vehicle.thrust_to_weight:g}"
    if a_max > available:
        raise InputError(f"limits.a_max={a_max:g} cannot be flown: {cause} the most is {available:.3g} m/s²")
    if vehicle.drag * v_max + body_drag * v_max**2 > available:
        most = 2 * available / (vehicle.drag + math.sqrt(vehicle.drag**2 + 4 * body_drag * available))
        raise InputError(f"limits.v_max={v_max:g} cannot be flown: {cause}, drag allows {most:.3g} m/s")


@kernel
def rotor_loads(
    airframe: Airframe,
    body_drag: float,
    state: Array,
    wind: Array,
    commands: Array,
    thrusts: Array,
    seconds: float,
) -> tuple[Vector, Vector]:
    """Advance the rotors' first-order lag by one physics step.

    Args:
        airframe: The true airframe.
        body_drag: The quadratic drag, in 1/m.
        state: The true state, (13,).
        wind: The air's velocity in the world frame, (3,) in m/s.
        commands: The thrusts that are asked for, (4,) in N. They are clipped to what a rotor can give.
        thrusts: The present thrusts, (4,) in N, which move towards the commands in place.
        seconds: The length of the step.

    Returns:
        The mean force in N and torque in N·m over the step, in the world frame. They include drag but not
        gravity.
    """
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
    force = plus(scaled(axes[2], lift), -airframe.mass * airframe.drag, in_plane)
    if body_drag:
        broadside = plus(airspeed, dot(airspeed, axes[2]), axes[2])  # twice the area faces body Z
        force = plus(force, -airframe.mass * body_drag * norm(airspeed), broadside)
    return force, to_world(axes, torque)
