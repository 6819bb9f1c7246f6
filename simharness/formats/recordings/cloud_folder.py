"""Folders of point clouds, each in the sensor's frame, with a KITTI or TUM pose file."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.files import blame, check_file, first_file, listing
from simharness.formats.geometry.pcd import read_pcd
from simharness.formats.geometry.ply import read_ply
from simharness.formats.poses import PoseTrack
from simharness.formats.recordings.frames import Frames, RecordingOptions, cloud_scan, unposed_note
from simharness.formats.recordings.kitti import read_bin, read_scanner_to_camera
from simharness.formats.recordings.pose_file import find_pose_file, frame_times, match_poses, read_pose_file

_READERS = {".bin": read_bin, ".pcd": read_pcd, ".ply": read_ply}


def cloud_frames(folder: Path, options: RecordingOptions) -> Frames | None:
    clouds = _find_clouds(folder)
    if not clouds:
        return None
    for cloud in clouds:
        check_file(cloud)
    times = None if options.stationary else frame_times(clouds, [])
    if times is not None:
        clouds = [clouds[i] for i in np.argsort(times, kind="stable")]
    poses, notes = ([np.eye(4)] * len(clouds), []) if options.stationary else _poses(folder, clouds, options)
    posed = [(cloud, pose) for cloud, pose in zip(clouds, poses, strict=True) if pose is not None]

    def stream(chosen: Sequence[int]) -> Iterator[Scan]:
        for path, pose in (posed[index] for index in chosen):
            with blame(path), np.errstate(all="ignore"):
                scan = cloud_scan(_READERS[path.suffix.lower()](path).vertices, pose, options)
            yield scan

    return Frames(len(posed), stream, notes + unposed_note(poses))


def _find_clouds(folder: Path) -> list[Path]:
    """The clouds in `folder` or in one folder inside it. A lone cloud beside them is a map, not a frame."""
    if not folder.is_dir():
        return [folder] if folder.suffix.lower() in _READERS else []
    groups = [_clouds_in(place) for place in (folder, *filter(Path.is_dir, listing(folder, "*")))]
    series = [group for group in groups if len(group) > 1] or [group for group in groups if group]
    if len(series) > 1 and series[0] is not groups[0]:
        raise InputError(
            f"give one of its folders of clouds: {', '.join(group[0].parent.name for group in series[:12])}"
        )
    return series[0] if series else []


def _clouds_in(folder: Path) -> list[Path]:
    clouds = [path for path in listing(folder, "*") if path.suffix.lower() in _READERS]
    return [path for path in clouds if any(map(str.isdigit, path.stem))] or clouds


def _poses(
    folder: Path, clouds: list[Path], options: RecordingOptions
) -> tuple[Sequence[Array | None], list[str]]:
    if folder.is_file():
        raise InputError(
            "one cloud has no pose: set env.stationary=true to map it, or use env=file to fly in it"
        )
    home = clouds[0].parent.resolve()
    folders = [home, home.parent]
    # KITTI keeps the poses of sequences/00/velodyne in poses/00.txt.
    official = home.parent.parent.parent / "poses" / f"{home.parent.name}.txt"
    path = find_pose_file(folders, options, official)
    with blame(path):
        poses, notes = read_pose_file(path), list[str]()
        if isinstance(poses, PoseTrack):
            return match_poses(poses, clouds, frame_times(clouds, folders)), notes
        calibration = first_file(folders, ["calib.txt"])
        if calibration and (to_camera := read_scanner_to_camera(calibration)) is not None:
            poses = list(np.linalg.inv(to_camera) @ np.array(poses) @ to_camera)
            notes.append(
                f"{path.name} holds camera poses: they are moved to the scanner by Tr in {calibration.name}"
            )
        return match_poses(poses, clouds, None), notes
