"""A quick test of any navigator: it is flown across an empty room with perfect tracking."""

import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from simharness.core.airframe import default_airframe
from simharness.core.arrays import Array
from simharness.core.camera import OPTICAL_TO_BODY, intrinsics_from_fov, pixel_rays
from simharness.core.errors import PluginError
from simharness.core.scan import Scan
from simharness.core.setpoint import Setpoint
from simharness.core.state import RATES, VELOCITY, at_rest
from simharness.navigation.catalogue import create
from simharness.navigation.facts import Facts, SensorFacts
from simharness.navigation.log import Log
from simharness.navigation.plugin import PluginNavigator, from_row

ROOM = np.array([[0.0, -4, 0], [10, 4, 4]])
START, GOALS = np.array([2.0, -1, 1.5]), np.array([[7.0, 1, 1.8], [5, -1.5, 1.5]])
V_MAX, A_MAX, SLACK = 2.0, 4.0, 1.1
CONTROL_HZ, FRAME_EVERY, SECONDS_PER_GOAL = 60, 4, 30
ARRIVAL_M, ARRIVAL_MPS = 0.25, 0.25
INTRINSICS = intrinsics_from_fov(80, 60, 87)


def check_navigator(navigator: Any) -> list[str]:
    """Fly a navigator to two goals in an empty room, and report what it gets wrong.

    The room spans x from 0 to 10 m, y from -4 to 4 m and z from 0 to 4 m. The vehicle carries a depth camera
    and follows its setpoints exactly. It must come to rest at each goal within 30 s, without touching a wall
    and without a jump in its setpoints. It may exceed the limits of 2 m/s and 4 m/s² by 10% at most.

    Args:
        navigator: A class, a factory, a registered name, or an object that has not flown yet. An object was
            not told the check's limits, so it is not held to them. It is closed afterwards.

    Returns:
        One sentence for each problem. The list is empty if there is none.

    Example:
        assert check_navigator("primitives") == []
    """
    is_object = hasattr(navigator, "update") and not isinstance(navigator, type)
    try:
        made = PluginNavigator(navigator if is_object else _made(navigator))
    except Exception as error:
        return [f"it cannot be created: {error}"]
    problems: list[str] = []
    try:
        with closing(made):
            problems.extend(_fly(made, held_to_limits=not is_object))
    except PluginError as error:
        problems.append(str(error))
    return problems


def _made(navigator: Any) -> Any:
    camera = SensorFacts(
        "depth", 80, 60, 87.0, 0.0, 8.0, CONTROL_HZ / FRAME_EVERY, OPTICAL_TO_BODY.copy(), INTRINSICS.copy()
    )
    facts = Facts(
        ROOM.copy(), GOALS.copy(), 0.2, 0.35, V_MAX, A_MAX, 0, 0.1, camera, default_airframe(), Log()
    )
    return create(navigator, facts) if isinstance(navigator, str) else navigator(**facts.named_by(navigator))


def _fly(navigator: PluginNavigator, held_to_limits: bool) -> Iterator[str]:
    flown = [Setpoint(START, np.zeros(3), np.zeros(3), 0.0)]
    for name, goal in zip(("its goal", "a second goal"), GOALS, strict=True):
        navigator.set_goal(goal)
        if problem := _reach(navigator, goal, flown):
            yield f"given {name}, {problem}"
            break
    if held_to_limits:
        speed = np.linalg.norm([setpoint.velocity for setpoint in flown], axis=1).max()
        acceleration = np.linalg.norm([setpoint.acceleration for setpoint in flown], axis=1).max()
        if speed > SLACK * V_MAX:
            yield f"it asks for {speed:.1f} m/s, and v_max is {V_MAX:g}"
        if acceleration > SLACK * A_MAX:
            yield f"it asks for {acceleration:.1f} m/s², and a_max is {A_MAX:g}"
    jump = np.linalg.norm(np.diff([setpoint.position for setpoint in flown], axis=0), axis=1).max(initial=0)
    if jump > 0.5:
        yield f"its position jumps by {jump:.1f} m in one step: a setpoint is where to be now"


def _reach(navigator: PluginNavigator, goal: Array, flown: list[Setpoint]) -> str | None:
    for _ in range(SECONDS_PER_GOAL * CONTROL_HZ):
        state, step = flown[-1], len(flown) - 1
        if step % FRAME_EVERY == 0:
            navigator.observe(_view(state), step / CONTROL_HZ)
        estimate = at_rest(state.position, state.yaw)
        estimate[VELOCITY:RATES] = state.velocity
        flown.append(state := from_row(navigator.update(step / CONTROL_HZ, estimate)))
        if (state.position <= ROOM[0]).any() or (state.position >= ROOM[1]).any():
            return f"it flies into a wall of an empty room, at {state.position.round(2).tolist()}"
        if has_arrived(state.position, state.velocity, goal):
            return None
    left = math.dist(flown[-1].position, goal)
    return (
        f"it has not come to rest there after {SECONDS_PER_GOAL} s in an empty room, and is {left:.1f} m away"
    )


def has_arrived(position: Array, velocity: Array, goal: Array) -> bool:
    """Return whether a vehicle has arrived, by the rule that judges every navigator from outside.

    Its (3,) `position` must be within 0.25 m of the (3,) `goal`, and its (3,) `velocity` at most 0.25 m/s.
    """
    return math.dist(position, goal) <= ARRIVAL_M and math.hypot(*velocity) <= ARRIVAL_MPS


def _view(state: Setpoint) -> Scan:
    cos, sin, pose = math.cos(state.yaw), math.sin(state.yaw), np.eye(4)
    pose[:3] = np.column_stack([[sin, -cos, 0], [0, 0, -1], [cos, sin, 0], state.position])
    rays = pixel_rays(INTRINSICS, 60, 80) @ pose[:3, :3].T
    with np.errstate(divide="ignore"):
        depth = np.abs((np.where(rays > 0, ROOM[1], ROOM[0]) - state.position) / rays).min(axis=-1)
    return Scan.from_depth(depth, INTRINSICS, pose, 8.0)
