"""A simulated flight as a recording that loses nothing: recording.json, and an .npz for each frame."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Self

import numpy as np

from simharness.core.arrays import Array, as_pose, as_positive
from simharness.core.errors import InputError
from simharness.core.scan import MAX_RANGE_M, Scan
from simharness.formats.files import blame, check_file, listing, writing
from simharness.formats.limits import MAX_FILE_BYTES, check_count
from simharness.formats.recordings.frames import Frames, Reading
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.text import read_text

__all__ = ["RecordingWriter"]

FORMAT = 1
_MANIFEST = "recording.json"
_DAMAGE = (
    ValueError, LookupError, TypeError, EOFError, RuntimeError, SyntaxError, OverflowError,
    TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


class RecordingWriter:
    """Stores scans so that `open_recording` gives them back exactly. It is also a context manager.

    Args:
        folder: The folder to write the recording in.

    Raises:
        InputError: If the folder already holds a recording, or cannot be written.

    Example:
        with RecordingWriter("flight") as writer:
            for scan in scans:
                writer.add(scan)
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder, self.frames = Path(folder), 0
        with blame(folder):
            if (self.folder / _MANIFEST).exists() or listing(self.folder / "frames", "*"):
                raise InputError("it already holds a recording; remove it or choose another folder")
        self._write_manifest(None)  # a flight that is cut short can still be read

    def add(self, scan: Scan) -> None:
        """Write the next frame.

        Args:
            scan: A depth image or a point cloud. Its pose, misses, time and sensor are stored with it.
        """
        if scan.depth is None:
            arrays = {"points": scan.points, "misses": scan.misses}
        else:
            arrays = {
                "depth": scan.depth,
                "intrinsics": np.asarray(scan.intrinsics),
                "max_range": np.array(scan.max_range),
            }
        if scan.sensor is not None:
            arrays["sensor"] = np.array(scan.sensor)
        if scan.time is not None:
            arrays["time"] = np.array(float(scan.time))
        with (
            writing(_frame_path(self.folder, self.frames)) as draft,
            zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            for name, array in {"pose": scan.pose, **arrays}.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        self.frames += 1

    def close(self) -> None:
        """Record the number of frames. Without this the recording can be read, but is noted as cut short."""
        self._write_manifest(self.frames)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _write_manifest(self, frames: int | None) -> None:
        with writing(self.folder / _MANIFEST) as draft:
            draft.write_text(json.dumps({"format": FORMAT, "frames": frames}) + "\n")


def _frame_path(folder: Path, index: int) -> Path:
    return folder / "frames" / f"{index:06d}.npz"


def flight_frames(folder: Path, options: RecordingOptions) -> Frames | None:
    """Return the frames that a `RecordingWriter` left in `folder`, or None if it holds no such recording.

    The range limits of `options` apply. A missing frame or another format raises `InputError`.
    """
    if not (folder / _MANIFEST).is_file():
        return None
    with blame(folder / _MANIFEST, *_DAMAGE):
        manifest = json.loads(read_text(folder / _MANIFEST))
        if manifest["format"] != FORMAT:
            raise InputError(f"it has format {manifest['format']!r}, and this version reads format {FORMAT}")
        closed = manifest["frames"] is not None
        indices = range(manifest["frames"] if closed else len(listing(folder / "frames", "*.npz")))
    for index in indices:
        check_file(_frame_path(folder, index))

    span = options.min_range or 0, options.max_range or np.inf

    def read(numbers: Sequence[int]) -> Iterator[Reading]:
        for path in (_frame_path(folder, number) for number in numbers):
            yield Reading(str(path), _read_frame(path, *span))

    def pose_of(number: int) -> Array:
        try:
            with blame(folder, *_DAMAGE), np.errstate(all="ignore"):
                return as_pose(_arrays(_frame_path(folder, number), "pose.npy")["pose"])
        except InputError:  # it is reported when the frame's turn comes
            return np.eye(4)

    notes = [] if closed else ["the flight was cut short while it was being recorded"]
    return Frames(len(indices), read, lambda options: pose_of, notes)


def _arrays(path: Path, *names: str) -> dict[str, Array]:
    """All of a frame's arrays, unless `names` chooses."""
    check_file(path)
    with zipfile.ZipFile(path) as archive:
        check_count(sum(entry.file_size for entry in archive.infolist()), MAX_FILE_BYTES, "bytes")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name in names or archive.namelist()
        }


def _read_frame(path: Path, nearest: float, reach: float) -> Scan:
    with blame(path, *_DAMAGE), np.errstate(all="ignore"):
        arrays = _arrays(path)
        scan = (_depth_scan if "depth" in arrays else _lidar_scan)(arrays, nearest, reach)
        if "sensor" in arrays:
            scan = replace(
                scan, sensor=(str if arrays["sensor"].dtype.kind == "U" else int)(arrays["sensor"])
            )
        if "time" in arrays:
            scan = replace(scan, time=as_positive(float(arrays["time"]), "its time", or_zero=True))
        # Checking a pose makes it orthogonal again, which would change its last digits.
        exact = np.array(arrays["pose"], np.float64, order="C")
        return replace(scan, pose=exact) if np.allclose(exact, scan.pose, rtol=0, atol=1e-12) else scan


def _depth_scan(arrays: dict[str, Array], nearest: float, reach: float) -> Scan:
    depth, free_to = arrays["depth"], as_positive(float(arrays["max_range"]), "max_range", or_zero=True)
    depth = np.where(np.isfinite(depth) & ((depth > reach) | (depth < nearest)), np.nan, depth)
    scan = Scan.from_depth(depth, arrays["intrinsics"], arrays["pose"])
    return replace(scan, max_range=min(free_to, reach, MAX_RANGE_M))


def _lidar_scan(arrays: dict[str, Array], nearest: float, reach: float) -> Scan:
    points, misses = arrays["points"], arrays["misses"]
    misses = misses * np.minimum(1, reach / np.linalg.norm(misses, axis=1, keepdims=True))
    ranges = np.linalg.norm(points, axis=1)
    return Scan.from_points(points[(ranges >= nearest) & (ranges <= reach)], arrays["pose"], misses)
