"""Checks on the inputs. They notice frames that stop, freeze or disagree, and jumps of the state estimate.

The map stays in the coordinate frame in which the flight began. When the estimate jumps, only the
`Correction` from that frame to the caller's changes, so the map, the goal and the vehicle all stay where they
truly are.
"""

import math
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.setpoint import Setpoint
from simharness.core.view import View, view_of
from simharness.mappers.denoise import denoise
from simharness.navigation.belief.field_of_view import depths_in
from simharness.navigation.belief.filters import thinned
from simharness.navigation.config import CELL_M, Config

SAMPLES = 750  # about this many of a frame's rays are compared with another frame
LAGS_S = -0.1, -0.05, 0.05, 0.1, 0.15, 0.2, 0.3  # the lags of an image behind its pose that are tried
MOST_SENSORS = 8
OBJECT_M = 1.0  # from the middle of a moving obstacle to its sides, in either of two frames
# Unnamed frames are from one sensor if their orientations differ by this angle, plus this rate in rad/s.
SAME_SENSOR_RAD, TILT_RATE = 0.3, 3.0


class Correction(NamedTuple):
    """The rigid transform from the map's coordinate frame to the caller's."""

    transform: Array
    """The transform as a 4×4 matrix."""
    yaw: float = 0.0
    """Its rotation about Z, in radians. It is never wrapped."""

    def then(self, change: Array) -> "Correction":
        """Return the correction after the caller's frame has moved by the 4×4 transform `change`."""
        return Correction(change @ self.transform, self.yaw + math.atan2(change[1, 0], change[0, 0]))

    def point_in_map(self, point: Array) -> Array:
        """Return a (..., 3) `point` of the caller's frame in the map's frame."""
        return np.asarray((point - self.transform[:3, 3]) @ self.transform[:3, :3])

    def scan_in_map(self, scan: Scan) -> Scan:
        """Return a `scan` that is posed in the caller's frame with its pose in the map's frame."""
        return scan if self is UNCORRECTED else replace(scan, pose=np.linalg.inv(self.transform) @ scan.pose)

    def setpoint(self, row: Array, yaw: float, yaw_rate: float) -> Setpoint:
        """Return a setpoint in the caller's frame.

        Args:
            row: Position, velocity, acceleration and jerk in the map's frame, (12,).
            yaw: The heading in the map's frame, in radians.
            yaw_rate: Its rate, in rad/s.
        """
        position, velocity, acceleration, jerk = row.reshape(4, 3) @ self.transform[:3, :3].T
        return Setpoint(
            position + self.transform[:3, 3], velocity, acceleration, yaw + self.yaw, jerk, yaw_rate
        )


UNCORRECTED = Correction(np.eye(4))


class _Keyframe(NamedTuple):
    t: float
    view: View
    points: Array
    """A sample of the frame's returns, (N, 3)."""
    rays: float
    """The number of rays, with or without a return, that the sample stands for."""

    @classmethod
    def of(cls, scan: Scan, t: float) -> "_Keyframe":
        sample = thinned(scan, SAMPLES)
        if sample.depth is None:
            rays = max(len(sample.points) * (1 + len(scan.misses) / max(len(scan.points), 1)), SAMPLES / 2)
        else:
            rays = sample.depth.size
        return cls(t, view_of(scan, np.zeros(3), 1.0), sample.world_points, rays)


@dataclass
class _Sensor:
    scan: Scan
    """The newest scan, as it was given. `t` is when it was taken."""
    t: float
    first_of_image: Scan
    """The first scan that held the newest image, in the map's frame."""
    first_t: float = -math.inf
    """When that scan was taken."""
    is_frozen: bool = False
    lever_arm: Array | None = None
    """The offset from the vehicle to the sensor at the last frame, (3,) in metres."""
    keyframes: deque[_Keyframe] = field(default_factory=lambda: deque(maxlen=4))
    poses: deque[tuple[float, Array]] = field(default_factory=lambda: deque(maxlen=64))
    strikes: float = 0.0
    """A decaying count of the comparisons in which its frames disagreed."""
    unexplained: Array = field(default_factory=lambda: np.zeros(len(LAGS_S)))
    """How much of that disagreement each of `LAGS_S` would leave unexplained."""


class Health:
    """Watches every state estimate and every frame, in the caller's thread.

    Args:
        config: The navigator's options and tuning.

    Attributes:
        correction: The transform from the map's frame to the caller's.
        jumps: How often the estimate has been found to have jumped.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._sensors: dict[Hashable, _Sensor] = {}
        self._state: tuple[float, Array, Array, float] | None = None
        self._newest_frame_t = self._jumped_t = -math.inf
        self._unnamed = 0
        self._disagreement = ""
        self.correction = UNCORRECTED
        self.candidates: list[Correction] = []
        """After a step of the estimate, the corrections that could explain it, until a frame decides."""
        self.jumps = 0
        self.is_repeating = False
        """Whether the newest image is an earlier one, though the vehicle has moved."""

    def state(self, t: float, position: Array, velocity: Array, yaw: float) -> tuple[Array, Array, float]:
        """Take in a state estimate in the caller's frame, and look for a jump since the last one.

        Args:
            t: Its time, in seconds.
            position: The position, (3,) in metres.
            velocity: The velocity, (3,) in m/s.
            yaw: The heading, in radians.

        Returns:
            The position, velocity and yaw in the map's frame.
        """
        last, self._state = self._state, (t, position, velocity, yaw)
        if last is None:
            self._newest_frame_t = (
                t if abs(self._newest_frame_t - t) > self._config.frame_timeout else self._newest_frame_t
            )
        elif changes := self._steps_since(*last):
            self.candidates, self._jumped_t = [self.correction, *map(self.correction.then, changes)], t
            # Until a frame decides, a shift is believed, unless the vehicle has more likely been carried off.
            # A turn is not, since yaw also flips when a vehicle pitches steeply.
            if self._config.jump_m < math.dist(changes[0][:3, 3], np.zeros(3)) <= self._config.max_error:
                self.correction = self.candidates[1]
        # A frame stamped in the future does not put off the timeout.
        self._newest_frame_t, correction = (
            min(self._newest_frame_t, t),
            self.correction,
        )
        return (
            correction.point_in_map(position),
            velocity @ correction.transform[:3, :3],
            yaw - correction.yaw,
        )

    def relocalize(self, change: Array) -> None:
        """Note that the caller's frame has moved by the 4×4 transform `change`, which is then no jump."""
        self.correction, self.candidates = self.correction.then(change), []
        if self._state is not None:
            t, position, velocity, yaw = self._state
            turn, rotation = math.atan2(change[1, 0], change[0, 0]), change[:3, :3]
            self._state = t, rotation @ position + change[:3, 3], rotation @ velocity, yaw + turn

    def frame(self, scan: Scan, t: float) -> tuple[Scan, Hashable] | None:
        """Check a `scan` that was taken at `t` seconds.

        Returns:
            The scan in the map's frame, and a key for its sensor. The result is None if the scan must not be
            mapped, because its image is frozen or its pose may lie on either side of a jump.
        """
        key, mapped = self._identify(scan, t), self.correction.scan_in_map(scan)
        sensor = self._sensors.setdefault(key, _Sensor(scan, -math.inf, mapped))
        is_repeat, sensor.scan, sensor.t = _is_same_image(scan, sensor.scan), scan, t
        if t < self._jumped_t or self._has_jumped(sensor):
            return None  # it is not known on which side of the jump its pose lies
        if self.candidates:
            mapped = self._decide(sensor).scan_in_map(scan)
        if self._is_frozen(sensor, mapped, is_repeat):
            return None
        self._compare(sensor, mapped)
        self._newest_frame_t = max(self._newest_frame_t, t)
        return mapped, key

    def fault(self, t: float) -> tuple[str, str] | None:
        """Return a reason and a message if the frames are not fit to fly on at `t` seconds, or else None."""
        if self._disagreement:
            return "bad_frames", self._disagreement
        if self._sensors and all(self._has_stopped(sensor) for sensor in self._sensors.values()):
            return "no_frames", "the sensor repeats one image while the vehicle moves: its driver has frozen"
        if t - self._newest_frame_t > self._config.frame_timeout:
            return "no_frames", f"there is no frame from the last {t - self._newest_frame_t:.1f} s"
        return None

    def clear_disagreement(self) -> None:
        """Clear the fault `bad_frames`, to give frames that have disagreed another chance."""
        self._disagreement = ""

    def _steps_since(self, t: float, position: Array, velocity: Array, yaw: float) -> list[Array]:
        """If no motion explains the newest state, return the 4×4 changes of frame that might explain it."""
        assert self._state is not None
        config, (now, new_position, new_velocity, new_yaw) = self._config, self._state
        dt, mean = now - t, (velocity + new_velocity) / 2
        step, turn = new_position - position - dt * mean, math.remainder(new_yaw - yaw, math.tau)
        staleness = min(max(step @ mean / (mean @ mean + 1e-9), -config.state_age_s), config.state_age_s)
        has_shifted = math.dist(step, staleness * mean) > config.jump_m + config.a_emergency * dt**2
        has_turned = abs(turn) > config.jump_rad + 2 * config.yaw_rate_max * dt
        changes = []
        for angle in [0.0] * (has_shifted or has_turned) + [turn] * has_turned:
            changes.append(change := np.eye(4))
            change[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
            change[:3, 3] = new_position - change[:3, :3] @ (new_position - step * has_shifted)
        return changes

    def _decide(self, sensor: _Sensor) -> Correction:
        """Adopt a candidate correction if the sensor's new frame then matches its last clearly better."""
        candidates, self.candidates = self.candidates, []
        if sensor.keyframes:
            view, matched = sensor.keyframes[-1].view, []
            for one in (self.correction, *candidates):
                frame = _Keyframe.of(one.scan_in_map(sensor.scan), 0)
                own, free = depths_in(view, frame.points, 0)
                is_matched = (free > 0) & (np.abs(free - own) < self._config.depth_error(own))
                matched.append(is_matched.sum() / frame.rays)
            if max(matched) > matched[0] + self._config.disagreement_share:
                self.correction = candidates[int(np.argmax(matched)) - 1]
        self.jumps += self.correction is not candidates[0]
        return self.correction

    def _identify(self, scan: Scan, t: float) -> Hashable:
        """Return the key of a scan's sensor.

        An unnamed scan goes to the sensor with the same image size that last pointed most nearly the same
        way.
        """
        self._sensors = {
            key: one for key, one in self._sensors.items() if abs(t - one.t) <= self._config.memory_s
        }
        if scan.sensor is not None:
            return scan.sensor
        angles = {
            key: math.acos(min(max(((scan.pose[:3, :3] * one.scan.pose[:3, :3]).sum() - 1) / 2, -1), 1))
            for key, one in self._sensors.items()
            if one.scan.sensor is None and one.t < t and _format(one.scan) == _format(scan)
        }
        if angles:
            key = min(angles, key=angles.__getitem__)
            if angles[key] <= SAME_SENSOR_RAD + TILT_RATE * (t - self._sensors[key].t) or self.candidates:
                return key
        if len(self._sensors) >= MOST_SENSORS:  # or a clock that has stopped would add one with each frame
            return next(reversed(self._sensors))
        self._unnamed += 1
        return None, self._unnamed

    def _has_jumped(self, sensor: _Sensor) -> bool:
        """Return whether a frame newer than the last state shows a jump that no state has shown yet."""
        if self._state is None or not 0 <= (ahead := sensor.t - self._state[0]) <= self._config.state_age_s:
            return False
        last, lever_arm = sensor.lever_arm, sensor.scan.origin - self._state[1] - ahead * self._state[2]
        has_jumped = last is not None and math.dist(last, lever_arm) > self._config.jump_m
        sensor.lever_arm = None if has_jumped else lever_arm
        return has_jumped

    def _is_frozen(self, sensor: _Sensor, scan: Scan, is_repeat: bool) -> bool:
        """Return whether the sensor repeats an image that should have changed.

        A noise-free image of flat ground, a corridor or the sky can truly repeat, but a noisy one cannot.
        """
        if not is_repeat or sensor.first_t == -math.inf:
            sensor.first_of_image, sensor.first_t = scan, sensor.t
        first = sensor.first_of_image
        has_moved = np.abs(scan.pose - first.pose).max() > CELL_M
        sensor.is_frozen &= is_repeat
        if has_moved and not sensor.is_frozen:
            shares = self._shares(_Keyframe.of(first, 0), _Keyframe.of(scan, 0))
            sensor.is_frozen = max(shares) > self._config.disagreement_share / 3 or denoise(scan)[1] > 0
        self.is_repeating = math.dist(scan.origin, first.origin) > CELL_M and not sensor.is_frozen
        return sensor.is_frozen

    def _has_stopped(self, sensor: _Sensor) -> bool:
        """Return whether the sensor has stayed frozen. Sending each image twice does not count."""
        return sensor.is_frozen and sensor.t - sensor.first_t > self._config.disagreement_s / 2

    def _compare(self, sensor: _Sensor, scan: Scan) -> None:
        """Compare the scan with an earlier keyframe, and count a strike if the two disagree.

        Dynamic obstacles make frames disagree too, so a disagreement counts only if it is gross, or if a lag
        between images and poses explains it.
        """
        config, kept, period = self._config, sensor.keyframes, self._config.disagreement_s / 3
        sensor.poses.append((sensor.t, scan.pose))
        if kept and sensor.t - kept[-1].t < 0.99 * period:
            return
        kept.append(_Keyframe.of(scan, sensor.t))
        first, last = kept[0], kept[-1]
        shares, strike, cause = self._shares(first, last), 0.0, ""
        is_large = max(shares) > config.disagreement_share and min(shares) > config.disagreement_share / 5
        if is_large and not self._is_one_object(first, last):
            left = np.array([sum(self._shares(first, last, _lagged(sensor, lag))) for lag in LAGS_S])
            if left.min() < sum(shares) / 4:
                sensor.unexplained = left + sensor.unexplained * (sensor.strikes > 0.5)
                lag = LAGS_S[sensor.unexplained.argmin()]
                side = "older" if lag > 0 else "newer"
                strike, cause = 1.0, f"each image seems about {abs(lag):g} s {side} than its pose"
            elif min(self._shares(first, last, beyond=config.back_off_m)) > 3 * config.disagreement_share:
                strike, cause = 0.5, "check the sensor's mounting and calibration, and the estimate"
        sensor.strikes = sensor.strikes * math.exp(-period / config.memory_s * (not strike)) + strike
        if sensor.strikes > config.strikes_count:
            sensor.strikes, self._disagreement = 0.0, f"frames disagree with one another: {cause}"

    def _shares(
        self, first: _Keyframe, second: _Keyframe, move: Array = UNCORRECTED.transform, beyond: float = 0.0
    ) -> list[float]:
        """Return the share of each keyframe's rays that end where the other saw free space.

        `second` is first moved by the transform `move`. Only returns that are more than `beyond` metres from
        the other sensor count, since one person can fill a near view.
        """
        through = self._seen_through(first, second, move, beyond)
        return [len(points) / one.rays for points, one in zip(through, (first, second), strict=True)]

    def _is_one_object(self, first: _Keyframe, second: _Keyframe) -> bool:
        """Return whether nearly all that disagrees could be one dynamic obstacle, which can mimic a lag."""
        points = np.vstack(self._seen_through(first, second, UNCORRECTED.transform, 0.0))[:, :2]
        apart = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        return bool(np.quantile(apart, 0.95) < OBJECT_M)

    def _seen_through(self, first: _Keyframe, second: _Keyframe, move: Array, beyond: float) -> list[Array]:
        found = []
        for one, pose, view in ((first, np.linalg.inv(move), second.view), (second, move, first.view)):
            spread = max(round(view.fx * math.radians(1)), 1)
            own, free = depths_in(view, one.points @ pose[:3, :3].T + pose[:3, 3], spread)
            is_through = (free > 0) & (own > beyond) & (free > own + self._config.depth_error(own))
            found.append(one.points[is_through])
        return found


def _lagged(sensor: _Sensor, lag: float) -> Array:
    """Return how the newest keyframe moves against the oldest, 4×4, if both are `lag` seconds older."""
    times, poses = (np.array(column) for column in zip(*sensor.poses, strict=True))
    moves = []
    for keyframe in (sensor.keyframes[0], sensor.keyframes[-1]):
        at = np.array([max(keyframe.t - lag, times[0]), keyframe.t])
        after = np.clip(np.searchsorted(times, at), 1, len(times) - 1)
        shares = (at - times[after - 1]) / np.maximum(times[after] - times[after - 1], 1e-9)
        earlier, given = poses[after - 1] + shares[:, None, None] * (poses[after] - poses[after - 1])
        moves.append(earlier @ np.linalg.pinv(given))
    return np.asarray(np.linalg.pinv(moves[0]) @ moves[1])


def _is_same_image(scan: Scan, other: Scan) -> bool:
    new, old = (one.points if one.depth is None else one.depth for one in (scan, other))
    return new.shape == old.shape and new.tobytes() == old.tobytes()


def _format(scan: Scan) -> tuple[int, ...]:
    return () if scan.depth is None else scan.depth.shape
