"""Decoding depth images: PNG, PGM, TIFF, NumPy arrays and RVL."""

import io
import math
from tokenize import TokenError

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.images import opened
from simharness.formats.limits import MAX_PIXELS, check_count


def decode_depth(data: bytes) -> Array:
    """Return the stored values, (H, W), in the bytes `data` of a PNG, PGM, TIFF or NumPy file.

    A damaged file, a colour image, or one of fewer than 16 bits raises `InputError`.
    """
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _decode_array(io.BytesIO(data))
    with opened(data, ["PNG", "PPM", "TIFF"], "PNG, PGM or TIFF") as image:
        if image.mode[0] not in "IF":
            raise InputError(f"it is an 8-bit or colour image (mode {image.mode}), not 16-bit depth")
        return np.asarray(image)


def _decode_array(file: io.BytesIO) -> Array:
    """Read a NumPy array. Its header is checked first, so nothing is unpickled or falsely allocated."""
    npy = np.lib.format
    try:
        is_first = npy.read_magic(file) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
        sides = shape if len(shape) == 2 else [side for side in shape if side != 1]
        if len(sides) != 2 or not all(sides) or kind.kind not in "fiu" or kind.itemsize < 2:
            raise InputError(f"it is an array of {kind} with shape {shape}, not one depth image")
        check_count(math.prod(sides), MAX_PIXELS, "pixels", "scale it down")
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False).reshape(sides))
    except InputError:
        raise
    except (ValueError, TypeError, SyntaxError, EOFError, TokenError) as error:
        raise InputError(f"it is damaged or truncated ({error})") from None


def decode_rvl(data: bytes) -> Array:
    """Return the uint16 image, (H, W), in the RVL bytes `data`, or raise `InputError` if they are damaged.

    They hold a width, a height, and Wilson's run-length and variable-length code ("Fast Lossless Depth Image
    Compression", 2017): runs of zeros alternate with runs of differences between the other pixels.
    """
    width, height = (int.from_bytes(data[at : at + 4], "little") for at in (0, 4))
    check_count(width * height, MAX_PIXELS, "pixels", "scale it down")
    damaged = InputError("its RVL depth is damaged or truncated")
    if len(data) < 12 or not width * height:
        raise damaged
    numbers = _variable_length(np.frombuffer(data, "<u4", len(data) // 4 - 2, 8))
    is_reading, is_difference = np.zeros(width * height, bool), np.zeros(len(numbers), bool)
    pixel = at = 0
    while pixel < len(is_reading) and at + 2 <= len(numbers):
        zeros, count = numbers[at : at + 2].tolist()
        pixel, at = pixel + zeros + count, at + 2 + count
        is_reading[pixel - count : pixel] = is_difference[at - count : at] = True
    if pixel != len(is_reading) or at > len(numbers):
        raise damaged
    zigzag, image = numbers[is_difference], np.zeros(len(is_reading), np.uint16)
    image[is_reading] = np.cumsum(zigzag >> 1 ^ -(zigzag & 1)) & 0xFFFF
    return image.reshape(height, width)


def _variable_length(words: Array) -> Array:
    """Numbers stored three bits to a nibble, lowest first. A nibble's top bit says that more follow."""
    nibbles = (words[:, None] >> np.arange(28, -1, -4, dtype=np.uint32) & 15).astype(np.uint8).ravel()
    starts = np.flatnonzero(np.append(True, nibbles[:-1] < 8))
    places = np.arange(len(nibbles)) - np.repeat(starts, np.diff(starts, append=len(nibbles)))
    return np.add.reduceat((nibbles & 7).astype(np.int64) << 3 * places.clip(max=11), starts)
