"""Analytic scenes: a floor, a wall and capsules, whose places and velocities are known exactly."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from simharness.core.camera import intrinsics_from_fov, pixel_rays
from simharness.core.scan import Scan
from simharness.navigation.tracking import Tracker, warm_tracker
from simharness.sim.capsules import draw_capsules
from simharness.sim.config import SensorConfig
from simharness.sim.noise import corrupt
from simharness.sim.presets import SENSORS
from simharness.sim.sensor import OPTICAL_TO_BODY
from simharness.worlds.movers import gaps

CAMERA = replace(SENSORS["depth_noisy"], width=160, height=120, rate_hz=15)
BLIND_TO_SKY = replace(SENSORS["d435"], width=212, height=120, rate_hz=15)
LIDAR = replace(SENSORS["lidar"], width=360, height=48, fov_deg=66, range_noise=0.02)
SPARSE = SensorConfig(kind="lidar", width=360, height=16, fov_deg=32, max_range=15, rate_hz=10)
both = pytest.mark.parametrize("sensor", [CAMERA, LIDAR], ids=["camera", "lidar"])


def beams_of(sensor):
    """A level LiDAR's unit rays, (height, width, 3), from the top down and clockwise from behind."""
    up = np.radians(sensor.fov_deg) * (0.5 - (np.arange(sensor.height)[:, None] + 0.5) / sensor.height)
    around = 2 * np.pi * (0.5 - (np.arange(sensor.width) + 0.5) / sensor.width)
    parts = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def scan_of(sensor, capsules, t, eye=(0, 0, 1.2), yaw=0.0, wall=7.0, shaky=0.0):
    """The floor is at z = 0 and the wall at x = `wall`. `shaky` scales the error of the stated pose."""
    rng, pose = np.random.default_rng(round(t * 120)), np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_euler("z", yaw).as_matrix(), eye
    if sensor.kind == "depth":
        intrinsics = intrinsics_from_fov(sensor.width, sensor.height, sensor.fov_deg)
        pose, rays = pose @ OPTICAL_TO_BODY, pixel_rays(intrinsics, sensor.height, sensor.width)
    else:
        rays = beams_of(sensor)
    along = rays @ pose[:3, :3].T
    with np.errstate(divide="ignore"):
        planes = np.stack([-eye[2] / along[..., 2], (wall - eye[0]) / along[..., 0]])
    image = np.where((planes > 0) & (planes < sensor.max_range), planes, np.inf).min(axis=0).astype("f4")
    draw_capsules(image, rays, pose, np.array(capsules, float).reshape(-1, 5), 0.1, sensor.max_range)
    image = corrupt(image, sensor, rng)
    pose[:3, :3] = pose[:3, :3] @ Rotation.from_rotvec(rng.normal(0, 0.004 * shaky, 3)).as_matrix()
    pose[:3, 3] += rng.normal(0, 0.01 * shaky, 3) + 0.008 * shaky * eye[0]
    if sensor.kind == "depth":
        return Scan.from_depth(image, intrinsics, pose, sensor.max_range)
    hit = np.isfinite(image)
    return Scan.from_points(rays[hit] * image[hit, None], pose, rays[image == np.inf] * sensor.max_range)


def times(sensor, end, start=0.0):
    return np.arange(round(start * sensor.rate_hz), round(end * sensor.rate_hz) + 1) / sensor.rate_hz


def walker(x, y):
    return np.array([x, y, 0.9, 0.3, 1.2])


def watched(sensor, mover, end, **scene):
    tracker = Tracker()
    for t in times(sensor, end):
        tracker.observe(scan_of(sensor, mover(t), t, **scene), t)
    return tracker


@both
@pytest.mark.parametrize(
    ("start", "velocity"),
    [
        (walker(5, -1), (0, 1.2, 0)),
        (walker(5, 0), (-1, 0, 0)),
        (walker(3, 0), (1, 0, 0)),
        ((4.5, 1, 1.6, 0.2, 0), (0.5, -0.8, 0)),
        ((4, 0, 1.0, 0.35, 0), (0, 0, 1)),
    ],
    ids=["crossing", "coming", "leaving", "ball", "rising"],
)
def test_a_mover_is_confirmed_soon_and_measured(sensor, start, velocity):
    tracker, rate = Tracker(), np.array([*velocity, 0, 0])
    for t in times(sensor, 0.6):
        tracker.observe(scan_of(sensor, start + t * rate, t, eye=(t, 0, 1.2), yaw=0.5 * t), t)
    (track,) = tracker.tracks(t)
    assert np.linalg.norm(track.position - (start + t * rate)[:3]) < min(0.1, track.uncertainty)
    assert np.linalg.norm(track.velocity - velocity) < 0.3
    assert track.radius == pytest.approx(start[3], abs=0.06)
    assert track.height == pytest.approx(start[4], abs=0.25)
    assert track.t == t


@pytest.mark.parametrize("sensor", [BLIND_TO_SKY, SPARSE], ids=["blank sky", "sixteen beams"])
def test_a_ball_against_the_sky_is_found_by_poor_sensors(sensor):
    (track,) = watched(sensor, lambda t: (4, t, 1.7, 0.3, 0), 0.8, wall=99).tracks(0.8)
    assert track.velocity == pytest.approx([0, 1, 0], abs=0.3)


@both
def test_only_the_mover_leaves_the_scan(sensor):
    """It touches the floor, and passes 10 cm from the wall."""
    tracker = watched(sensor, lambda t: walker(3, t - 1), 1.0, wall=3.4)
    scan = scan_of(sensor, walker(3, 0.1), 1.1, wall=3.4)
    kept, whole = tracker.observe(scan, 1.1).world_points, scan.world_points
    off = [gaps(points, walker(3, 0.1)[None])[:, 0] for points in (kept, whole)]
    assert (off[1] < 0.03).sum() > 200 and (off[0] < 0.03).sum() < 0.02 * (off[1] < 0.03).sum()
    still = [
        ((points[:, 2] < 0.03) | (points[:, 0] > 3.36)) & (gap > 0.12) & (gap < 1)
        for points, gap in zip((kept, whole), off, strict=True)
    ]
    assert still[0].sum() >= 0.995 * still[1].sum() > 500


@both
def test_a_mover_is_tracked_through_a_turn_at_a_wall(sensor):
    tracker = Tracker()
    for t in times(sensor, 1.9):
        mover = walker(4.65 - abs(t - 1.4), 1 - abs(t - 1.4))
        tracker.observe(scan_of(sensor, mover, t, wall=5), t)
        if t > 0.6:
            (track,) = tracker.tracks(t)
            assert np.linalg.norm(track.position - mover[:3]) < 0.25
    assert track.velocity == pytest.approx([-1, -1, 0], abs=0.3)


@both
def test_one_that_stops_is_given_back_to_the_map(sensor):
    tracker = watched(sensor, lambda t: walker(4, min(t, 1)), 1.4)
    assert len(tracker.tracks(1.4)) == 1
    for t in times(sensor, 3, start=1.5):
        scan = scan_of(sensor, walker(4, 1), t)
        assert (tracker.observe(scan, t) is scan and not tracker.tracks(t)) or t < 2.35


def test_the_velocity_follows_a_sudden_turn_within_two_frames():
    (track,) = watched(LIDAR, lambda t: walker(6, 1.5 - 1.5 * abs(t - 1)), 1.2, wall=9).tracks(1.2)
    assert track.velocity == pytest.approx([0, -1.5, 0], abs=0.3)


def test_one_out_of_view_is_predicted_for_two_seconds():
    tracker = watched(CAMERA, lambda t: walker(4, t), 1.0)
    seen = tracker.tracks(1.0)[0]
    for t in times(CAMERA, 2.4, start=1.1):
        scan = scan_of(CAMERA, walker(4, t), t, yaw=np.pi)
        assert tracker.observe(scan, t) is scan
    (track,) = tracker.tracks(2.5)
    assert track.t == 1.0 and track.uncertainty > seen.uncertainty + 1
    assert track.position == pytest.approx(walker(4, 2.5)[:3], abs=0.3)
    assert not tracker.tracks(3.1)


@both
def test_a_fast_shaky_flight_past_posts_and_wires_finds_nothing(sensor):
    rng, tracker = np.random.default_rng(3), Tracker()
    x, y = rng.uniform(0, 25, 60), rng.uniform(0.7, 5, 60) * rng.choice([-1, 1], 60)
    posts = np.column_stack([x, y, np.ones(60), rng.uniform(0.1, 0.55, 60) ** 2, rng.uniform(0, 2, 60)])
    for t in times(sensor, 2.5):
        scan = scan_of(sensor, posts, t, (2 * t * t, 0, 1.2), 0.8 * np.sin(3 * t), wall=26, shaky=1)
        assert tracker.observe(scan, t) is scan and not tracker.tracks(t)


def test_a_rod_that_one_beam_sweeps_along_is_no_mover():
    """As the sensor rises, the place where a beam meets a sloping rod slides along it."""
    tracker, along = Tracker(), np.linspace(-3, 3, 150)
    rod = np.column_stack([np.full(150, 5.0), along, 1.5 + 0.03 * along, np.full(150, 0.02), np.zeros(150)])
    for t in times(SPARSE, 1.5):
        tracker.observe(scan_of(SPARSE, rod, t, eye=(0, 0, 1.2 + 0.03 * t)), t)
        assert not tracker.tracks(t)


def test_sensors_that_share_their_times_share_their_tracks():
    tracker = Tracker()
    for t in times(LIDAR, 1.0):
        movers = [walker(4, t), walker(-3, -t)]
        scans = [scan_of(CAMERA, movers, t), scan_of(CAMERA, movers, t, yaw=np.pi), scan_of(LIDAR, movers, t)]
        masked = [tracker.observe(scan, t, sensor) is not scan for sensor, scan in enumerate(scans)]
    assert all(masked)
    behind, ahead = sorted(tracker.tracks(t), key=lambda track: track.position[0])
    assert [*behind.velocity, *ahead.velocity] == pytest.approx([0, -1, 0, 0, 1, 0], abs=0.3)


def test_empty_and_tiny_scans_pass_through():
    warm_tracker()
    tracker, intrinsics = Tracker(), intrinsics_from_fov(640, 480, 60)
    images = np.ones((1, 1)), np.ones((12, 12)), np.full((30, 40), np.nan), np.full((30, 40), np.inf)
    scans = [Scan.from_depth(image, intrinsics, np.eye(4)) for image in images]
    scans += [Scan.from_points(points, np.eye(4)) for points in ([], [[0, 0, 1], [0, 0, -1], [-1, 0, 0]])]
    for t in (0, 0.2, 0.4):
        assert all(tracker.observe(scan, t, sensor) is scan for sensor, scan in enumerate(scans))


@pytest.mark.parametrize("step", [0.1, 0.0], ids=["running clock", "stopped clock"])
def test_memory_is_bounded(step):
    tracker, scan, used = Tracker(), scan_of(CAMERA, [], 0), []
    tracker.observe(scan, 0)
    tracemalloc.start()
    for frame in range(200):
        tracker.observe(scan, frame * step)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] < 1.2 * used[99] + 10_000
