"""The rays that met nothing, kept beside an exported flight.

They clear space in a map, but data sets and bags cannot tell them from readings that failed. The file is a
NumPy archive of `format`, `frames`, and for frame N either `ends_N`, in the sensor's frame, or a depth
image's `pixels_N` as bits and its `range_N`.
"""

import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from simharness.core.arrays import Array, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.scan import MAX_RANGE_M, Scan
from simharness.formats.files import blame
from simharness.formats.limits import MAX_FILE_BYTES, check_count

FORMAT = 1
NAME = "misses.npz"
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, TokenError, SyntaxError, EOFError, LookupError, ValueError, TypeError,
    RuntimeError,
)  # fmt: skip

Stream = Callable[[Sequence[int]], Iterator[Scan]]


def misses_file(recording: Path) -> Path:
    """Return the path of the misses of `recording`: inside it if it is a folder, and beside it if a bag."""
    return recording / NAME if recording.is_dir() else recording.with_name(f"{recording.name}.{NAME}")


def keeping_misses(scans: Iterable[Scan], path: Path) -> Iterator[Scan]:
    """Yield `scans` unchanged, and write their misses to the archive at `path`."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        count = 0
        for scan in scans:
            if scan.depth is None:
                _write(archive, f"ends_{count}", scan.misses.astype(np.float32))
            else:
                _write(archive, f"pixels_{count}", np.packbits(np.isposinf(scan.depth)))
                _write(archive, f"range_{count}", np.array(scan.max_range))
            count += 1
            yield scan
        _write(archive, "format", np.array(FORMAT))
        _write(archive, "frames", np.array(count))


def with_misses(recording: Path, stream: Stream, total: int, reach: float | None) -> Stream:
    """Wrap a recording's reader so that its scans get their misses back, if an export kept them.

    Args:
        recording: The recording's folder or bag.
        stream: A function that yields the scans with the given frame numbers.
        total: The number of frames in the recording.
        reach: The range in metres to which misses are shortened, if any.

    Raises:
        FileError: If the archive is damaged, has another format, or is for another number of frames.
    """
    if not (path := misses_file(recording)).is_file():
        return stream
    with blame(path, *_DAMAGE), zipfile.ZipFile(path) as archive:
        version, frames = int(_read(archive, "format")), int(_read(archive, "frames"))
        if version != FORMAT:
            raise InputError(f"it has format {version}, and this version reads format {FORMAT}")
        if frames != total:
            raise InputError(f"it belongs to {frames} frames, and the recording has {total}: remove it")

    def restored(chosen: Sequence[int]) -> Iterator[Scan]:
        with zipfile.ZipFile(path) as archive:
            for index, scan in zip(chosen, stream(chosen), strict=False):
                with blame(path, *_DAMAGE):
                    whole = _restore(scan, archive, index, min(reach or MAX_RANGE_M, MAX_RANGE_M))
                yield whole

    return restored


def _restore(scan: Scan, archive: zipfile.ZipFile, index: int, reach: float) -> Scan:
    if scan.depth is None:
        ends = as_points(_read(archive, f"ends_{index}"), name="its rays")
        ends *= reach / np.maximum(np.linalg.norm(ends, axis=1, keepdims=True), reach)
        return Scan.from_points(scan.points, scan.pose, ends)
    missed = np.unpackbits(_read(archive, f"pixels_{index}"))[: scan.depth.size].reshape(scan.depth.shape)
    free_to = as_positive(float(_read(archive, f"range_{index}")), "its range", or_zero=True)
    depth = np.where((missed > 0) & np.isnan(scan.depth), np.float32(np.inf), scan.depth)
    return replace(scan, depth=depth, max_range=min(free_to, reach))


def _write(archive: zipfile.ZipFile, name: str, array: Array) -> None:
    with archive.open(f"{name}.npy", "w") as member:
        np.lib.format.write_array(member, array, allow_pickle=False)


def _read(archive: zipfile.ZipFile, name: str) -> Array:
    check_count(archive.getinfo(f"{name}.npy").file_size, MAX_FILE_BYTES, "bytes")
    return np.lib.format.read_array(archive.open(f"{name}.npy"), allow_pickle=False)
