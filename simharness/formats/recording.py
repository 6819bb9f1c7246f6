"""Recorded frames with their poses, from a folder or a ROS bag."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.formats.files import blame
from simharness.formats.frames import Frames, RecordingOptions

__all__ = ["Recording", "RecordingOptions", "open_recording"]


class Recording:
    """Scans in the order in which they were recorded. Each iteration streams them from disk again."""

    def __init__(self, name: str, frames: Frames, stride: int = 1) -> None:
        self.name = name
        self.unposed = frames.unposed
        """How many frames are left out because no pose covers them."""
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
    raise InputError("it is not a recording")
