"""Folders of depth images in the 7-Scenes/3DMatch, TUM RGB-D and Replica layouts."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array, as_numbers, as_positive
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.files import blame, check_file, first_file, listing, read_bytes
from simharness.formats.recordings.frames import (
    Frames,
    RecordingOptions,
    camera_matrix,
    depth_scan,
    unposed_note,
)
from simharness.formats.recordings.png import decode_depth
from simharness.formats.recordings.pose_file import (
    find_pose_file,
    frame_times,
    match_poses,
    read_pose_file,
    seconds,
)
from simharness.formats.text import is_number, read_numbers, read_text, rows, to_numbers

_CAMERA_FILES = ("camera-intrinsics.txt", "intrinsics.txt", "cam_params.json")
_FREIBURG = {
    "freiburg1": (517.3, 516.5, 318.6, 255.3),
    "freiburg2": (520.9, 521.0, 325.1, 249.7),
    "freiburg3": (535.4, 539.2, 320.1, 247.6),
}


class _Layout(NamedTuple):
    name: str
    images: list[Path]
    scale: float
    camera: tuple[float, float, float, float]
    """The data set's published fx, fy, cx, cy, which hold for images of `shape`."""
    shape: tuple[int, int] = (480, 640)
    times: Array | None = None


def depth_frames(folder: Path, options: RecordingOptions) -> Frames | None:
    layout = _seven_scenes(folder) or _replica(folder) or _tum(folder)
    if layout is None:
        return None
    camera, scale, notes = _camera(folder, layout, options)
    poses = _poses(folder, layout, options)
    posed = [(image, pose) for image, pose in zip(layout.images, poses, strict=True) if pose is not None]
    for image, _ in posed:
        check_file(image)
    shape = _read(layout.images[0]).shape

    def stream(chosen: Sequence[int]) -> Iterator[Scan]:
        for path, pose in (posed[index] for index in chosen):
            with blame(path):
                if (image := _read(path)).shape != shape:
                    raise InputError(f"its shape is {image.shape}, but the first image's is {shape}")
                scan = depth_scan(image, scale, camera, pose, options)
            yield scan

    return Frames(len(posed), stream, notes + unposed_note(poses))


def _read(path: Path) -> Array:
    with blame(path):
        return decode_depth(read_bytes(path))


def _seven_scenes(folder: Path) -> _Layout | None:
    images, sequences = listing(folder, "*.depth.png"), list(filter(Path.is_dir, listing(folder, "seq-*")))
    if not images and len(sequences) > 1:
        raise InputError(f"give one of its sequences: {', '.join(path.name for path in sequences)}")
    if not images and sequences:
        images = listing(sequences[0], "*.depth.png")
    return _Layout("7-Scenes", images, 1000, (585, 585, 320, 240)) if images else None


def _replica(folder: Path) -> _Layout | None:
    images = listing(folder / "results", "depth*.png") or listing(folder, "depth*.png")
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


def _camera(folder: Path, layout: _Layout, options: RecordingOptions) -> tuple[Array, float, list[str]]:
    """Intrinsics, depth scale, and a note if the intrinsics had to be assumed."""
    camera, scale = options.camera(), layout.scale
    path = first_file([layout.images[0].parent, folder, folder.resolve().parent], _CAMERA_FILES)
    if path and path.suffix.lower() == ".json":
        with blame(path, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            stated = json.loads(read_text(path))
            stated = stated.get("camera", stated)
            scale = as_positive(stated.get("scale", scale), "scale")
            values = as_numbers([stated[key] for key in ("fx", "fy", "cx", "cy")], "intrinsics")
            camera = camera_matrix(values, "intrinsics") if camera is None else camera
    elif path and camera is None:
        with blame(path):
            camera = camera_matrix(read_numbers(path), "intrinsics")
    if camera is not None:
        return camera, scale, []
    if (shape := _read(layout.images[0]).shape) != layout.shape:
        raise InputError(
            f"it states no intrinsics, and its {shape[1]}×{shape[0]} images are not {layout.name}'s size; "
            "add camera-intrinsics.txt or set env.intrinsics=[fx,fy,cx,cy]"
        )
    note = f"no intrinsics found: using {layout.name}'s {list(layout.camera)}; env.intrinsics overrides them"
    return camera_matrix(np.array(layout.camera, float), "intrinsics"), scale, [note]


def _poses(folder: Path, layout: _Layout, options: RecordingOptions) -> Sequence[Array | None]:
    if options.stationary:
        return [np.eye(4)] * len(layout.images)
    if layout.name == "7-Scenes" and options.poses is None:
        beside = {path.name.lower(): path for path in listing(layout.images[0].parent, "*.pose.txt")}
        names = [image.with_name(image.name[: -len("depth.png")] + "pose.txt") for image in layout.images]
        return [_single_pose(beside.get(name.name.lower(), name)) for name in names]
    path = find_pose_file(
        [folder, folder.resolve().parent] if folder.name == "results" else [folder], options
    )
    with blame(path):
        return match_poses(read_pose_file(path), layout.images, layout.times)


def _single_pose(path: Path) -> Array:
    with blame(path):
        poses = read_pose_file(path)
        if not isinstance(poses, list) or len(poses) != 1:
            raise InputError("it must hold one 4×4 matrix")
        return poses[0]
