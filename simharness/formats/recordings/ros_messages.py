"""The contents of ROS sensor messages as arrays."""

import struct
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.limits import MAX_POINTS, check_count
from simharness.formats.recordings.depth_images import decode_depth, decode_rvl
from simharness.formats.recordings.lens import camera_matrix

DEPTH_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4", "64FC1": "f8", "16SC1": "i2", "32SC1": "i4"}
_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
_LENSES = {
    "plumb_bob": False,
    "rational_polynomial": False,
    "radtan": False,
    "equidistant": True,
    "fisheye": True,
}


def frame_name(name: str) -> str:
    """Return the frame id `name` without a leading slash, since ROS 1 writes the same frame both ways."""
    return name.lstrip("/")


def cloud_points(cloud: Any) -> Array:
    """Return the x, y and z, (N, 3), of the PointCloud2 `cloud`, or raise `InputError` if it is malformed."""
    height, width, step = cloud.height, cloud.width, cloud.point_step
    check_count(height * width, MAX_POINTS, "points", "thin it")
    if not height * width:
        return np.empty((0, 3))
    fields = {field.name: field for field in cloud.fields if field.datatype in _FIELD_TYPES}
    if not fields.keys() >= {"x", "y", "z"}:
        raise InputError(f"a cloud has no x, y and z fields, only: {' '.join(fields) or 'none'}")
    # Drivers often leave row_step wrong, so it counts only if the data is that long.
    row = cloud.row_step if width * step <= cloud.row_step <= len(cloud.data) // height else width * step
    columns = [
        _strided(cloud, _FIELD_TYPES[fields[axis].datatype], fields[axis].offset, (row, step))
        for axis in "xyz"
    ]
    with np.errstate(invalid="ignore"):
        return np.stack(columns, axis=2, dtype=np.float64).reshape(-1, 3)


def depth_image(image: Any) -> tuple[Array, float]:
    """Return the values, (H, W), of `image`, an Image or a CompressedImage, and how many make a metre.

    A truncated image, or an encoding that is not one of depth, raises `InputError`.
    """
    if not hasattr(image, "encoding"):
        return _compressed_depth(image.format, bytes(image.data))
    if image.encoding not in DEPTH_ENCODINGS:
        raise InputError(f"an image has the encoding {image.encoding}, not {' or '.join(DEPTH_ENCODINGS)}")
    kind = DEPTH_ENCODINGS[image.encoding]
    width = int(kind[1])
    return _strided(image, kind, 0, (max(image.step, image.width * width), width)), 1 if kind[
        0
    ] == "f" else 1000


def is_wide_image(image: Any) -> bool:
    """Return whether the CompressedImage `image` is a grey PNG of 16 bits, or a TIFF in a depth encoding."""
    head = bytes(image.data[:26])
    if head.startswith(b"\x89PNG"):
        return head[24:] == b"\x10\0"
    return head.startswith((b"II*", b"MM\0*")) and image.format.startswith(tuple(DEPTH_ENCODINGS))


def _compressed_depth(form: str, data: bytes) -> tuple[Array, float]:
    """Decode a CompressedImage. compressedDepth has 12 bytes of its own before the image."""
    if "compressedDepth" not in form:
        values = decode_depth(data)
        return values, 1 if values.dtype.kind == "f" else 1000
    start = data.find(b"\x89PNG", 0, 16)
    if start < 0 and "rvl" not in form.lower():
        raise InputError(f"depth compressed as {form!r} is not read, only PNG and RVL")
    values = decode_rvl(data[12:]) if start < 0 else decode_depth(data[start:])
    if not form.startswith("32FC1") or 0 <= start < 12:
        return values, 1000
    numerator, offset = struct.unpack_from("<2f", data, 4)  # float depth is stored as inverse depth
    with np.errstate(all="ignore"):
        return np.where(values > 0, numerator / (values - offset), np.nan), 1


def _strided(message: Any, kind: str, offset: int, strides: tuple[int, int]) -> Array:
    shape = message.height, message.width
    end = offset + (shape[0] - 1) * strides[0] + (shape[1] - 1) * strides[1] + int(kind[1])
    if not min(shape) or end > len(message.data):
        raise InputError(
            f"a message is truncated: {len(message.data):,} bytes cannot hold {shape[1]}×{shape[0]} readings"
        )
    return np.ndarray(shape, (">" if message.is_bigendian else "<") + kind, message.data, offset, strides)


def camera_of(info: Any, shape: tuple[int, ...], rectified: bool) -> Array:
    """Return the 3×3 intrinsics that the CameraInfo `info` gives an image, which may be cropped or scaled.

    `shape` is the image's height and width. If it is `rectified`, the projection matrix P is preferred to K.
    """
    raw, projection = (info.K, info.P) if hasattr(info, "K") else (info.k, info.p)
    use_projection = projection[0] > 0 and (rectified or not raw[0])
    camera = camera_matrix(
        np.array(projection if use_projection else raw, float), "CameraInfo's intrinsics"
    ).copy()
    camera[:2, 2] -= info.roi.x_offset, info.roi.y_offset
    full = info.roi.width or info.width, info.roi.height or info.height
    for axis, size in enumerate(shape[::-1]):
        if full[axis] not in (0, size):
            camera[axis, axis] *= size / full[axis]
            camera[axis, 2] = (camera[axis, 2] + 0.5) * size / full[axis] - 0.5
    return camera


def distortion_of(info: Any) -> tuple[list[float], bool]:
    """Return the distortion coefficients of the CameraInfo `info`, and whether they are a fisheye's.

    The list is empty if all are zero. An unsupported model raises `InputError`.
    """
    coefficients, model = np.array(info.D if hasattr(info, "D") else info.d, float), info.distortion_model
    if not coefficients.any():
        return [], False
    if (model or "plumb_bob") not in _LENSES or coefficients[8:].any() or not np.isfinite(coefficients).all():
        raise InputError(
            f"CameraInfo's distortion ({model!r:.40}, {len(coefficients)} coefficients) is not read: give "
            "OpenCV's coefficients in env.distortion, or env.distortion=[] if the images are rectified"
        )
    return coefficients.tolist(), _LENSES.get(model, False)
