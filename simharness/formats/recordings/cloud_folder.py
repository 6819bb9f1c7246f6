"""Folders of point clouds, posed by a pose file or by each PCD's VIEWPOINT."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame, check_file, first_file, listing
from simharness.formats.geometry.pcd import read_pcd, read_viewpoint
from simharness.formats.geometry.ply import read_ply
from simharness.formats.poses import check_poses, pose_matrices
from simharness.formats.recordings.frames import CLOUD_KEYS, Frames, PoseLookup, Reading, standing_still
from simharness.formats.recordings.kitti import point_width, read_bin, read_scanner_to_camera
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.recordings.pose_file import (
    NoPoseFileError,
    find_pose_file,
    frame_times,
    posed_by_file,
    posed_by_rows,
)
from simharness.formats.recordings.pose_table import PoseTable

_READERS = {".pcd": read_pcd, ".ply": read_ply}
_SUFFIXES = (".bin", *_READERS)


def cloud_frames(folder: Path, options: RecordingOptions) -> Frames | None:
    """Return the frames of a `folder` of point clouds, read as `options` say, or None if it has no clouds.

    Raises:
        InputError: If a file is damaged, the poses are missing, or several subfolders hold clouds.
    """
    clouds = _find_clouds(folder)
    if not clouds:
        return None
    for cloud in clouds:
        check_file(cloud)
    times = None if options.stationary else frame_times(clouds, [])
    if times is not None:
        clouds = [clouds[i] for i in np.argsort(times, kind="stable")]
    bins = [cloud for cloud in clouds if cloud.suffix.lower() == ".bin"]
    width = options.point_width or (point_width(bins[0]) if bins else 4)
    notes = [f"reading {width} values a point (env.point_width)"] if width != 4 else []

    def read(numbers: Sequence[int]) -> Iterator[Reading]:
        for path in (clouds[number] for number in numbers):
            with blame(path), np.errstate(all="ignore"):
                reader = _READERS.get(path.suffix.lower())
                points = reader(path).vertices if reader else read_bin(path, width)
            yield Reading(str(path), points)

    frames = Frames(len(clouds), read, standing_still, notes, CLOUD_KEYS)
    return frames if options.stationary else _posed(frames, folder, clouds, options)


def _find_clouds(folder: Path) -> list[Path]:
    """The clouds in `folder` or in one folder inside it. Unnumbered clouds beside them are maps."""
    if not folder.is_dir():
        return [folder] if folder.suffix.lower() in _SUFFIXES else []
    groups = [_clouds_in(place) for place in (folder, *filter(Path.is_dir, listing(folder, "*")))]
    series = [group for group in groups if len(group) > 1] or [group for group in groups if group]
    series = [group for group in series if all(path.stem[-1].isdigit() for path in group)] or series
    if len(series) > 1 and series[0] is not groups[0]:
        raise InputError(
            f"give one of its folders of clouds: {', '.join(group[0].parent.name for group in series[:12])}"
        )
    return series[0] if series else []


def _clouds_in(folder: Path) -> list[Path]:
    clouds = [path for path in listing(folder, "*") if path.suffix.lower() in _SUFFIXES]
    return [path for path in clouds if any(map(str.isdigit, path.stem))] or clouds


def _posed(frames: Frames, folder: Path, clouds: list[Path], options: RecordingOptions) -> Frames:
    viewpoints, home = _viewpoints(clouds), clouds[0].parent.resolve()
    if viewpoints is not None:
        note = (
            "each cloud's VIEWPOINT says where its rays start, so its points are taken as in the world frame"
        )
        frames = frames._replace(notes=[*frames.notes, note], usual={"cloud_frame": "world"})
    folders = [home, home.parent]
    # KITTI keeps the poses of sequences/00/velodyne in poses/00.txt.
    official = home.parent.parent.parent / "poses" / f"{home.parent.name}.txt"
    try:
        if folder.is_file():
            raise NoPoseFileError(
                "one cloud has no pose: set env.stationary=true to map it, or use env=file to fly in it"
            )
        path = find_pose_file(folders, options, official)
    except NoPoseFileError:
        if viewpoints is None:
            raise
        return posed_by_rows(frames, PoseTable(viewpoints))
    frames = posed_by_file(frames, path, clouds, lambda: frame_times(clouds, folders), options)
    calibration = first_file(folders, ["calib.txt"])
    if calibration and (to_camera := read_scanner_to_camera(calibration)) is not None:
        frames = _calibrated(frames, to_camera, path.name)
    if viewpoints is None or options.poses is not None:
        return frames
    by_file = frames.pose_lookup

    def pose_lookup(options: RecordingOptions) -> PoseLookup:
        is_world = options.cloud_frame == "world"
        return (lambda number: pose_matrices(viewpoints[number])) if is_world else by_file(options)

    return frames._replace(pose_lookup=pose_lookup)


def _viewpoints(clouds: list[Path]) -> Array | None:
    """Return the clouds' VIEWPOINTs as rows of x y z qx qy qz qw, or None if they are not poses.

    They must vary, since drivers write one fixed rotation in every cloud.
    """
    if any(cloud.suffix.lower() != ".pcd" for cloud in clouds):
        return None
    rows = np.array([read_viewpoint(cloud) for cloud in clouds])
    if not (np.ptp(rows, axis=0).any() if len(rows) > 1 else rows[0, :3].any()):
        return None
    check_poses(rows, "the VIEWPOINT of cloud")
    return rows


def _calibrated(frames: Frames, to_camera: Array, name: str) -> Frames:
    """Add `pose_axes=calibrated`, which moves a camera's poses to the LiDAR.

    KITTI's own poses, which are matrices, are those of its camera in its first camera's frame.
    """
    to_scanner = np.linalg.inv(to_camera)

    def pose_lookup(options: RecordingOptions) -> PoseLookup:
        recorded = frames.pose_lookup(options)
        if options.pose_axes != "calibrated":
            return recorded
        return lambda number: None if (pose := recorded(number)) is None else to_scanner @ pose @ to_camera

    calibrated = frames._replace(pose_lookup=pose_lookup, keys={*frames.keys, "calibrated"})
    if "quaternion" in frames.keys:
        return calibrated
    note = f"{name} is taken to hold camera poses, which Tr in calib.txt moves to the scanner"
    return calibrated._replace(notes=[*frames.notes, note], usual={**frames.usual, "pose_axes": "calibrated"})
