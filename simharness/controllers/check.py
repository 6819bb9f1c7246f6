"""Tries a controller on a plain model of the default vehicle, and says what it gets wrong."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from simharness.controllers.base import GOAL_YAW, SETPOINT_SIZE, Controller
from simharness.controllers.catalogue import as_controller, create, offered
from simharness.core.airframe import CONTROL_HZ, GRAVITY, STEP_S, Airframe, default_airframe
from simharness.core.arrays import Array
from simharness.core.errors import PluginError
from simharness.core.state import QUATERNION, RATES, VELOCITY, at_rest, pose_of, yaw_of

SECONDS = 6
WITHIN_M, WITHIN_RAD = 0.15, 0.15  # the first is the default clearance less the vehicle's radius
LOST_M = 5.0


def check_controller(controller: Any) -> list[str]:
    """Try a controller on a simple model of the default vehicle, and list what it gets wrong.

    It must hover, recover from an offset and a wrong heading, and follow a sinusoid that reaches 1.5 m/s.
    Each trial lasts 6 s, and for the last 2 s the errors must stay within 0.15 m and 0.15 rad.

    Args:
        controller: A controller object, a class, a factory or a registered name.

    Returns:
        One sentence for each problem. The list is empty if there are none.
    """
    airframe = default_airframe()
    problems: list[str] = []
    try:
        make = _factory(controller, airframe)
        make()
    except Exception as error:
        return [f"it cannot be created: {error}"]
    still = np.zeros((SECONDS * CONTROL_HZ, SETPOINT_SIZE))
    for what, start, yaw, setpoints in (
        ("hovering", (0, 0, 0), 0.0, still),
        ("starting 0.5 m and 0.5 rad off", (0.3, -0.3, 0.26), 0.5, still),
        ("following a swing", (0, 0, 0), 0.0, _sinusoid()),
    ):
        try:
            metres, radians = _last_errors(make(), at_rest(np.array(start), yaw), setpoints)
        except PluginError as error:
            return [*problems, f"{what}, {error}"]
        if metres > WITHIN_M:
            problems.append(f"{what}, it is {metres:.2f} m from its set-point")
        elif radians > WITHIN_RAD:
            problems.append(f"{what}, its heading is {radians:.2f} rad from its set-point")
    return problems


def _factory(controller: Any, airframe: Airframe) -> Callable[[], Controller]:
    if isinstance(controller, str):
        return lambda: create(controller, airframe)
    if isinstance(controller, type) or (callable(controller) and not hasattr(controller, "control")):
        named = inspect.signature(controller).parameters
        arguments = {key: value for key, value in offered(airframe).items() if key in named}
        return lambda: as_controller(controller(**arguments), airframe)
    return lambda: as_controller(controller, airframe)


def _sinusoid() -> Array:
    """Set-points along `size × (1 - cos t)`."""
    times, size = np.arange(SECONDS * CONTROL_HZ)[:, None] * STEP_S, np.array([1.2, 0.8, 0.4])
    parts = [size * ((order == 0) - np.cos(times + order * math.pi / 2)) for order in range(4)]
    return np.hstack([*parts, np.zeros((len(times), 2))])


def _last_errors(controller: Controller, state: Array, setpoints: Array) -> tuple[float, float]:
    """The worst errors of position and heading in the last two seconds, or as it flies away."""
    airframe, errors = controller.airframe, []
    thrusts = np.full(4, airframe.mass * GRAVITY / 4)
    response = 1 - math.exp(-STEP_S / airframe.motor_lag) if airframe.motor_lag else 1.0
    controller.reset()
    for setpoint in setpoints:
        turn = math.remainder(yaw_of(state) - setpoint[GOAL_YAW], math.tau)
        errors.append((math.dist(state[:QUATERNION], setpoint[:3]), abs(turn)))
        if errors[-1][0] > LOST_M:
            break
        thrusts += response * (controller.thrusts(state, setpoint) - thrusts)
        _step(airframe, state, airframe.to_wrench @ thrusts)
    return tuple(np.max(errors[-2 * CONTROL_HZ :], axis=0))


def _step(airframe: Airframe, state: Array, wrench: Array) -> None:
    """Newton's and Euler's equations, by one semi-implicit step."""
    up = pose_of(state)[:3, 2]
    position, quaternion, velocity, rates = np.split(state, [QUATERNION, VELOCITY, RATES])
    drag = airframe.drag * (velocity - up * (velocity @ up))
    velocity += STEP_S * (up * wrench[0] / airframe.mass - drag - (0, 0, GRAVITY))
    rates += STEP_S * (wrench[1:] - np.cross(rates, airframe.inertia * rates)) / airframe.inertia
    position += STEP_S * velocity
    x, y, z, w = quaternion
    quaternion += STEP_S / 2 * np.array([[w, -z, y], [z, w, -x], [-y, x, w], [-x, -y, -z]]) @ rates
    quaternion /= np.linalg.norm(quaternion)
