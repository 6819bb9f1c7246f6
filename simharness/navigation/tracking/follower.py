"""A confirmed mover: its size, and a constant-velocity filter that expects sudden turns."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.tracking.sighting import Sighting, axis_length

PRIOR_SPEED_MPS = np.array([2.0, 2.0, 0.7])  # standard deviations; most things keep their height
AGILITY = np.array([0.4, 0.4, 0.05])  # variance that a velocity gains in a second, in m²/s³
SURPRISE = 3.0  # standard deviations off its course, at which a thing is taken to have turned
SPURT_MPS, HABIT_S = 0.6, 0.3  # more than this above its speed of late comes of a wrong match
STILL_S, STILL_M = 1.0, 0.2
IN_SIGHT_S, MEMORY_S = 0.25, 2.0


class Follower:
    def __init__(self, course: list[Sighting]) -> None:
        self._halves, self._measured = [0.0, 0.0], [False, False]
        for sighting in course:
            self._resize(sighting)
        self.t = course[0].t
        self.position, variance = course[0].centre(self._halves)
        self.velocity = np.zeros(3)
        self._covariance = variance, np.zeros(3), PRIOR_SPEED_MPS**2
        """For each axis: of position, of the two together, and of velocity."""
        for sighting in course[1:]:
            self._filter(sighting)
        self._usual_speed = self._pace()
        self._moved_to, self._moved_at = self.position, self.t
        self._solid_at = self._stirred_at = self.t

    @property
    def radius(self) -> float:
        return self._halves[0]

    @property
    def height(self) -> float:
        return axis_length(self._halves)

    def position_at(self, t: float) -> Array:
        return self.position + (t - self.t) * self.velocity

    def spread_at(self, t: float) -> float:
        """It grows by the way covered unseen, which is the error if it turned round halfway."""
        return 0.03 + 3 * math.sqrt(self._covariance[0].max()) + abs(t - self.t) * self._pace()

    def is_over(self, t: float) -> bool:
        """Lost, or standing where it is seen."""
        return t - self.t > MEMORY_S or self.t - min(self._moved_at, self._stirred_at) > STILL_S

    def mismatch(self, sighting: Sighting) -> float:
        """Below 1 if the sighting may be of this thing. Once out of sight, it must be seen to move again."""
        if not (sighting.solid and sighting.shows_motion) and sighting.t - self._solid_at > IN_SIGHT_S:
            return math.inf
        if not sighting.shows_motion and self._is_smaller_than(sighting):
            return math.inf
        x, y, z = (sighting.middle - self.position_at(sighting.t)).tolist()
        off = math.hypot(x, y, max(abs(z) - self.height / 2, 0))
        turned = min(2 * self._pace() * abs(sighting.t - self.t), 1.5)
        return off / (self.radius + 0.1 + sighting.cell_m + turned)

    def update(self, sighting: Sighting) -> None:
        share = min(max(sighting.t - self.t, 0.0) / HABIT_S, 0.5)
        self._resize(sighting)
        self._filter(sighting)
        self.velocity *= min((self._usual_speed + SPURT_MPS) / self._pace(), 1.0)
        self._usual_speed += share * (self._pace() - self._usual_speed)
        if sighting.solid:
            self._solid_at = self.t
        if sighting.shows_motion:
            self._stirred_at = self.t
        if math.dist(self.position, self._moved_to) > STILL_M:
            self._moved_to, self._moved_at = self.position, self.t

    def _is_smaller_than(self, sighting: Sighting) -> bool:
        pairs = zip(sighting.halves, self._halves, strict=True)
        return any(seen > 1.3 * half + sighting.cell_m for seen, half in pairs)

    def _pace(self) -> float:
        return max(math.hypot(*self.velocity.tolist()), 0.5)

    def _resize(self, sighting: Sighting) -> None:
        """A thing that is partly hidden is at least as large as it looks."""
        for axis, half in enumerate(sighting.halves):
            whole = sighting.solid and all(sighting.clear[axis])
            if half > self._halves[axis]:
                self._halves[axis] += (0.2 if self._measured[axis] else 1.0) * (half - self._halves[axis])
            elif whole:
                self._halves[axis] += 0.1 * (half - self._halves[axis])
            self._measured[axis] |= whole

    def _filter(self, sighting: Sighting) -> None:
        """A Kalman step on each axis."""
        (centre, variance), dt = sighting.centre(self._halves), max(sighting.t - self.t, 0.0)
        pp, pv, vv = self._covariance
        pp, pv = pp + dt * (2 * pv + dt * (vv + dt * AGILITY / 3)), pv + dt * (vv + dt * AGILITY / 2)
        vv = vv + dt * AGILITY
        predicted = self.position + dt * self.velocity
        innovation = centre - predicted
        if (innovation**2 / (pp + variance))[:2].sum() > SURPRISE**2:
            turn, since = np.array([1.0, 1.0, 0.0]) * max(self._pace(), 1.0) ** 2, max(dt, 0.1)
            pp, pv, vv = pp + turn * since**2, pv + turn * since, vv + turn
        gain, speed_gain = pp / (pp + variance), pv / (pp + variance)
        self.position, self.velocity = predicted + gain * innovation, self.velocity + speed_gain * innovation
        self._covariance = (1 - gain) * pp, (1 - gain) * pv, vv - speed_gain * pv
        self.t = max(sighting.t, self.t)
