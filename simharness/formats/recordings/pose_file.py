"""Finding a folder's pose file, and matching its poses to the frames."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame, check_file, first_file, listing
from simharness.formats.poses import PoseTrack, check_poses, is_lost, pose_matrices
from simharness.formats.recordings.frames import Frames, PoseLookup
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.recordings.pose_table import PoseTable, read_pose_table
from simharness.formats.text import read_numbers

_NAMES = ("groundtruth.txt", "poses.txt", "traj.txt", "trajectory.txt", "pose.txt", "poses.csv")
_LIKELY_NAME = re.compile(
    r"(.*(pose|traj|groundtruth|ground_truth|odom|tum|kitti).*|gt)\.(txt|csv)|.*\.(tum|kitti)"
)
_OTHER_NAME = re.compile(r".*(pose|traj|odom).*\.(log|tsv)|.*\.freiburg|data\.csv")
_METRES = {"cm": 0.01, "mm": 0.001}


class NoPoseFileError(InputError):
    """Raised when no file is named like a pose file."""


def find_pose_file(folders: Sequence[Path], options: RecordingOptions, *elsewhere: Path) -> Path:
    """Return the file that `env.poses` names, or else the one that is named like a pose file.

    Args:
        folders: Where to look, with the frames' own folder first.
        options: The recording's options.
        *elsewhere: Files to use if none in `folders` has one of the usual names.

    Raises:
        NoPoseFileError: If there is no such file.
        InputError: If there are several, or the one that `env.poses` names is missing.
    """
    if options.poses is not None:
        given = Path(options.poses).expanduser()
        path = next((folder / given for folder in folders if (folder / given).is_file()), given)
        check_file(path)
        return path
    own = [path for path in listing(folders[0], "*") if _LIKELY_NAME.fullmatch(path.name.lower())]
    if found := first_file(folders[:1], _NAMES) or (own[0] if len(own) == 1 else None):
        return found  # before any of a parent's, which may be another recording's
    if found := first_file(folders, _NAMES) or next(filter(Path.is_file, elsewhere), None):
        return found
    present = sorted(path for folder in set(folders) for path in folder.iterdir() if path.name[0] != ".")
    likely = [path for path in present if _LIKELY_NAME.fullmatch(path.name.lower())]
    likely = likely or [path for path in present if _OTHER_NAME.fullmatch(path.name.lower())]
    if len(likely) > 1:
        raise InputError(
            f"choose its pose file with env.poses: {', '.join(path.name for path in likely[:12])}"
        )
    if not likely:
        raise NoPoseFileError(
            "it has no pose file, such as poses.txt or groundtruth.txt; name one with env.poses, "
            "or set env.stationary=true if the sensor did not move"
        )
    return likely[0]


def posed_by_file(
    frames: Frames,
    path: Path,
    files: Sequence[Path],
    timing: Callable[[], Array | None],
    options: RecordingOptions,
) -> Frames:
    """Return frames with the poses of a file.

    They are matched by time if both have times, else row by row, else by the number in a frame's name.

    Args:
        frames: The frames, as yet without poses.
        path: The pose file.
        files: Each frame's file.
        timing: Returns the frames' times in seconds, or None. It is called only if the poses have times.
        options: The recording's options.

    Raises:
        InputError: If the file is invalid, or its poses cannot be matched to the frames.
    """
    table = read_pose_table(path)
    with blame(path):
        check_poses(table.placements, "pose")
        if table.times is None or (times := timing()) is None:
            return posed_by_rows(frames, table._replace(placements=_rows_for(table, files)))
        stamps, offset = seconds(table.times), options.time_offset or 0
        if not np.isfinite(stamps).any():
            raise InputError("none of its times is a number")
        if table.columns and np.nanmax(stamps) == np.nanmax(
            table.times
        ):  # not Unix times, so the unit counts
            stamps = stamps * table.columns.tick_s
            times = times * table.columns.tick_s if times.min() > np.nanmax(stamps) else times

        @cache
        def track(*writing: str | None) -> PoseTrack:
            return PoseTrack(np.column_stack([stamps, _converted(table.placements, *writing)]))

        def pose_lookup(options: RecordingOptions) -> PoseLookup:
            at = track(options.quaternion, options.pose_direction, options.pose_units).at
            return lambda number: at(times[number] + (options.time_offset or 0))

        if all(track().at(time + offset) is None for time in times):
            raise InputError(
                f"its poses, from {track().span()}, cover none of the frames, from {times.min():.3f} to "
                f"{times.max():.3f} s; if they have another clock, set env.time_offset"
            )
    return _described(frames._replace(pose_lookup=pose_lookup, keys={*frames.keys, "time_offset"}), table)


def posed_by_rows(frames: Frames, table: PoseTable) -> Frames:
    """Return `frames` with the poses of `table`, which has a row for each frame."""

    def pose_lookup(options: RecordingOptions) -> PoseLookup:
        rows = _converted(table.placements, options.quaternion, options.pose_direction, options.pose_units)
        lost = is_lost(rows, rows[:, 3:])
        return lambda number: None if lost[number] else pose_matrices(rows[number])

    return _described(frames._replace(pose_lookup=pose_lookup), table)


def _described(frames: Frames, table: PoseTable) -> Frames:
    """Add the conventions that can vary in a pose file, and those that its heading states."""
    keys = {*frames.keys, "pose_direction", "pose_units", *["quaternion"] * table.has_quaternions}
    usual, stated = dict(frames.usual), set(frames.stated)
    if table.columns:
        stated.add("quaternion")
        if table.columns.has_scalar_first:
            usual["quaternion"] = "wxyz"
        if (unit := table.columns.units["x"]) in ("m", *_METRES):
            usual["pose_units"] = unit
            stated.add("pose_units")
    return frames._replace(keys=keys, usual=usual, stated=stated)


def _converted(
    placements: Array, quaternion: str | None = None, direction: str | None = None, units: str | None = None
) -> Array:
    """Return the poses as sensor-to-world, in metres, with each quaternion's scalar last."""
    rows = placements.copy()
    rows[:, :3] *= _METRES.get(units or "", 1)
    if quaternion == "wxyz":
        rows[:, 3:] = np.roll(rows[:, 3:], -1, axis=1)
    if direction == "world_to_sensor" and (known := ~is_lost(rows, rows[:, 3:])).any():
        inverse = Rotation.from_quat(rows[known, 3:]).inv()
        rows[known] = np.hstack([-inverse.apply(rows[known, :3]), inverse.as_quat()])
    return rows


def _rows_for(table: PoseTable, files: Sequence[Path]) -> Array:
    count = len(table.placements)
    if count == len(files):
        return table.placements
    numbers = [int(digits[-1]) for file in files if (digits := re.findall(r"[0-9]+", file.stem))]
    if len(set(numbers)) == len(files):
        if table.times is None and max(numbers) < count:
            return table.placements[numbers]
        if table.times is not None and (table.times % 1 == 0).all():  # the first column numbers the frames
            rows = {time: row for row, time in enumerate(table.times.tolist())}
            if 2 * len(rows.keys() & numbers) > min(count, len(files)):
                padded = np.vstack([table.placements, np.full(7, np.nan)])
                return padded[[rows.get(number, -1) for number in numbers]]
    advice = "; to match them by time, name each frame by its time or list the times in times.txt"
    raise InputError(f"it has {count} poses for {len(files)} frames{advice * (table.times is not None)}")


def frame_times(frames: Sequence[Path], folders: Sequence[Path]) -> Array | None:
    """Return the times in seconds, (N,), of the files `frames`, or None if they are only numbered.

    They come from a times.txt in one of `folders`, or from names like 1305031102.160407 or
    1403636579763555584. A times.txt that does not fit the frames raises `InputError`.
    """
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
    """Return `times` in seconds if they are Unix times in ms, µs or ns, and otherwise unchanged."""
    return times / np.select([times > 1e17, times > 1e14, times > 1e11], [1e9, 1e6, 1e3], 1.0)
