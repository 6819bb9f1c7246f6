"""Folders of depth images as 7-Scenes, TUM RGB-D, ICL-NUIM, Replica, ScanNet and Open3D lay them out."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame, check_file, first_file, listing, read_bytes
from simharness.formats.poses import check_poses
from simharness.formats.recordings.camera_file import stated_camera
from simharness.formats.recordings.depth_images import decode_depth
from simharness.formats.recordings.frames import DEPTH_KEYS, Frames, Reading, depth_reading, standing_still
from simharness.formats.recordings.lens import camera_matrix
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.recordings.pose_file import (
    find_pose_file,
    frame_times,
    posed_by_file,
    posed_by_rows,
    seconds,
)
from simharness.formats.recordings.pose_table import PoseTable, read_pose_table
from simharness.formats.text import is_number, read_text, rows, to_numbers

_ICL_NUIM = (481.2, -480, 319.5, 239.5)
_SUFFIXES = (".png", ".pgm", ".tif", ".tiff")
_FREIBURG = {
    "freiburg1": (517.3, 516.5, 318.6, 255.3),
    "freiburg2": (520.9, 521.0, 325.1, 249.7),
    "freiburg3": (535.4, 539.2, 320.1, 247.6),
}


class _Layout(NamedTuple):
    name: str
    images: list[Path]
    scale: float
    camera: tuple[float, float, float, float] | None
    """The data set's published fx, fy, cx, cy, which hold for images of `shape`."""
    shape: tuple[int, int] = (480, 640)
    times: Array | None = None


def depth_frames(folder: Path, options: RecordingOptions) -> Frames | None:
    """Return the frames of a `folder` of depth images in a data set's known layout, or None for any other.

    They are read as `options` say. Missing or damaged images, intrinsics or poses raise `InputError`.
    """
    layout = _seven_scenes(folder) or _replica(folder) or _tum(folder)
    if layout:
        return _frames(folder, layout, options)
    # These tools keep meshes and clouds beside the images, which must not be taken for the frames.
    is_known = any(
        listing(folder, mark) for mark in ("intrinsic", "intrinsics_depth.txt", "traj*.log", "*.freiburg")
    )
    return numbered_depth_frames(folder, options) if is_known else None


def numbered_depth_frames(folder: Path, options: RecordingOptions) -> Frames | None:
    """Return the frames of any images in `depth/` within `folder`, read as `options` say, or None.

    ScanNet, Open3D and ICL-NUIM number their images there. Missing or damaged images, intrinsics or poses
    raise `InputError`.
    """
    images = [path for path in listing(folder / "depth", "*") if path.suffix.lower() in _SUFFIXES]
    images = images or listing(folder / "depth", "*.npy")
    if not images:
        return None
    layout = _Layout("its layout", images, 1000, None, times=frame_times(images, [folder]))
    if listing(folder, "*.freiburg"):
        layout = _Layout("ICL-NUIM", images, 5000, _ICL_NUIM)
    return _frames(folder, layout, options)


def _frames(folder: Path, layout: _Layout, options: RecordingOptions) -> Frames:
    camera, scale, notes = _camera(folder, layout, options)
    shape = _read(layout.images[0]).shape

    def read(numbers: Sequence[int]) -> Iterator[Reading]:
        for path in (layout.images[number] for number in numbers):
            with blame(path):
                if (image := _read(path)).shape != shape:
                    raise InputError(f"its shape is {image.shape}, but the first image's is {shape}")
                per_metre = scale or (1 if image.dtype.kind == "f" else layout.scale)
                depth = depth_reading(image, per_metre, camera, options.distortion or ())
            yield Reading(str(path), depth)

    stated = ["depth_scale"] if scale else []
    frames = Frames(len(layout.images), read, standing_still, notes, DEPTH_KEYS, stated=stated)
    frames = frames if options.stationary else _posed(frames, folder, layout, options)
    pose_of = frames.pose_lookup(options)
    for number, image in enumerate(layout.images):
        if pose_of(number) is not None:
            check_file(image)
    return frames


def _read(path: Path) -> Array:
    with blame(path):
        return decode_depth(read_bytes(path))


def _listed(folder: Path, stem: str) -> list[Path]:
    """The PNG files whose names match, or else a series of NumPy arrays."""
    arrays = [path for path in listing(folder, f"{stem}.npy") if any(map(str.isdigit, path.stem))]
    return listing(folder, f"{stem}.png") or (arrays if len(arrays) > 1 else [])


def _seven_scenes(folder: Path) -> _Layout | None:
    images, sequences = _listed(folder, "*.depth"), list(filter(Path.is_dir, listing(folder, "seq-*")))
    if not images and len(sequences) > 1:
        raise InputError(f"give one of its sequences: {', '.join(path.name for path in sequences)}")
    if not images and sequences:
        images = _listed(sequences[0], "*.depth")
    return _Layout("7-Scenes", images, 1000, (585, 585, 320, 240)) if images else None


def _replica(folder: Path) -> _Layout | None:
    images = _listed(folder / "results", "depth*") or _listed(folder, "depth*")
    return _Layout("Replica", images, 6553.5, (600, 600, 599.5, 339.5), (680, 1200)) if images else None


def _tum(folder: Path) -> _Layout | None:
    times: Array | None
    if index := first_file([folder], ["depth.txt"]):
        images, times = _read_index(index)
    elif (images := listing(folder / "depth", "*.png")) and (
        times := frame_times(images, [folder])
    ) is not None:
        images, times = [images[i] for i in np.argsort(times, kind="stable")], np.sort(times)
    else:
        return None
    if listing(folder, "*.freiburg"):
        return _Layout("ICL-NUIM", images, 5000, _ICL_NUIM, times=times)
    named = (camera for name, camera in _FREIBURG.items() if name in folder.resolve().name)
    return _Layout("TUM RGB-D", images, 5000, next(named, (525, 525, 319.5, 239.5)), times=times)


def _read_index(path: Path) -> tuple[list[Path], Array]:
    """The images and times that TUM's depth.txt lists."""
    images, times = list[Path](), []
    with blame(path):
        for line, (time, *name) in rows(read_text(path)):
            if not images and not is_number(time):  # a heading
                continue
            times.append(to_numbers([time], line)[0])
            images.append(path.parent / " ".join(name).replace("\\", "/"))
            if not name or not np.isfinite(times[-1]):
                raise InputError(f"line {line} is not a time and a file name")
        if not images:
            raise InputError("it lists no images")
    return images, seconds(np.array(times))


def _camera(
    folder: Path, layout: _Layout, options: RecordingOptions
) -> tuple[Array, float | None, list[str]]:
    """Intrinsics, the depth scale if a file states it, and a note if the intrinsics had to be assumed."""
    shape = _read(layout.images[0]).shape
    camera, scale, notes = stated_camera(folder, layout.images[0].parent, options.camera(), shape)
    if camera is not None:
        return camera, scale, list(notes)
    advice = "add camera-intrinsics.txt or set env.intrinsics=[fx,fy,cx,cy]"
    if layout.camera is None:
        raise InputError(f"it states no intrinsics; {advice}")
    if shape != layout.shape:
        raise InputError(
            f"it states no intrinsics, and its {shape[1]}×{shape[0]} images are not {layout.name}'s size; "
            f"{advice}"
        )
    note = f"no intrinsics found: using {layout.name}'s {list(layout.camera)}; env.intrinsics overrides them"
    return camera_matrix(np.array(layout.camera, float), "intrinsics"), scale, [note]


def _posed(frames: Frames, folder: Path, layout: _Layout, options: RecordingOptions) -> Frames:
    files = None if options.poses else _pose_of_each(folder, layout)
    if files is None:
        path = find_pose_file(
            [folder, folder.resolve().parent] if folder.name == "results" else [folder], options
        )
        return posed_by_file(frames, path, layout.images, lambda: layout.times, options)
    rows = []
    for path in files:
        with blame(path):
            row = read_pose_table(path).placements
            if len(row) != 1:
                raise InputError("it must hold one 4×4 matrix")
            # ScanNet marks a lost pose with any number that is not finite, and BundleFusion with infinity.
            if np.isfinite(row).all() or (layout.name == "7-Scenes" and not np.isinf(row).any()):
                check_poses(row, "pose")
        rows.append(row)
    return posed_by_rows(frames, PoseTable(np.vstack(rows)))


def _pose_of_each(folder: Path, layout: _Layout) -> list[Path] | None:
    """The file with each image's pose, in a layout that has such files."""
    if layout.name == "7-Scenes":
        home = layout.images[0].parent
        names = [f"{image.name[: -len('depth.png')]}pose.txt" for image in layout.images]
    else:
        names = [f"{image.stem}.txt" for image in layout.images]
        homes = [folder / name for name in ("pose", "poses") if (folder / name / names[0]).is_file()]
        if not homes:
            return None
        home = homes[0]
    present = {path.name.lower(): path for path in listing(home, "*.txt")}
    return [present.get(name.lower(), home / name) for name in names]
