"""Pose files in the KITTI, Replica and TUM formats, matched to the frames of a folder."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array, as_pose
from simharness.core.errors import InputError
from simharness.formats.files import blame, check_file, first_file
from simharness.formats.poses import PoseTrack, pose_matrices
from simharness.formats.recordings.frames import RecordingOptions
from simharness.formats.text import read_numbers

_NAMES = ("groundtruth.txt", "poses.txt", "traj.txt", "trajectory.txt", "pose.txt", "poses.csv")
_LIKELY_NAME = re.compile(
    r"(.*(pose|traj|groundtruth|ground_truth|odom|tum|kitti).*|gt)\.(txt|csv)|.*\.(tum|kitti)"
)


def find_pose_file(folders: Sequence[Path], options: RecordingOptions, *elsewhere: Path) -> Path:
    """The file that `env.poses` names, or the one in `folders` that is named like a pose file."""
    if options.poses is not None:
        given = Path(options.poses).expanduser()
        path = next((folder / given for folder in folders if (folder / given).is_file()), given)
        check_file(path)
        return path
    if found := first_file(folders, _NAMES) or next(filter(Path.is_file, elsewhere), None):
        return found
    likely = sorted(
        path
        for folder in set(folders)
        for path in folder.iterdir()
        if path.name[0] != "." and _LIKELY_NAME.fullmatch(path.name.lower())
    )
    if len(likely) > 1:
        raise InputError(
            f"choose its pose file with env.poses: {', '.join(path.name for path in likely[:12])}"
        )
    if not likely:
        raise InputError(
            "it has no pose file, such as poses.txt or groundtruth.txt; name one with env.poses, "
            "or set env.stationary=true if the sensor did not move"
        )
    return likely[0]


def read_pose_file(path: Path) -> list[Array] | PoseTrack:
    """Rows of 3×4 or 4×4 matrices as a list; TUM's rows of t x y z qx qy qz qw as a track."""
    table = read_numbers(path)
    with blame(path):
        if table.shape[1] == 8:
            table[:, 0] = seconds(table[:, 0])
            return PoseTrack(table)
        if table.shape[1] == 4 and (len(table) == 3 or len(table) % 4 == 0):
            table = table.reshape(-1, min(table.size, 16))
        if table.shape[1] not in (12, 16):
            raise InputError(
                f"it has {len(table)} rows of {table.shape[1]} numbers; a pose is a row of 8 (TUM), "
                "12 (KITTI) or 16 numbers, or 4 rows of 4"
            )
        return [as_matrix(row, f"pose {number}") for number, row in enumerate(table, 1)]


def as_matrix(values: Array, name: str) -> Array:
    """A rigid transform from the 12 or 16 numbers of its rows."""
    return as_pose(np.append(values, [0, 0, 0, 1])[:16].reshape(4, 4), name)


def match_poses(
    poses: list[Array] | PoseTrack, frames: Sequence[Path], times: Array | None
) -> Sequence[Array | None]:
    """Each frame's pose: by time if both have times, else row by row, else by the number in its name."""
    if isinstance(poses, PoseTrack):
        if times is not None:
            matched = [poses.at(time) for time in times]
            if all(pose is None for pose in matched):
                span = f"{times.min():.3f} to {times.max():.3f} s"
                raise InputError(f"its poses, from {poses.span()}, cover none of the frames, from {span}")
            return matched
        if len(poses.times) != len(frames):
            raise InputError(
                f"it has {len(poses.times)} poses for {len(frames)} frames; to match them by time, "
                "name each frame by its time or list the times in times.txt"
            )
        return list(pose_matrices(poses.placements))
    if len(poses) == len(frames):
        return poses
    numbers = [int(digits[-1]) for frame in frames if (digits := re.findall(r"[0-9]+", frame.stem))]
    if len(set(numbers)) != len(frames) or max(numbers) >= len(poses):
        raise InputError(f"it has {len(poses)} poses for {len(frames)} frames")
    return [poses[number] for number in numbers]


def frame_times(frames: Sequence[Path], folders: Sequence[Path]) -> Array | None:
    """From times.txt, or from names like 1305031102.160407 or 1403636579763555584. None for frame numbers."""
    if path := first_file(folders, ["times.txt"]):
        times = read_numbers(path)[:, -1]
        with blame(path):
            if len(times) != len(frames) or not np.isfinite(times).all():
                raise InputError(f"it must hold one finite time for each of the {len(frames)} frames")
        return seconds(times)
    stamps = [re.search(r"[0-9]{10}_[0-9]{9}$|[0-9]+\.[0-9]+$|[0-9]{10,}$", frame.stem) for frame in frames]
    found = [float(stamp[0].replace("_", ".")) for stamp in stamps if stamp]
    return seconds(np.array(found)) if len(found) == len(frames) else None


def seconds(times: Array) -> Array:
    """Unix times in milli-, micro- or nanoseconds as seconds; others unchanged."""
    return times / np.select([times > 1e17, times > 1e14, times > 1e11], [1e9, 1e6, 1e3], 1.0)
