"""The Gymnasium environment: a world, a vehicle and a sensor."""

import math
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_point, as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.core.state import QUATERNION, at_rest
from simharness.sim.actions import ACTION_TYPES
from simharness.sim.config import CONTROL_HZ, Disturbances, SensorConfig, VehicleConfig, check_rate
from simharness.sim.disturbances import Odometry, wind
from simharness.sim.latency import Delay
from simharness.sim.observations import OBSERVATIONS, Observation, small
from simharness.sim.presets import as_config, under
from simharness.sim.sensor import Frame, Moment
from simharness.sim.stages import Stages
from simharness.sim.vehicle import as_told
from simharness.sim.viewer import Window
from simharness.worlds.movers import Traffic, gaps
from simharness.worlds.world import World

__all__ = ["QuadrotorEnv"]

GOAL_RADIUS_M = 0.5
GOAL_REWARD = 10.0
CRASH_PENALTY = 10.0
BOUNDS_MARGIN_M = 1.0  # how far past the flight bounds an episode ends
TOUCHABLE_M = 1.5  # PyBullet is told of movers this near, which is more than a control step can cover


class QuadrotorEnv(gym.Env[Observation, Array]):
    """Fly from the world's start to its goal. docs/simulator.md describes the spaces and the reward."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 30}  # noqa: RUF012

    def __init__(
        self,
        world: str | Path | World = "forest",
        *,
        sensor: SensorConfig | dict[str, Any] | str = "depth",
        vehicle: VehicleConfig | dict[str, Any] | str | None = None,
        disturbances: Disturbances | dict[str, Any] | None = None,
        conditions: str = "ideal",
        action_type: str = "velocity",
        action_hz: int = 30,
        observation: str = "world",
        observe_depth: bool = True,
        randomize: bool = False,
        route_m: ArrayLike | None = None,
        max_seconds: float | None = 120.0,
        render_mode: str | None = None,
        **world_options: Any,
    ) -> None:
        """`world_options` go to `load_world`: `layout`, `route`, `start`, `goal` and so on."""
        if action_type not in ACTION_TYPES:
            raise unknown_name("action_type", action_type, ACTION_TYPES)
        if observation not in OBSERVATIONS:
            raise unknown_name("observation", observation, OBSERVATIONS)
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.metadata = {**self.metadata, "render_fps": check_rate(action_hz, "action_hz")}
        groups = {"sensor": sensor, "disturbances": disturbances}
        self.sensor_config, self._disturbances = under(
            conditions,
            as_config(SensorConfig, sensor, "sensor"),
            as_config(Disturbances, disturbances, "disturbances"),
            kept=[
                f"{name}.{key}" for name, given in groups.items() if isinstance(given, dict) for key in given
            ],
        )
        is_sized = not isinstance(sensor, str | dict) or (
            isinstance(sensor, dict) and {"width", "height"} & {*sensor}
        )
        if observation == "egocentric" and not is_sized:
            self.sensor_config = small(self.sensor_config)
        self._action_type, self._observe_depth = action_type, observe_depth
        self._ticks_per_action = CONTROL_HZ // int(action_hz)
        self._max_seconds = math.inf if max_seconds is None else as_positive(max_seconds, "max_seconds")
        vehicle = as_config(VehicleConfig, vehicle, "vehicle")
        rig = self.sensor_config, vehicle, self._disturbances.body_drag
        self._stages, self._is_closed = Stages(world, world_options, randomize, route_m, rig), False
        self._stage = self._stages[0]
        self.world, self._physics = self._stage.world, self._stage.physics
        self.airframe, self._radius = self._physics.airframe, vehicle.radius
        self.solid_movers = True
        """If not, they are seen and never touched."""
        self._limits = self.world.bounds + np.array([[-BOUNDS_MARGIN_M], [BOUNDS_MARGIN_M]])
        self._shown = OBSERVATIONS[observation](self._limits, self.sensor_config if observe_depth else None)
        self.observation_space = cast("spaces.Space[Observation]", spaces.Dict(dict(self._shown.boxes)))
        self.action_space = spaces.Box(-1, 1, (4,), np.float32)
        self._tick: int | None = None
        self._window: Window | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

    @property
    def time(self) -> float:
        """Seconds since `reset`."""
        return self._ticks() / CONTROL_HZ

    @property
    def state(self) -> Array:
        """The true position, quaternion (x, y, z, w), world velocity and body rates, (13,)."""
        self._ticks()
        return self._physics.state.copy()

    @property
    def estimated_state(self) -> Array:
        """`state` as the vehicle believes it to be."""
        self._ticks()
        return self._odometry.state.copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Hover at the start, facing the goal, or at the `position` and `yaw` of `options`."""
        super().reset(seed=seed)
        self._require_open()
        if self._stages.randomize:
            self._stage, self.world = self._stages.draw(self.np_random)
            self._physics = self._stage.physics
        state = self._first_state(options or {})
        wind_seed, drift_seed, self._sensor_seed = self.np_random.integers(2**63, size=3).tolist()
        model, traffic = np.random.default_rng(wind_seed).spawn(2)
        self.traffic, self._tick = Traffic(self.world.movers, traffic), 0
        self.told_airframe = as_told(self.airframe, self._disturbances, model)
        self._place_movers(state, 0)
        self._physics.reset(state)
        self._wind = wind(self._disturbances, np.random.default_rng(wind_seed))
        self._odometry = Odometry(self._disturbances, np.random.default_rng(drift_seed), state)
        latency_s = self._disturbances.control_latency_s
        self._actions = ACTION_TYPES[self._action_type](self.told_airframe, self._odometry.state, latency_s)
        self._frame_delay = Delay[Moment](self.sensor_config.latency_s)
        self._sensed = self._frame_delay(Moment(0, self._physics.state, self._odometry.state))
        self._frame: Frame | None = None
        self._frame_tick = 0
        if self.render_mode == "human":
            self.render()
        return self._observe(), self._info()

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        tick, action = self._ticks(), _as_action(action)
        self._require_open()
        if self._action_type == "velocity":
            action = self._shown.in_world(action, self._odometry.state)
        before = self._to_goal()
        true_per_told = self.airframe.max_thrust / self.told_airframe.max_thrust
        self._tick = tick + self._ticks_per_action
        for ending in range(tick + 1, self._tick + 1):
            self._place_movers(self._physics.state, ending)
            thrusts = self._actions.thrusts(action, self._odometry.state) * true_per_told
            self._physics.step(thrusts, self._wind.value)
            self._wind.step()
            self._odometry.step(self._physics.state)
            self._sensed = self._frame_delay(Moment(ending, self._physics.state, self._odometry.state))
        info = self._info()
        crashed = info["collided"] or info["out_of_bounds"]
        reward = before - self._to_goal() + GOAL_REWARD * info["is_success"] - CRASH_PENALTY * crashed
        if self.render_mode == "human":
            self.render()
        return self._observe(), reward, crashed or info["is_success"], self.time >= self._max_seconds, info

    def sense(self) -> Frame:
        """The sensor's frame that arrives at this instant, with and without its faults."""
        tick = self._ticks()
        if self._frame is None or self._frame_tick != tick:
            self._frame = self._stage.sensor.capture(self._sensed, self.traffic, self._sensor_seed)
            self._frame_tick = tick
        return self._frame

    def scan(self) -> Scan:
        """The latest depth observation as a `Scan`, ready for a mapper."""
        self._ticks()
        return (self._observed if self._observe_depth else self.sense()).scan

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        image = self._stage.view.draw(self.state, self.traffic.capsules(self.time))
        if self.render_mode == "rgb_array":
            return image
        self._window = self._window or Window()
        self._window.show(image)
        return None

    def close(self) -> None:
        self._stages.close()
        self._is_closed = True
        if self._window is not None:
            self._window.close()
            self._window = None

    def allow_touchdown(self, pads: Array) -> None:
        """Near each of these (P, 3) places, gentle contact with level ground is no collision."""
        self._physics.pads = pads

    def _place_movers(self, state: Array, tick: int) -> None:
        if len(self.traffic):
            capsules = self.traffic.capsules(tick / CONTROL_HZ)
            near = self.solid_movers & (gaps(state[:QUATERNION], capsules) < self._radius + TOUCHABLE_M)
            self._physics.place_movers({number: capsules[number] for number in np.flatnonzero(near).tolist()})

    def _ticks(self) -> int:
        if self._tick is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self._tick

    def _require_open(self) -> None:
        if self._is_closed:  # PyBullet may have given the client's number to another
            raise gym.error.ClosedEnvironmentError("the environment is closed")

    def _first_state(self, options: dict[str, Any]) -> Array:
        for name in options.keys() - {"position", "yaw"}:
            raise unknown_name("reset option", name, ("position", "yaw"))
        position = as_point(options.get("position", self.world.start), name="position")
        east, north, _ = self.world.goal - position
        (yaw,) = as_point([options.get("yaw", math.atan2(north, east))], 1, "yaw")
        return at_rest(position, yaw)

    def _observe(self) -> Observation:
        image = None
        if self._observe_depth:
            period, tick = CONTROL_HZ // self.sensor_config.rate_hz, self._ticks()
            if tick // period != (tick - self._ticks_per_action) // period:
                self._observed = self.sense()
            image = self._observed.image
        return self._shown.observe(self._odometry.state, self.world.goal, image)

    def _to_goal(self) -> float:
        return math.dist(self._physics.state[:QUATERNION].tolist(), self.world.goal.tolist())

    def _info(self) -> dict[str, Any]:
        position, collided = self._physics.state[:QUATERNION].tolist(), self._physics.collided
        outside = any(
            not low <= x <= high for x, low, high in zip(position, *self._limits.tolist(), strict=True)
        )
        arrived = self._to_goal() <= GOAL_RADIUS_M and not collided
        return {"time": self.time, "collided": collided, "out_of_bounds": outside, "is_success": arrived}


def _as_action(action: ArrayLike) -> Array:
    values = as_numbers(action, "action")
    if values.shape != (4,) or not all(map(math.isfinite, values.tolist())):
        raise InputError(f"action must be 4 finite numbers, not {np.array2string(values, threshold=8)}")
    return np.minimum(np.maximum(values, -1.0), 1.0)
