"""Recorded frames with their poses, from a folder or a ROS bag."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.formats.files import blame, check_file, listing
from simharness.formats.recordings.bag import bag_frames
from simharness.formats.recordings.cloud_folder import cloud_frames
from simharness.formats.recordings.depth_folder import depth_frames
from simharness.formats.recordings.flight import RecordingWriter, flight_frames
from simharness.formats.recordings.frames import Frames, RecordingOptions

__all__ = ["Recording", "RecordingOptions", "RecordingWriter", "open_recording"]


class Recording:
    """Scans in the order in which they were recorded. Each iteration streams them from disk again."""

    def __init__(self, name: str, frames: Frames, stride: int = 1) -> None:
        self.name = name
        self.notes = list(frames.notes)
        """What was assumed or left out, for the user to read."""
        self._stream, self._chosen = frames.stream, range(0, frames.total, stride)

    def __len__(self) -> int:
        return len(self._chosen)

    def __iter__(self) -> Iterator[Scan]:
        return self._stream(self._chosen)


def open_recording(path: str | Path, **options: Any) -> Recording:
    """Open a folder of depth images or point clouds, a saved flight or a bag. See `RecordingOptions`."""
    known = [field.name for field in fields(RecordingOptions)]
    for name in options.keys() - known:
        raise unknown_name("recording option", name, known)
    settings, path = RecordingOptions(**options), Path(path).expanduser()
    with blame(path):
        frames = _find_frames(path, settings)
        if not frames.total:
            raise InputError("it holds no frame that has a pose")
    return Recording(path.stem if path.is_file() else path.resolve().name, frames, settings.stride)


def _find_frames(path: Path, options: RecordingOptions) -> Frames:
    if not path.exists():
        raise InputError("no such file or folder")
    for reader in (flight_frames, depth_frames, cloud_frames, bag_frames):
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
