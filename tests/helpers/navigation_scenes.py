"""A Navigator among boxes, with sensors and a vehicle that do not use the simulator."""

import math
import time

import numpy as np

from simharness import Scan
from simharness.core.seen import SeenSpace
from simharness.navigation import Navigator
from simharness.navigation.monitor import Monitor

BOUNDS = [[0, -3, 0.4], [9, 3, 2.6]]
START, GOAL = np.array([1.0, 0, 1.5]), np.array([8.0, 0, 1.5])
PILLAR = np.array([[4.0, -0.8, -1], [4.8, 0.8, 4]])


def cast(origin, rays, boxes):
    """How many ray lengths away the nearest box is; inf for none."""
    nearest = np.full(rays.shape[:-1], np.inf)
    for box in boxes:
        faces = np.stack([(corner - origin) / (rays + 1e-12) for corner in box])
        enters, leaves = faces.min(axis=0).max(axis=-1), faces.max(axis=0).min(axis=-1)
        nearest = np.minimum(nearest, np.where((enters > 0) & (enters < leaves), enters, np.inf))
    return nearest


def camera(boxes=(PILLAR,), dark=(), fov_deg=87, width=64, height=48):
    """The `dark` boxes read 0."""
    focal = width / 2 / math.tan(math.radians(fov_deg / 2))
    intrinsics = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
    pixels = np.stack([*np.meshgrid(range(width), range(height)), np.ones((height, width))], -1)
    rays = pixels @ np.linalg.inv(intrinsics).T

    def sense(position, yaw):
        cos, sin, pose = math.cos(yaw), math.sin(yaw), np.eye(4)
        pose[:3] = np.column_stack([[sin, -cos, 0], [0, 0, -1], [cos, sin, 0], position])
        depth, unread = (cast(position, rays @ pose[:3, :3].T, each) for each in (boxes, dark))
        return Scan.from_depth(np.where(unread < depth, 0, depth), intrinsics, pose, 6.0)

    return sense


def lidar(boxes=(PILLAR,), fov_deg=30, rows=16, columns=360):
    azimuth, up = np.meshgrid(
        (np.arange(columns) + 0.3) * math.tau / columns, np.radians(np.linspace(-0.5, 0.5, rows) * fov_deg)
    )
    rays = np.stack([np.cos(azimuth) * np.cos(up), np.sin(azimuth) * np.cos(up), np.sin(up)], -1).reshape(
        -1, 3
    )

    def sense(position, yaw):
        pose, ranges = np.eye(4), cast(position, rays, boxes)
        pose[:3, 3], hit = position, ranges < 6
        return Scan.from_points(rays[hit] * ranges[hit, None], pose, rays[~hit] * 6)

    return sense


class Log(Monitor):
    """Once it `is_slow`, each replan is held back for `charged_s`."""

    def __init__(self, charged_s=0.0):
        self.charged_s, self.is_slow, self.verdicts = charged_s, False, []
        self.motions = []
        self.emergencies = self.lates = self.looks = 0

    def seconds_charged(self):
        return self.charged_s * self.is_slow

    def judged(self, tick, is_safe):
        self.verdicts.append(is_safe)

    def committed(self, motion, tick):
        self.motions.append(motion)

    def emergency(self, tick):
        self.emergencies += 1

    def late(self):
        self.lates += 1

    def looked(self):
        self.looks += 1


class Flight:
    """A vehicle that is always where it was last told to be."""

    error = np.zeros(3)
    """The offset of the position that it reports from its setpoint, in metres."""

    def __init__(
        self, sense=None, mapper="octomap", goal=GOAL, t=0.0, velocity=(0, 0, 0), bounds=BOUNDS, **options
    ):
        self.navigator = Navigator(bounds, mapper, **options)
        self.navigator.set_goal(goal)
        self.sense, self.t, self.next_frame = sense or camera(), t, t
        self.state = START, np.array(velocity, float), 0.0
        self.times, self.setpoints, self.scans = [], [], []
        self.bounds = np.array(bounds, float)

    def step(self, seconds=0.02):
        if self.sense and self.t >= self.next_frame:
            self.scans.append(self.sense(self.state[0], self.state[2]))
            self.navigator.observe(self.scans[-1], self.t)
            self.next_frame = self.t + 0.055
        setpoint = self.navigator.update(
            self.t, self.state[0] + self.error * bool(self.times), *self.state[1:]
        )
        self.times.append(self.t)
        self.setpoints.append(setpoint)
        self.state, self.t = (setpoint.position, setpoint.velocity, setpoint.yaw), self.t + seconds

    def run(self, seconds=40, until=None, step=lambda: 0.02, sleep=0):
        until = until or (lambda: self.navigator.status in ("arrived", "no_path"))
        end = self.t + seconds
        while self.t < end:
            self.step(step())
            if until():
                break
            time.sleep(sleep)
        return self.navigator.status

    def coast(self, seconds):
        return self.run(seconds, until=lambda: False)

    def speed_up(self, speed=1.5, **options):
        self.run(until=lambda: self.speed > speed, **options)
        assert self.speed > speed

    @property
    def speed(self):
        return np.linalg.norm(self.state[1])

    def column(self, name):
        return np.array([getattr(setpoint, name) for setpoint in self.setpoints])

    def gap(self, box=PILLAR):
        track = self.column("position")
        return np.linalg.norm(track - np.clip(track, *box), axis=1).min()

    def stayed_in_observed_space(self):
        """Whether every setpoint over 0.5 m from the start lies in space that some scan saw to be free."""
        seen, track = SeenSpace(self.bounds + np.array([[-1], [1]])), self.column("position")
        for scan in self.scans:
            seen.integrate(scan)
        away = track[np.linalg.norm(track - track[0], axis=1) > 0.5]
        assert len(away), "it never left its start"
        return seen.contains(away).all()

    def assert_smooth(self, v_max=4.0, a_max=6.0):
        """No jump: the setpoints move as their own velocities say, within the limits."""
        steps, velocity = np.diff(self.times)[:, None], self.column("velocity")
        drift = np.diff(self.column("position"), axis=0) - steps * (velocity[1:] + velocity[:-1]) / 2
        assert np.abs(drift).max() < 1e-3
        assert np.linalg.norm(velocity, axis=1).max() <= 1.01 * v_max
        assert np.linalg.norm(np.diff(velocity, axis=0) / steps, axis=1).max() <= 1.02 * a_max
        assert (np.abs(np.diff(self.column("yaw"))) <= 2.5 * steps[:, 0] + 1e-3).all()


def box(x, y, z=(-1, 4)):
    return np.array([x, y, z], float).T


def room(length=9.0, half_width=3.0, height=3.0):
    """Its floor, ceiling and walls."""
    inside, walls = box((0, length), (-half_width, half_width), (0, height)), []
    for axis in range(3):
        for side, outwards in enumerate((-1, 1)):
            walls.append(wall := inside + np.array([[-1], [1]]))
            wall[:, axis] = np.sort(inside[side, axis] + np.array([0, outwards]))
    return inside, walls


class Robot(Flight):
    """It lags its setpoint, and its estimate is `frame` times the truth. `boxes` may be changed in flight."""

    def __init__(self, boxes, start=START, width=64, spoil=None, **options):
        self.boxes, self.dark, self.frame, self.spoil = (
            list(boxes),
            [],
            np.eye(4),
            spoil or (lambda depth: depth),
        )
        super().__init__(self.capture, **options)
        self.camera = camera(self.boxes, self.dark, width=width, height=width * 3 // 4)
        self.state, self.acceleration = (np.array(start, float), np.zeros(3), 0.0), np.zeros(3)
        self.past, self.image_lag_steps, self.least_gap = [], 0, math.inf

    def capture(self, position, yaw):
        now, then = self.camera(position, yaw), (self.past or [self.state])[-self.image_lag_steps :][0]
        depth = self.camera(then[0], then[2]).depth if self.image_lag_steps else now.depth
        return Scan.from_depth(self.spoil(depth), now.intrinsics, self.frame @ now.pose, 6.0)

    def step(self, seconds=0.02):
        (position, velocity, yaw), rotation = self.state, self.frame[:3, :3]
        estimate, turn = rotation @ position + self.frame[:3, 3], math.atan2(rotation[1, 0], rotation[0, 0])
        if self.t >= self.next_frame - 1e-9:
            self.navigator.observe(self.sense(position, yaw), self.t)
            self.next_frame = self.t + 0.1
        self.setpoints.append(to := self.navigator.update(self.t, estimate, rotation @ velocity, yaw + turn))
        self.times.append(self.t)
        wanted = to.acceleration + 10 * (to.position - estimate) + 6 * (to.velocity - rotation @ velocity)
        self.acceleration += (wanted @ rotation - self.acceleration) * seconds / 0.05
        velocity = velocity + seconds * self.acceleration
        self.past.append(self.state)
        self.state, self.t = (
            (position + seconds * velocity, velocity, yaw + (to.yaw - turn - yaw) / 4),
            self.t + seconds,
        )
        gaps = [math.dist(position, np.clip(position, *each)) for each in self.boxes + self.dark]
        self.least_gap = min(self.least_gap, *gaps, math.inf)

    def settle(self, seconds=40):
        """Until it has arrived or given up, and has come to rest."""
        return self.run(seconds, lambda: self.navigator.status in ("arrived", "no_path") and self.speed < 0.1)
