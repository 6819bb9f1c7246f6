"""Flies setpoints through the Gymnasium environment, as the tasks do."""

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

__all__ = ["CONTROL_HZ", "Frame", "Pilot", "Viewpoint"]

MakeController = Callable[[Airframe], Controller]


class Viewpoint(NamedTuple):
    """When and from where a frame was taken."""

    time: float
    sensor: int
    """The sensor's place in the rig."""
    pose: Array
    """The true sensor-to-world pose, 4×4."""
    drift: Array
    """The estimated position less the true one, (3,)."""


class Pilot:
    """A controller in a closed loop with the environment. It starts hovering at the world's start.

    Only a collision stops it: the goal, the bounds and the time do not. Use it in a `with` block, which
    closes the environment.

    Args:
        world: The world to fly in.
        sensor: A sensor's config, a preset's name, or a list of configs for a rig.
        vehicle: The quadrotor, or None for the default.
        disturbances: The wind, estimation errors, model errors and control latency, or None for none.
        seed: The seed of the disturbances and the sensor noise.
        controller: Makes the controller from the nominal airframe. None means the geometric controller.
        physics: What integrates free flight: one of `config.PHYSICS`.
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
        self._start(self.env.world.start, 0.0)  # which draws the nominal airframe
        self.hand_over(controller or Geometric)

    def __enter__(self) -> "Pilot":
        return self

    def __exit__(self, *exception: object) -> None:
        self.env.close()

    def reset(self, position: ArrayLike, yaw: float = 0.0) -> None:
        """Hover at the (3,) `position` with `yaw` radians, and restart the clock, drift and
        random numbers.
        """
        self._start(position, yaw)
        self._controller.reset()

    def _start(self, position: ArrayLike, yaw: float) -> None:
        _, info = self.env.reset(seed=self._seed, options={"position": position, "yaw": yaw})
        self.collided: bool = info["collided"]
        self.viewpoints: list[Viewpoint] = []

    def hand_over(self, controller: MakeController | None) -> None:
        """Fly on with what the factory `controller` makes. With None, the present controller carries on."""
        if controller is not None:
            self._controller = delayed(controller(self.env.nominal_airframe), self._latency_s)
            self._controller.reset()

    def fly(self, setpoints: ArrayLike) -> Array:
        """Take one control step for each setpoint, and stop at a collision.

        Afterwards, `states` and `estimates` hold the true and the estimated state at the start of each step
        taken, (K, 13).

        Args:
            setpoints: Rows of position, velocity, acceleration, jerk, yaw and yaw rate, (K, 14), in the frame
                of the estimate.

        Returns:
            The true position at the start of each step taken, (K, 3). There are fewer rows after a collision.
        """
        setpoints = as_points(setpoints, SETPOINT_SIZE, "setpoints")
        self.states, self.estimates = np.empty((2, len(setpoints), RATES + 3))
        for step, setpoint in enumerate(setpoints):
            if self.collided:
                return self.states[:step, :QUATERNION]
            estimate = self.env.estimated_state
            self.states[step], self.estimates[step] = self.env.state, estimate
            thrusts = self._controller.thrusts(estimate, setpoint)
            self.collided = self.env.advance(thrusts * (2 / self.env.nominal_airframe.max_thrust) - 1)
        return self.states[:, :QUATERNION]

    def due(self) -> list[int]:
        """Return the indices of the sensors that have a frame at this control step."""
        step = round(self.time * CONTROL_HZ)
        return [index for index, period in enumerate(self._periods) if step % period == 0]

    def sense(self, index: int = 0) -> Frame:
        """Render the sensor with this `index` now, and add the frame's pose to `viewpoints`."""
        frame = self.env.sense(index)
        self.viewpoints.append(
            Viewpoint(frame.time, index, frame.exact.pose, frame.scan.origin - frame.exact.origin)
        )
        return frame

    @property
    def time(self) -> float:
        """The simulated seconds since the last reset."""
        return self.env.time

    @property
    def position(self) -> Array:
        """The true position, (3,) in metres."""
        return self.env.state[:QUATERNION]

    @property
    def estimated_position(self) -> Array:
        """The estimated position, (3,) in metres. Scans and setpoints are in the frame of this estimate."""
        return self.env.estimated_state[:QUATERNION]

    @property
    def velocity(self) -> Array:
        """The true velocity in the world frame, (3,) in m/s."""
        return self.env.state[VELOCITY:RATES]

    @property
    def yaw(self) -> float:
        """The true heading, in radians."""
        return yaw_of(self.env.state)
