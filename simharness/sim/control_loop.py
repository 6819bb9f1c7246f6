"""An episode's control steps, which stay in compiled code until something comes near the vehicle."""

from typing import NamedTuple

import numpy as np

from simharness.core.airframe import CONTROL_HZ
from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.sim.actions import Actions, thrusts_for
from simharness.sim.disturbances import Chance, Errors, disturb, wind_of
from simharness.sim.free_flight import Body, copy_into, glide
from simharness.sim.latency import delay_line
from simharness.sim.physics import Physics
from simharness.sim.sensor import Moment
from simharness.worlds.movers import Traffic

TRUE, ESTIMATED = 0, 1


class Parts(NamedTuple):
    body: Body
    actions: Actions
    errors: Errors
    true_per_told: float
    """Of the rotors' thrust."""
    commands: Array
    """The thrusts last asked of the rotors, (4,)."""
    past: Array
    """The true and the estimated state, (K, 2, 13), as far back as any sensor is late."""


class ControlLoop:
    def __init__(
        self, physics: Physics, traffic: Traffic, actions: Actions, chance: Chance, sensor_latency_s: float
    ) -> None:
        self._physics, self._traffic, self._chance, self.tick = physics, traffic, chance, 0
        past = delay_line(sensor_latency_s, 2, len(physics.state))
        past[0] = physics.state, chance.first_estimate
        true_per_told = physics.airframe.max_thrust / actions.law.airframe.max_thrust
        self._parts = Parts(physics.body, actions, chance.errors, true_per_told, np.zeros(4), past)

    @property
    def estimate(self) -> Array:
        """The state as the vehicle believes it to be. Later steps write over it."""
        past = self._parts.past
        return past[self.tick % len(past), ESTIMATED]

    def sensed(self, latency_s: float) -> Moment:
        """When a frame that arrives now was taken, by a sensor that is so late."""
        past = self._parts.past
        tick = max(self.tick - round(latency_s * CONTROL_HZ), 0)
        return Moment(tick, past[tick % len(past), TRUE], past[tick % len(past), ESTIMATED])

    def hold(self, action: Array, ticks: int) -> None:
        """Hold an action for a number of control steps that divides a second's."""
        if self.tick % CONTROL_HZ == 0:
            self._chance.draw_a_second()
        parts, end = self._parts, self.tick + ticks
        self.tick = _fly(parts, action, self.tick, end, False)
        while self.tick < end:
            if len(self._traffic):
                self._physics.place_movers(self._traffic.capsules((self.tick + 1) / CONTROL_HZ))
            self._physics.step(parts.commands, wind_of(parts.errors))
            self.tick = _fly(parts, action, self.tick, end, True)


@kernel
def _fly(parts: Parts, action: Array, first: int, end: int, first_is_flown: bool) -> int:
    """Returns `end`, or the step that would leave the body's room, with its `commands` ready."""
    past = parts.past
    for tick in range(first, end):
        if tick > first or not first_is_flown:
            thrusts = thrusts_for(parts.actions, action, past[tick % len(past), ESTIMATED], tick)
            for rotor in range(4):
                parts.commands[rotor] = thrusts[rotor] * parts.true_per_told
            if not glide(parts.body, parts.commands, wind_of(parts.errors)):
                return tick
        now = past[(tick + 1) % len(past)]
        copy_into(now[TRUE], parts.body.state)
        disturb(parts.errors, tick, parts.body.state, now[ESTIMATED])
    return end
