"""A furnished room, seen by exact sensors and saved as recordings. Its true surface is the expected value."""

from itertools import groupby

import numpy as np
from format_samples import lines, placement, save_depth, saved
from scipy.spatial.transform import Rotation

# The inside of the first box, and three solid ones.
ROOM = np.array(
    [
        [[2, 1, 0], [11, 7.5, 3.2]],
        [[8, 5, 0], [8.7, 5.8, 3.2]],
        [[9.2, 1.8, 0], [10.3, 3, 1]],
        [[4.5, 6.3, 0], [6, 7.5, 1.9]],
    ]
)
EPOCH = 1_700_000_000
OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
"""From the optical frame to the body's."""
ROLLED = np.diag([1.0, -1, -1, 1])
CAMERA, SHAPE = (40.0, 42.0, 31.5, 22.0), (48, 64)
TIMES = np.arange(8) * 0.6


def body_at(time):
    """A flight whose speed and rate of turn vary, so that a wrong clock shows."""
    pose = np.eye(4)
    angles = [
        0.1 * np.sin(2 * time),
        0.12 * np.cos(1.5 * time),
        0.25 * time - 0.5 + 0.25 * np.sin(2.2 * time),
    ]
    pose[:3, :3] = Rotation.from_euler("xyz", angles).as_matrix()
    pose[:3, 3] = 3.5 + 0.6 * time + 0.2 * np.sin(2 * time), 3.6 + 0.6 * np.sin(1.3 * time), 1.2 + 0.08 * time
    return pose


def moved(points, pose):
    return points @ pose[:3, :3].T + pose[:3, 3]


def cast(pose, rays, boxes=ROOM):
    """How many times its own length each ray, (N, 3) in the sensor's frame, goes before it hits."""
    with np.errstate(divide="ignore", invalid="ignore"):
        planes = (boxes - pose[:3, 3])[:, :, None] / (rays @ pose[:3, :3].T)
    enter, leave = planes.min(axis=1).max(axis=2), planes.max(axis=1).min(axis=2)
    return np.vstack([leave[:1], np.where((enter < leave) & (enter > 0), enter, np.inf)[1:]]).min(axis=0)


def lidar(pose, rings=16, columns=90, spread_deg=30, boxes=ROOM):
    up, around = np.meshgrid(
        np.radians(spread_deg) * np.linspace(-1, 1, rings), np.arange(columns) * 2 * np.pi / columns
    )
    rays = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], axis=2).reshape(
        -1, 3
    )
    return rays * cast(pose, rays, boxes)[:, None]


def pixel_rays(camera=CAMERA):
    rows, columns = np.indices(SHAPE).reshape(2, -1)
    return np.column_stack(
        [(columns - camera[2]) / camera[0], (rows - camera[3]) / camera[1], np.ones(len(rows))]
    )


def depth(pose, rays=None, boxes=ROOM):
    """From the pose of the optical frame."""
    return cast(pose, pixel_rays() if rays is None else rays, boxes).reshape(SHAPE)


def surface_error(points, boxes=ROOM):
    outside = np.abs(points[:, None] - boxes.mean(axis=1)) - np.ptp(boxes, axis=1) / 2
    return np.abs(np.linalg.norm(outside.clip(0), axis=2) + outside.max(axis=2).clip(max=0)).min(axis=1)


def assert_true(recording, count=TIMES.size, tolerance=0.005):
    """Every point is on the room's surface, and every ray starts on the flight's path."""
    scans, path = list(recording), np.array([body_at(time)[:3, 3] for time in TIMES])
    assert len(scans) == len(recording) == count
    for scan in scans:
        assert len(scan.points) > 1000 and surface_error(scan.world_points).max() < tolerance
        assert np.linalg.norm(path - scan.origin, axis=1).min() < tolerance


def tum(poses, times=TIMES):
    return lines([f"{EPOCH + time:.6f}", *placement(pose)] for time, pose in zip(times, poses, strict=True))


def kitti(poses):
    return lines(pose[:3].ravel() for pose in poses)


def save_clouds(folder, clouds, poses=None, viewpoints=None):
    """`poses` is the text of the pose file."""
    for number, points in enumerate(clouds):
        x, y, z, *vector, w = placement(np.eye(4) if viewpoints is None else viewpoints[number])
        header = f"FIELDS x y z\nSIZE 8 8 8\nTYPE F F F\n{lines([[x, y, z, w, *vector]], 'VIEWPOINT ')}"
        saved(
            folder / f"{number:06d}.pcd",
            f"{header}POINTS {len(points)}\nDATA binary\n".encode() + points.tobytes(),
        )
    if poses is not None:
        saved(folder / "poses.txt", poses)
    return folder


def save_tum(folder, images, poses, scale=5000, camera=CAMERA, times=TIMES):
    for time, image in zip(times, images, strict=True):
        save_depth(folder / f"depth/{EPOCH + time:.6f}.png", np.round(image * scale).clip(0, 65535))
    saved(folder / "groundtruth.txt", poses)
    saved(folder / "intrinsics.txt", lines([camera]))
    return folder


def rvl(image):
    """A 16-bit image as compressed_depth_image_transport stores it, one number at a time."""
    numbers, previous = [], 0
    for is_reading, run in groupby(image.ravel().tolist(), bool):
        values = list(run)
        numbers += [0] * (is_reading and not numbers) + [len(values)]
        for value in values * is_reading:
            numbers.append(2 * (value - previous) if value >= previous else 2 * (previous - value) - 1)
            previous = value
    digits = [f"{number:o}"[::-1] for number in [*numbers, 0]]
    text = (
        "".join("".join(f"{int(digit) + 8:x}" for digit in each[:-1]) + each[-1] for each in digits) + "0" * 7
    )
    return np.array(
        [*image.shape[::-1], *(int(text[i : i + 8], 16) for i in range(0, len(text) - 7, 8))], "<u4"
    ).tobytes()
