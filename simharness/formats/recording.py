"""Recorded frames with their poses, from a folder or a ROS bag."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.formats.files import blame, check_file, listing
from simharness.formats.misses import with_misses
from simharness.formats.recordings.bag import bag_frames
from simharness.formats.recordings.check import check
from simharness.formats.recordings.cloud_folder import cloud_frames
from simharness.formats.recordings.conventions import in_sensor_frame, sensor_pose_lookup, with_z_up
from simharness.formats.recordings.depth_folder import depth_frames, numbered_depth_frames
from simharness.formats.recordings.flight import RecordingWriter, flight_frames
from simharness.formats.recordings.frames import Depth, Frames, cloud_scan, depth_scan
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.recordings.own_body import Body, find_body
from simharness.formats.recordings.sample import Sample

__all__ = ["Recording", "RecordingOptions", "RecordingWriter", "open_recording"]

# The keys that apply only to some kinds of recording, and what each applies to.
_ONLY_FOR = {
    "quaternion": "a pose file with quaternions",
    "pose_direction": "a pose file",
    "pose_units": "a pose file",
    "time_offset": "frames and poses that both have times; see env.pose_shift",
    "cloud_frame": "point clouds",
    "depth_along": "depth images",
}


class Recording:
    """Scans in the order in which they were recorded. Make one with `open_recording`.

    Each iteration streams the scans from disk again, and `len` gives their number.

    Args:
        path: The recording's folder or file.
        frames: What a reader found there.
        options: How to read it.

    Raises:
        InputError: If no frame has a pose, or the frames contradict each other.
    """

    def __init__(self, path: Path, frames: Frames, options: RecordingOptions) -> None:
        self.name = path.stem if path.is_file() else path.resolve().name
        self.notes = list(frames.notes)
        """What was assumed or left out, for the user to read."""
        self.frame_agreement_m: float | None = None
        """The median gap between overlapping frames. None if none overlap, or with `check=False`."""
        given = {key for key, value in vars(options).items() if value is not None}
        self._frames = frames
        self._body: Body | None = None
        self._options = replace(options, **{key: frames.usual[key] for key in frames.usual.keys() - given})
        self._poses = self._posed()
        if options.check:
            self._check(settled=given.union(frames.stated))
        self._turn_upright()
        if missing := frames.total - len(self._poses):
            self.notes.append(
                f"{missing} of {frames.total} frames have no pose at their time and are left out"
            )
        self._chosen = list(self._poses)[:: options.stride]
        self._stream = with_misses(path, self._scans, frames.total, options.max_range)

    def __len__(self) -> int:
        return len(self._chosen)

    def __iter__(self) -> Iterator[Scan]:
        return self._stream(self._chosen)

    def _scans(self, numbers: Sequence[int]) -> Iterator[Scan]:
        for number, (place, data) in zip(numbers, self._frames.read(numbers), strict=False):
            with blame(place):
                scan = data if isinstance(data, Scan) else self._scan(data, self._poses[number])
            yield scan

    def _scan(self, data: Depth | Array, pose: Array) -> Scan:
        options, upright = self._options, with_z_up(pose, self._options)
        if isinstance(data, Depth):
            scan = depth_scan(data, upright, options)
        else:
            scan = cloud_scan(in_sensor_frame(data, pose, options), upright, options)
        return self._body.removed_from(scan) if self._body else scan

    def _posed(self) -> dict[int, Array]:
        poses = enumerate(map(sensor_pose_lookup(self._frames, self._options), range(self._frames.total)))
        if posed := {number: pose for number, pose in poses if pose is not None}:
            return posed
        raise InputError("it holds no frame that has a pose")

    def _check(self, settled: set[str]) -> None:
        sample = Sample(self._frames, self._poses)
        options, self.frame_agreement_m, notes = check(sample, self._options, settled)
        self.notes += notes
        if options != self._options:
            self._options = options
            self._poses = self._posed()
        if self._frames.keys and not options.keep_body and (body := find_body(sample, options)):
            self._body = body
            self.notes.append(
                f"dropping returns within {body.reach_m:.2f} m that ride along with the sensor; "
                "env.keep_body=true keeps them"
            )

    def _turn_upright(self) -> None:
        """Choose the world's axes if the poses imply them, and note any rotation that makes Z point up.

        A LiDAR posed by a camera that starts at the identity is in that camera's frame, with Y down.
        """
        options, is_scanner = self._options, "cloud_frame" in self._frames.keys
        if is_scanner and options.pose_axes == "optical" and not (options.world_axes or options.stationary):
            first = self._frames.pose_lookup(options)(0)
            if first is not None and np.allclose(first, np.eye(4), atol=1e-3):
                self._options = replace(options, world_axes="optical")
        if (axes := self._options.world_axes) not in (None, "enu"):
            self.notes.append(
                f"its world is turned to have Z up (env.world_axes={axes}; enu leaves it as it is)"
            )


def open_recording(path: str | Path, **options: Any) -> Recording:
    """Open a folder of depth images or point clouds, a saved flight or a ROS bag.

    Unless `check=False`, a few frames are compared with each other first. If they disagree and one of the
    usual conventions clearly corrects that, it is used, and the recording's `notes` say so.

    Args:
        path: The folder or the bag.
        **options: The fields of `RecordingOptions`, which are the `env.*` keys of `env=recording`.

    Returns:
        The recording, which yields a `Scan` for each frame that has a pose, in metres.

    Raises:
        InputError: If an option is unknown or does not apply, the files cannot be read, or the frames
            contradict each other and no usual convention clearly corrects that.

    Example:
        recording = open_recording("7scenes", stride=5)
        print(recording.frame_agreement_m, recording.notes)
        mapper = simharness.mappers.create("octomap")
        for scan in recording:
            mapper.integrate(scan)
    """
    known = [field.name for field in fields(RecordingOptions)]
    for name in options.keys() - known:
        raise unknown_name("recording option", name, known)
    settings, path = RecordingOptions(**options), Path(path).expanduser()
    with blame(path), np.errstate(all="ignore"):
        frames = _find_frames(path, settings)
        _refuse_unused_keys(frames, settings)
        return Recording(path, frames, settings)


def _refuse_unused_keys(frames: Frames, options: RecordingOptions) -> None:
    for key, purpose in _ONLY_FOR.items():
        if getattr(options, key) is not None and key not in frames.keys:
            raise InputError(f"env.{key} applies only to {purpose}")
    for key in ("pose_axes", "pose_shift", "mounting", "world_axes", "distortion"):
        if getattr(options, key) is not None and not frames.keys:
            raise InputError(f"env.{key} does not apply to a simulated flight")
    if options.pose_axes == "calibrated" and "calibrated" not in frames.keys:
        raise InputError("env.pose_axes=calibrated needs clouds with a calib.txt that has Tr")


def _find_frames(path: Path, options: RecordingOptions) -> Frames:
    if not path.exists():
        raise InputError("no such file or folder")
    for reader in (flight_frames, depth_frames, cloud_frames, bag_frames, numbered_depth_frames):
        if frames := reader(path, options):
            return frames
    if path.is_file():
        check_file(path)
        raise InputError("it is not a ROS bag; give the folder of a recording, or use env=file for a world")
    held = [entry.name + "/" * entry.is_dir() for entry in listing(path, "*")]
    raise InputError(
        "it has no depth images, point clouds or bag in a known layout; "
        f"it holds {', '.join(held[:12]) or 'nothing'}{' and more' * (len(held) > 12)}"
    )
