"""Flies set-points through the Gymnasium environment, as the tasks do."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simharness.controllers.base import SETPOINT_SIZE, Controller
from simharness.controllers.geometric import Geometric
from simharness.core.airframe import Airframe
from simharness.core.arrays import Array, as_points
from simharness.core.state import QUATERNION, RATES, VELOCITY, yaw_of
from simharness.sim.config import CONTROL_HZ, Disturbances, SensorConfig, VehicleConfig
from simharness.sim.env import QuadrotorEnv
from simharness.sim.latency import delayed
from simharness.sim.presets import as_config
from simharness.sim.sensor import Frame
from simharness.worlds.world import World

__all__ = ["CONTROL_HZ", "Frame", "Look", "Pilot"]

MakeController = Callable[[Airframe], Controller]


class Look(NamedTuple):
    """Where a frame was taken from."""

    time: float
    sensor: int
    pose: Array
    """The sensor's true one, 4×4."""
    drift: Array
    """The estimated position less the true one, (3,)."""


class Pilot:
    """The controller in a loop with the environment. It starts hovering at the world's start.

    Only a collision stops it: neither the goal, the bounds nor a time limit does. A list of sensors is a rig.
    """

    def __init__(
        self,
        world: World,
        sensor: SensorConfig | str | list[SensorConfig] = "depth",
        vehicle: VehicleConfig | None = None,
        disturbances: Disturbances | None = None,
        seed: int = 0,
        controller: MakeController | None = None,
        physics: str = "auto",
    ) -> None:
        disturbances = as_config(Disturbances, disturbances, "disturbances")
        self._latency_s = disturbances.control_latency_s
        self.env = QuadrotorEnv(
            world,
            sensor="depth" if isinstance(sensor, list) else sensor,
            rig=sensor if isinstance(sensor, list) else None,
            vehicle=vehicle,
            disturbances=replace(disturbances, control_latency_s=0.0),  # it applies to the controller
            action_type="rotors",
            action_hz=CONTROL_HZ,
            observe_depth=False,
            max_seconds=None,
            physics=physics,
        )
        self._periods = [CONTROL_HZ // each.rate_hz for each in self.env.sensor_configs]
        self.stride = math.gcd(*self._periods)
        """Frames are due only at multiples of this many control steps."""
        self._seed = int(seed) % 2**64  # Gymnasium refuses negative seeds
        self._start(self.env.world.start, 0.0)  # which draws what the controller is told
        self.hand_over(controller or Geometric)

    def __enter__(self) -> "Pilot":
        return self

    def __exit__(self, *exception: object) -> None:
        self.env.close()

    def reset(self, position: ArrayLike, yaw: float = 0.0) -> None:
        """Hover at `position`, with the clock, the drift and the random numbers started afresh."""
        self._start(position, yaw)
        self._controller.reset()

    def _start(self, position: ArrayLike, yaw: float) -> None:
        _, info = self.env.reset(seed=self._seed, options={"position": position, "yaw": yaw})
        self.collided: bool = info["collided"]
        self.looks: list[Look] = []

    def hand_over(self, controller: MakeController | None) -> None:
        """Fly on with a new controller. With None, the present one carries on."""
        if controller is not None:
            self._controller = delayed(controller(self.env.told_airframe), self._latency_s)
            self._controller.reset()

    def fly(self, setpoints: ArrayLike) -> Array:
        """Take one control step per row of position, velocity, acceleration, jerk, yaw and yaw rate, (K, 14).

        Returns the true position at the start of each step taken, (K, 3); fewer rows after a collision.
        `states` and `estimates` get the whole of each, (K, 13).
        """
        setpoints = as_points(setpoints, SETPOINT_SIZE, "setpoints")
        self.states, self.estimates = np.empty((2, len(setpoints), RATES + 3))
        for step, setpoint in enumerate(setpoints):
            if self.collided:
                return self.states[:step, :QUATERNION]
            estimate = self.env.estimated_state
            self.states[step], self.estimates[step] = self.env.state, estimate
            thrusts = self._controller.thrusts(estimate, setpoint)
            self.collided = self.env.advance(thrusts * (2 / self.env.told_airframe.max_thrust) - 1)
        return self.states[:, :QUATERNION]

    def due(self) -> list[int]:
        """The sensors that have a frame at this control step."""
        step = round(self.time * CONTROL_HZ)
        return [index for index, period in enumerate(self._periods) if step % period == 0]

    def sense(self, index: int = 0) -> Frame:
        """Render a sensor now."""
        frame = self.env.sense(index)
        self.looks.append(Look(frame.time, index, frame.exact.pose, frame.scan.origin - frame.exact.origin))
        return frame

    @property
    def time(self) -> float:
        return self.env.time

    @property
    def position(self) -> Array:
        """The true one, as are `velocity` and `yaw`."""
        return self.env.state[:QUATERNION]

    @property
    def estimated_position(self) -> Array:
        """Where the vehicle believes it is: the frame of its scans and set-points."""
        return self.env.estimated_state[:QUATERNION]

    @property
    def velocity(self) -> Array:
        return self.env.state[VELOCITY:RATES]

    @property
    def yaw(self) -> float:
        return yaw_of(self.env.state)
