"""Scans as a folder in the layout of a public data set, which other mappers have a reader for."""

import io
import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.geometry.ply import write_ply

Rates = float | Sequence[float]
"""The frame rate in hertz: one number, or one for each sensor of a rig."""

_LARGEST = 65534  # of a 16-bit image; readers take one more for no reading
_OPTICAL_TO_BODY = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


class _Camera(NamedTuple):
    """A data set's own camera, which some of its readers assume whatever the folder says."""

    name: str
    scale: float
    width: int
    height: int
    focal: float


_REPLICA = _Camera("Replica", 6553.5, 1200, 680, 600.0)
_TUM = _Camera("TUM RGB-D", 5000.0, 640, 480, 525.0)


def as_cloud(scan: Scan) -> Scan:
    """Return a depth `scan` as a point cloud in a frame with X forward and Z up. A cloud is unchanged."""
    if scan.depth is None:
        return scan
    turn = _OPTICAL_TO_BODY[:3, :3].T
    cloud = Scan.from_points(
        scan.points @ turn, scan.pose @ _OPTICAL_TO_BODY.T, scan.misses @ turn, scan.sensor
    )
    return replace(cloud, time=scan.time)


def timed(scans: Iterable[Scan], rate_hz: Rates) -> Iterator[tuple[float, Scan]]:
    """Yield each of `scans` after its time in seconds. Those with none are spaced at `rate_hz`, by sensor."""
    rates, counts = np.atleast_1d(rate_hz).tolist(), Counter[int]()
    for scan in scans:
        sensor = scan.sensor if isinstance(scan.sensor, int) and 0 <= scan.sensor < len(rates) else 0
        yield counts[sensor] / rates[sensor] if scan.time is None else scan.time, scan
        counts[sensor] += 1


def pose_numbers(pose: Array) -> Array:
    """Return the 4×4 `pose` as x, y, z, qx, qy, qz, qw."""
    from scipy.spatial.transform import Rotation

    return np.concatenate([pose[:3, 3], Rotation.from_matrix(pose[:3, :3]).as_quat()])


def write_kitti(folder: Path, clouds: Iterable[Scan], rate_hz: Rates) -> list[str]:
    """Write `clouds` to `folder` as one sequence of KITTI odometry, and return no notes.

    The calibration is the identity, so the poses are the LiDAR's. `rate_hz` times the clouds that have no
    time.
    """
    (folder / "velodyne").mkdir()
    poses, times = [], []
    for index, (time, scan) in enumerate(timed(clouds, rate_hz)):
        times.append(f"{time:.6f}")
        rows = np.zeros((max(len(scan.points), 1), 4), "<f4")  # an empty file would read as a broken one
        rows[: len(scan.points), :3] = scan.points
        rows.tofile(folder / "velodyne" / f"{index:06d}.bin")
        poses.append(_line(scan.pose[:3]))
    _write_lines(folder / "poses.txt", poses)
    _write_lines(folder / "times.txt", times)
    _write_lines(
        folder / "calib.txt", (f"{key}: {_line(np.eye(4)[:3])}" for key in ("P0", "P1", "P2", "P3", "Tr"))
    )
    return []


def write_newer_college(folder: Path, clouds: Iterable[Scan], rate_hz: Rates) -> list[str]:
    """Write `clouds` to `folder` as OREN's authors publish Newer College, and return no notes.

    Their LiDAR loader reads this layout. `rate_hz` times the clouds that have no time.
    """
    poses, times = [], []
    for index, (time, scan) in enumerate(timed(clouds, rate_hz)):
        (folder / "ply").mkdir(exist_ok=True)
        write_ply(folder / "ply" / f"{index:04d}.ply", scan.points if len(scan.points) else np.zeros((1, 3)))
        poses.append(_line(scan.pose))
        times.append(f"{time:.6f}")
    _write_lines(folder / "traj.txt", poses)
    _write_lines(folder / "times.txt", times)
    return []


def write_replica(folder: Path, scans: Iterable[Scan], rate_hz: Rates) -> list[str]:
    """Write depth `scans` to `folder` as iMAP and NICE-SLAM publish Replica, and return notes for the user.

    The layout holds no times, so `rate_hz` has no effect. A LiDAR, or cameras that differ, raise
    `InputError`.
    """
    poses, notes = [], list[str]()
    frames = _images(folder, timed(scans, rate_hz), _REPLICA, "JPEG", notes)
    for index, (_, pose, depth, grey) in enumerate(frames):
        _write_file(folder / "results" / f"depth{index:06d}.png", depth)
        _write_file(folder / "results" / f"frame{index:06d}.jpg", grey)
        poses.append(_line(pose))
    _write_lines(folder / "traj.txt", poses)
    return notes


def write_tum_rgbd(folder: Path, scans: Iterable[Scan], rate_hz: Rates) -> list[str]:
    """Write depth `scans` to `folder` in the layout of TUM RGB-D, and return notes for the user.

    `rate_hz` times the scans that have no time. A LiDAR or a rig raises `InputError`.
    """
    if np.size(rate_hz) > 1:
        raise InputError(
            "TUM RGB-D's layout holds one camera, and this is a rig: use a bag, or --layout kitti"
        )
    times, poses, notes = [], [], list[str]()
    for time, pose, depth, grey in _images(folder, timed(scans, rate_hz), _TUM, "PNG", notes):
        times.append(f"{time:.6f}")
        _write_file(folder / "depth" / f"{times[-1]}.png", depth)
        _write_file(folder / "rgb" / f"{times[-1]}.png", grey)
        poses.append(f"{times[-1]} {_line(pose_numbers(pose))}")
    for kind in ("depth", "rgb"):
        _write_lines(
            folder / f"{kind}.txt", ["# timestamp filename", *(f"{t} {kind}/{t}.png" for t in times)]
        )
    _write_lines(folder / "groundtruth.txt", ["# timestamp tx ty tz qx qy qz qw", *poses])
    return notes


def _images(
    folder: Path, scans: Iterable[tuple[float, Scan]], usual: _Camera, colour_format: str, notes: list[str]
) -> Iterator[tuple[float, Array, bytes, bytes]]:
    """Yield each frame's time, pose, depth file and colour file, which is grey but which readers need."""
    for index, (time, scan) in enumerate(scans):
        if scan.depth is None:
            raise InputError(
                f"{usual.name}'s layout holds depth images, and this is a LiDAR: use --layout kitti"
            )
        if not index:
            first, scale = scan, _write_camera(folder, scan, usual, notes)
            grey = _encoded(np.full((*scan.depth.shape, 3), 128, np.uint8), colour_format)
        if (
            not np.array_equal(np.asarray(scan.intrinsics), np.asarray(first.intrinsics))
            or scan.max_range != first.max_range
        ):
            raise InputError(f"{usual.name}'s layout holds one kind of camera: use a bag, or --layout kitti")
        stored = np.rint(np.where(np.isfinite(scan.depth), scan.depth, 0) * np.float64(scale))
        yield time, scan.pose, _encoded(np.minimum(stored, _LARGEST).astype(np.uint16), "PNG"), grey


def _write_camera(folder: Path, scan: Scan, usual: _Camera, notes: list[str]) -> float:
    """Write cam_params.json, and return the number of stored depth values per metre."""
    assert scan.depth is not None and scan.intrinsics is not None and scan.max_range is not None
    (fx, _, cx), (_, fy, cy), _ = scan.intrinsics.tolist()
    (height, width), scale = scan.depth.shape, usual.scale
    if scan.max_range * scale > _LARGEST + 1:
        scale = min(1000.0, _LARGEST // scan.max_range)
        notes.append(
            f"depth is stored at {scale:g} per metre, since {usual.name}'s {usual.scale:g} "
            f"cannot reach {scan.max_range:g} m: tell the tool so"
        )
    if not np.allclose([width, height, fx], [usual.width, usual.height, usual.focal], atol=0.1):
        fov = math.degrees(2 * math.atan(usual.width / 2 / usual.focal))
        notes.append(
            f"the camera is in cam_params.json; for a tool that assumes {usual.name}'s own, record with "
            f"sensor.width={usual.width} sensor.height={usual.height} sensor.fov_deg={fov:.5g}"
        )
    camera = {"w": width, "h": height, "fx": fx, "fy": fy, "cx": cx, "cy": cy, "scale": scale}
    _write_lines(folder / "cam_params.json", [json.dumps({"camera": camera}, indent=2)])
    return scale


def _encoded(pixels: Array, kind: str) -> bytes:
    from PIL import Image

    Image.fromarray(pixels).save(data := io.BytesIO(), kind, compress_level=1)
    return data.getvalue()


def _line(numbers: Array) -> str:
    return " ".join(map(repr, numbers.ravel().tolist()))


def _write_file(path: Path, data: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data)


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    _write_file(path, "".join(f"{line}\n" for line in lines).encode())


OF_CLOUDS = ("kitti", "newer_college")
LAYOUTS: dict[str, Callable[[Path, Iterable[Scan], Rates], list[str]]] = {
    "replica": write_replica,
    "kitti": write_kitti,
    "tum": write_tum_rgbd,
    "newer_college": write_newer_college,
}
"""Each fills an empty folder from scans at a rate, and returns notes for the user."""
