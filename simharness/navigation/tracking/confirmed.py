"""A confirmed track: an obstacle's size, and a constant-velocity Kalman filter that allows for turns."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.tracking.detection import Detection, axis_length

PRIOR_SPEED_MPS = np.array([2.0, 2.0, 0.7])  # standard deviations; most things keep their height
PROCESS_NOISE = np.array([0.4, 0.4, 0.05])  # variance that a velocity gains in a second, in m²/s³
MANOEUVRE_SIGMAS = 3.0  # an innovation of this many standard deviations means that the obstacle has turned
# The speed is capped at SPEED_JUMP_MPS above its mean over SPEED_MEMORY_S: more comes from a wrong match.
SPEED_JUMP_MPS, SPEED_MEMORY_S = 0.6, 0.3
STILL_S, STILL_M = 1.0, 0.2
IN_VIEW_S, MEMORY_S = 0.25, 2.0


class ConfirmedTrack:
    """The estimate of one dynamic obstacle, as an upright capsule.

    Args:
        recent: The detections that confirmed it, oldest first.

    Attributes:
        t: The time of its last detection, in seconds.
        position: The capsule's centre at that time, (3,) in metres in the world frame.
        velocity: Its velocity, (3,) in m/s.
    """

    def __init__(self, recent: list[Detection]) -> None:
        self._half_extents, self._measured = [0.0, 0.0], [False, False]
        for detection in recent:
            self._resize(detection)
        self.t = recent[0].t
        self.position, variance = recent[0].centre(self._half_extents)
        self.velocity = np.zeros(3)
        self._covariance = variance, np.zeros(3), PRIOR_SPEED_MPS**2
        """For each axis: the position's variance, the cross-covariance, and the velocity's variance."""
        for detection in recent[1:]:
            self._filter(detection)
        self._usual_speed = self._speed()
        self._moved_to, self._moved_at = self.position, self.t
        self._solid_at = self._motion_seen_at = self.t

    @property
    def radius(self) -> float:
        """The capsule's radius, in metres."""
        return self._half_extents[0]

    @property
    def height(self) -> float:
        """The length of the capsule's axis, in metres."""
        return axis_length(self._half_extents)

    def position_at(self, t: float) -> Array:
        """Return the centre that is predicted for `t` seconds, (3,) in metres."""
        return self.position + (t - self.t) * self.velocity

    def uncertainty_at(self, t: float) -> float:
        """Return how far off the prediction for `t` seconds may be, in metres.

        It grows by the distance covered since the last detection, which is the error if the obstacle turned
        round halfway.
        """
        return 0.03 + 3 * math.sqrt(self._covariance[0].max()) + abs(t - self.t) * self._speed()

    def has_expired(self, t: float) -> bool:
        """Return whether by `t` seconds the obstacle has been lost, or has been seen to stand still."""
        return t - self.t > MEMORY_S or self.t - min(self._moved_at, self._motion_seen_at) > STILL_S

    def association_cost(self, detection: Detection) -> float:
        """Return the cost of matching `detection` to this track. A match is possible if that is below 1.

        Once the obstacle has left the view, only a solid detection that shows motion can match it.
        """
        if not (detection.solid and detection.shows_motion) and detection.t - self._solid_at > IN_VIEW_S:
            return math.inf
        if not detection.shows_motion and self._is_smaller_than(detection):
            return math.inf
        x, y, z = (detection.middle - self.position_at(detection.t)).tolist()
        off = math.hypot(x, y, max(abs(z) - self.height / 2, 0))
        turned = min(2 * self._speed() * abs(detection.t - self.t), 1.5)
        return off / (self.radius + 0.1 + detection.cell_m + turned)

    def update(self, detection: Detection) -> None:
        """Correct the size, position and velocity with `detection`."""
        share = min(max(detection.t - self.t, 0.0) / SPEED_MEMORY_S, 0.5)
        self._resize(detection)
        self._filter(detection)
        self.velocity *= min((self._usual_speed + SPEED_JUMP_MPS) / self._speed(), 1.0)
        self._usual_speed += share * (self._speed() - self._usual_speed)
        if detection.solid:
            self._solid_at = self.t
        if detection.shows_motion:
            self._motion_seen_at = self.t
        if math.dist(self.position, self._moved_to) > STILL_M:
            self._moved_to, self._moved_at = self.position, self.t

    def _is_smaller_than(self, detection: Detection) -> bool:
        pairs = zip(detection.half_extents, self._half_extents, strict=True)
        return any(seen > 1.3 * half + detection.cell_m for seen, half in pairs)

    def _speed(self) -> float:
        """Return the estimated speed, but at least 0.5 m/s."""
        return max(math.hypot(*self.velocity.tolist()), 0.5)

    def _resize(self, detection: Detection) -> None:
        """Update the size. An object that is partly occluded is at least as large as it looks."""
        for axis, half in enumerate(detection.half_extents):
            whole = detection.solid and all(detection.clear[axis])
            if half > self._half_extents[axis]:
                self._half_extents[axis] += (0.2 if self._measured[axis] else 1.0) * (
                    half - self._half_extents[axis]
                )
            elif whole:
                self._half_extents[axis] += 0.1 * (half - self._half_extents[axis])
            self._measured[axis] |= whole

    def _filter(self, detection: Detection) -> None:
        """Make one Kalman prediction and correction on each axis."""
        (centre, variance), dt = detection.centre(self._half_extents), max(detection.t - self.t, 0.0)
        pp, pv, vv = self._covariance
        pp, pv = (
            pp + dt * (2 * pv + dt * (vv + dt * PROCESS_NOISE / 3)),
            pv + dt * (vv + dt * PROCESS_NOISE / 2),
        )
        vv = vv + dt * PROCESS_NOISE
        predicted = self.position + dt * self.velocity
        innovation = centre - predicted
        if (innovation**2 / (pp + variance))[:2].sum() > MANOEUVRE_SIGMAS**2:
            turn, since = np.array([1.0, 1.0, 0.0]) * max(self._speed(), 1.0) ** 2, max(dt, 0.1)
            pp, pv, vv = pp + turn * since**2, pv + turn * since, vv + turn
        gain, speed_gain = pp / (pp + variance), pv / (pp + variance)
        self.position, self.velocity = predicted + gain * innovation, self.velocity + speed_gain * innovation
        self._covariance = (1 - gain) * pp, (1 - gain) * pv, vv - speed_gain * pv
        self.t = max(detection.t, self.t)
