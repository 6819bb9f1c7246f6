"""An episode's control steps, which stay in compiled code until something comes near the vehicle."""

from typing import NamedTuple

import numpy as np

from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.sim.actions import Actions, thrusts_for
from simharness.sim.disturbances import DisturbanceProcess, Errors, disturb, wind_of
from simharness.sim.free_flight import Body, copy_into, step_free_flight
from simharness.sim.latency import delay_line
from simharness.sim.physics import Physics
from simharness.sim.sensor import Moment
from simharness.worlds.movers import Traffic

TRUE, ESTIMATED = 0, 1


class Parts(NamedTuple):
    """The arrays of an episode that the compiled control loop works on."""

    body: Body
    actions: Actions
    errors: Errors
    true_per_nominal: float
    """The rotors' true thrust divided by the thrust that the controller's model expects."""
    commands: Array
    """The thrusts last asked of the rotors, (4,)."""
    past: Array
    """A ring of the true and the estimated state, (K, 2, 13), that covers the longest sensor latency."""


class ControlLoop:
    """Steps the controller, the physics and the disturbances of one episode.

    Args:
        physics: The vehicle, already reset.
        traffic: The episode's dynamic obstacles.
        actions: The episode's action state.
        process: The episode's wind and estimation errors.
        sensor_latency_s: The longest latency of any sensor, in seconds.
    """

    def __init__(
        self,
        physics: Physics,
        traffic: Traffic,
        actions: Actions,
        process: DisturbanceProcess,
        sensor_latency_s: float,
    ) -> None:
        self._physics, self._traffic, self._process, self.tick = physics, traffic, process, 0
        past = delay_line(sensor_latency_s, 2, len(physics.state))
        past[0] = physics.state, process.first_estimate
        true_per_nominal = physics.airframe.max_thrust / actions.law.airframe.max_thrust
        self._parts = Parts(physics.body, actions, process.errors, true_per_nominal, np.zeros(4), past)

    @property
    def estimate(self) -> Array:
        """The estimated state, (13,). It is a view that later steps overwrite."""
        past = self._parts.past
        return past[self.tick % len(past), ESTIMATED]

    def sensed(self, latency_s: float) -> Moment:
        """Return the moment at which a frame was taken, if it arrives now and is `latency_s` seconds old."""
        past = self._parts.past
        tick = max(self.tick - round(latency_s * CONTROL_HZ), 0)
        return Moment(tick, past[tick % len(past), TRUE], past[tick % len(past), ESTIMATED])

    def hold(self, action: Array, ticks: int) -> None:
        """Apply `action`, (4,), for `ticks` control steps. That number must divide the steps in a second."""
        if self.tick % CONTROL_HZ == 0:
            self._process.draw_a_second()
        parts, end = self._parts, self.tick + ticks
        self.tick = _fly(parts, action, self.tick, end, False)
        while self.tick < end:
            if len(self._traffic):
                self._physics.place_movers(self._traffic.capsules((self.tick + 1) / CONTROL_HZ))
            self._physics.step(parts.commands, wind_of(parts.errors))
            self.tick = _fly(parts, action, self.tick, end, True)


@kernel
def _fly(parts: Parts, action: Array, first: int, end: int, first_is_flown: bool) -> int:
    """Take control steps in free flight, from `first` up to `end`.

    Returns `end`, or else the step that would leave the body's free ball, with its `commands` ready for
    PyBullet. `first_is_flown` says that `Physics` has already integrated the step `first`.
    """
    past = parts.past
    for tick in range(first, end):
        if tick > first or not first_is_flown:
            thrusts = thrusts_for(parts.actions, action, past[tick % len(past), ESTIMATED], tick)
            for rotor in range(4):
                parts.commands[rotor] = thrusts[rotor] * parts.true_per_nominal
            if not step_free_flight(parts.body, parts.commands, wind_of(parts.errors)):
                return tick
        now = past[(tick + 1) % len(past)]
        copy_into(now[TRUE], parts.body.state)
        disturb(parts.errors, tick, parts.body.state, now[ESTIMATED])
    return end
