"""The Gymnasium environment: a world, a vehicle and a sensor."""

import math
from collections.abc import Sequence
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
from simharness.sim.actions import ACTION_TYPES, clip_if_finite, new_actions
from simharness.sim.config import (
    CONTROL_HZ,
    Disturbances,
    SensorConfig,
    VehicleConfig,
    check_physics,
    check_rate,
)
from simharness.sim.control_loop import ControlLoop
from simharness.sim.disturbances import DisturbanceProcess
from simharness.sim.observations import OBSERVATIONS, Observation, small
from simharness.sim.presets import as_config, under
from simharness.sim.rig import load_rig
from simharness.sim.sensor import Frame, Sensor
from simharness.sim.stages import Stages
from simharness.sim.vehicle import nominal_model
from simharness.sim.viewer import Window
from simharness.worlds.movers import Traffic
from simharness.worlds.world import World

__all__ = ["QuadrotorEnv"]

GOAL_RADIUS_M = 0.5
GOAL_REWARD = 10.0
CRASH_PENALTY = 10.0
BOUNDS_MARGIN_M = 1.0  # how far past the flight bounds an episode ends


class QuadrotorEnv(gym.Env[Observation, Array]):
    """A Gymnasium environment in which a quadrotor flies from a world's start to its goal.

    Each step earns the metres by which the straight-line distance to the goal fell. Coming within 0.5 m of
    the goal earns 10 more. A collision, or going more than 1 m outside the flight bounds, costs 10. All three
    terminate the episode.

    Args:
        world: A reference world's name, the path of a mesh or a world file, or a `World`.
        sensor: A preset's name, a dict of changes to the preset `depth`, or a `SensorConfig`.
        vehicle: A preset's name, a dict of `vehicle.*` keys, or a `VehicleConfig`.
        disturbances: A dict of `disturbances.*` keys, or a `Disturbances`.
        conditions: `"ideal"`, or `"field"` for typical noise, latency, gusts, drift and model errors. Keys
            that are given in a dict keep their values.
        action_type: What the four numbers of an action, each from -1 to 1, mean. `"velocity"` is a velocity
            of ±4 m/s per axis and a yaw rate of ±3 rad/s. `"thrust_torque"` is the total thrust from none to
            the maximum, then the torques about body X, Y and Z as fractions of the most that the rotors give.
            `"rotors"` is each rotor's thrust, from none to its maximum.
        action_hz: The number of steps per simulated second. It must divide 120.
        observation: `"world"` gives `depth` in metres, the estimated `state`, and the offset to the `goal` in
            the world frame. `"egocentric"` gives `depth` in 255ths of the range, and the `goal` and the
            `velocity` in the heading frame, where X is level and forward. Velocity actions are then in that
            frame too, and the sensor is scaled to 64 columns unless you give its size.
        observe_depth: Whether observations have `depth`. False skips the rendering.
        randomize: Whether each reset draws a new start and goal. `layout` and `clutter` may then be lists,
            for up to 64 worlds.
        route_m: With `randomize`, the least and the most metres between the start and the goal. The default
            is (5, 20).
        max_seconds: The simulated time at which an episode is truncated, or None for no limit.
        render_mode: `"rgb_array"` for a view from behind the vehicle, `"human"` to show that in a Matplotlib
            window, or None.
        physics: `"pybullet"` gives PyBullet every step. Under `"auto"` and `"compiled"`, a faster copy of its
            integrator takes the steps in which nothing is near the vehicle.
        rig: In place of `sensor`, the path of a rig file or its list of sensors. Observations come from the
            first.
        **world_options: Arguments of `load_world`, such as `layout`, `route`, `start` and `goal`.

    Raises:
        InputError: If an option is unknown or invalid, or the world cannot be loaded.

    Example:
        env = gymnasium.make("simharness/Forest-v0", action_type="velocity")
        observation, info = env.reset(seed=0)
        observation, reward, terminated, truncated, info = env.step([0.25, 0, 0, 0])
        env.close()
    """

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
        physics: str = "auto",
        rig: str | Path | Sequence[Any] | None = None,
        **world_options: Any,
    ) -> None:
        if action_type not in ACTION_TYPES:
            raise unknown_name("action_type", action_type, ACTION_TYPES)
        if observation not in OBSERVATIONS:
            raise unknown_name("observation", observation, OBSERVATIONS)
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        check_physics(physics)
        self.render_mode, self._engine = render_mode, physics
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
        if rig is not None and sensor != "depth":
            raise InputError("give either sensor or rig: a rig lists all the sensors")
        self.sensor_configs = [self.sensor_config] if rig is None else load_rig(rig, conditions)
        """Observations come from the first."""
        self.sensor_config = self.sensor_configs[0]
        self._action_type, self._observe_depth = action_type, observe_depth
        self._ticks_per_action = CONTROL_HZ // int(action_hz)
        self._max_seconds = math.inf if max_seconds is None else as_positive(max_seconds, "max_seconds")
        vehicle = as_config(VehicleConfig, vehicle, "vehicle")
        craft = self.sensor_configs, vehicle, self._disturbances.body_drag
        self._stages, self._is_closed = Stages(world, world_options, randomize, route_m, craft), False
        self._stage = self._stages[0]
        self.world, self._physics = self._stage.world, self._stage.physics
        self.airframe = self._physics.airframe
        self.solid_movers = True
        """If False, dynamic obstacles are seen but cannot be hit."""
        self._limits = self.world.bounds + np.array([[-BOUNDS_MARGIN_M], [BOUNDS_MARGIN_M]])
        self._shown = OBSERVATIONS[observation](self._limits, self.sensor_config if observe_depth else None)
        self.observation_space = cast("spaces.Space[Observation]", spaces.Dict(dict(self._shown.boxes)))
        self.action_space = spaces.Box(-1, 1, (4,), np.float32)
        self._loop: ControlLoop | None = None
        self._window: Window | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

    @property
    def time(self) -> float:
        """The simulated seconds since `reset`."""
        return self._running().tick / CONTROL_HZ

    @property
    def state(self) -> Array:
        """The true position, quaternion (x, y, z, w), world velocity and body rates, (13,)."""
        self._running()
        return self._physics.state.copy()

    @property
    def estimated_state(self) -> Array:
        """The vehicle's estimate of `state`, with any drift and noise, (13,)."""
        return self._running().estimate.copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode, hovering at the start and facing the goal.

        Args:
            seed: The seed of the disturbances, the sensor noise, the movers' phases and any random route.
            options: May give another `position`, (3,) in metres in the world frame, and `yaw`, in radians.

        Returns:
            The first observation and its info, as `step` gives them.

        Raises:
            InputError: If an option is unknown or invalid, or `randomize` finds no route.
        """
        super().reset(seed=seed)
        self._require_open()
        if self._stages.randomize:
            self._stage, self.world = self._stages.draw(self.np_random)
            self._physics = self._stage.physics
        if self._engine == "pybullet":
            self._physics.require_pybullet()
        state = self._first_state(options or {})
        wind_seed, drift_seed, self._sensor_seed = self.np_random.integers(2**63, size=3).tolist()
        model, traffic = np.random.default_rng(wind_seed).spawn(2)
        self.traffic = Traffic(self.world.movers, traffic)
        self.nominal_airframe = nominal_model(self.airframe, self._disturbances, model)
        self._physics.solid_movers = self.solid_movers
        fastest = max((mover.speed for mover in self.world.movers), default=0.0)
        self._physics.reset(state, self.traffic.capsules(0.0), fastest)
        process = DisturbanceProcess(self._disturbances, wind_seed, drift_seed, state)
        latency_s = self._disturbances.control_latency_s
        actions = new_actions(self._action_type, self.nominal_airframe, process.first_estimate, latency_s)
        slowest_s = max(sensor.latency_s for sensor in self.sensor_configs)
        self._loop = ControlLoop(self._physics, self.traffic, actions, process, slowest_s)
        self._frames: dict[int, Frame] = {}
        if self.render_mode == "human":
            self.render()
        return self._observe(self._loop), self._info()

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Apply an action for 1 / `action_hz` seconds.

        Args:
            action: Four numbers from -1 to 1, whose meaning `action_type` gives. Larger ones are clipped.

        Returns:
            The observation, the reward, whether the episode terminated, whether it was truncated, and an info
            dict with `time`, `collided`, `out_of_bounds` and `is_success`.

        Raises:
            InputError: If the action is not four finite numbers.
        """
        loop, before = self._running(), self._to_goal()
        self.advance(action)
        info = self._info()
        crashed = info["collided"] or info["out_of_bounds"]
        reward = before - self._to_goal() + GOAL_REWARD * info["is_success"] - CRASH_PENALTY * crashed
        if self.render_mode == "human":
            self.render()
        is_late = info["time"] >= self._max_seconds
        return self._observe(loop), reward, crashed or info["is_success"], is_late, info

    def advance(self, action: ArrayLike) -> bool:
        """Apply `action` as `step` does, but with no observation or reward.

        Returns:
            Whether the vehicle has collided since `reset`.
        """
        loop, action = self._running(), _as_action(action)
        self._require_open()
        if self._action_type == "velocity":
            action = self._shown.in_world(action, loop.estimate)
        self._physics.solid_movers, self._frames = self.solid_movers, {}
        loop.hold(action, self._ticks_per_action)
        return self._physics.collided

    @property
    def sensors(self) -> Sequence[Sensor]:
        """The sensors in the present world, in the order of `sensor_configs`."""
        return self._stage.sensors

    def sense(self, index: int = 0) -> Frame:
        """Render the frame that arrives at this instant, both with and without the sensor's faults.

        Args:
            index: The sensor's place in the rig.
        """
        loop, sensor = self._running(), self._stage.sensors[index]
        if index not in self._frames:
            moment = loop.sensed(sensor.config.latency_s)
            self._frames[index] = sensor.capture(moment, self.traffic, self._sensor_seed)
        return self._frames[index]

    def scan(self) -> Scan:
        """Return the latest depth observation as a `Scan`, ready for a mapper."""
        self._running()
        return (self._observed if self._observe_depth else self.sense()).scan

    def render(self) -> Any:
        """Draw the view from behind the vehicle.

        Returns:
            Under `render_mode="rgb_array"`, an RGB image, (360, 480, 3) uint8. Otherwise None.
        """
        if self.render_mode is None:
            return None
        image = self._stage.view.draw(self.state, self.traffic.capsules(self.time))
        if self.render_mode == "rgb_array":
            return image
        self._window = self._window or Window()
        self._window.show(image)
        return None

    def close(self) -> None:
        """Disconnect from PyBullet and close any window. The environment cannot be stepped or reset again."""
        self._stages.close()
        self._is_closed = True
        if self._window is not None:
            self._window.close()
            self._window = None

    def allow_touchdown(self, pads: Array) -> None:
        """Let the vehicle touch level ground gently, without a collision, within 1 m of each of the `pads`.

        They are points in the world frame, (P, 3) in metres.
        """
        self._physics.pads = pads

    def begin_scored_flight(self) -> None:
        """Give PyBullet every step from now on, unless `physics` is `"compiled"`."""
        if self._engine != "compiled":
            self._physics.require_pybullet()

    def _running(self) -> ControlLoop:
        if self._loop is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self._loop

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

    def _observe(self, loop: ControlLoop) -> Observation:
        image = None
        if self._observe_depth:
            period, tick = CONTROL_HZ // self.sensor_config.rate_hz, loop.tick
            if tick // period != (tick - self._ticks_per_action) // period:
                self._observed = self.sense()
            image = self._observed.image
        return self._shown.observe(loop.estimate, self.world.goal, image)

    def _to_goal(self) -> float:
        return math.dist(self._physics.state[:QUATERNION].tolist(), self.world.goal.tolist())

    def _info(self) -> dict[str, Any]:
        position, collided = self._physics.state[:QUATERNION].tolist(), self._physics.collided
        (x, y, z), (low, high) = position, self._limits.tolist()
        outside = not (low[0] <= x <= high[0] and low[1] <= y <= high[1] and low[2] <= z <= high[2])
        arrived = math.dist(position, self.world.goal.tolist()) <= GOAL_RADIUS_M and not collided
        return {"time": self.time, "collided": collided, "out_of_bounds": outside, "is_success": arrived}


def _as_action(action: ArrayLike) -> Array:
    is_usual = type(action) is np.ndarray and action.dtype.kind == "f"  # far cheaper than the full check
    values = cast("Array", action).astype(np.float64) if is_usual else as_numbers(action, "action").copy()
    if values.shape != (4,) or not clip_if_finite(values):
        raise InputError(f"action must be 4 finite numbers, not {np.array2string(values, threshold=8)}")
    return values
