"""Depth images."""

import io
import warnings

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.limits import MAX_PIXELS, check_count

_FORMATS = ["PNG", "PPM", "TIFF"]


def decode_depth(data: bytes) -> Array:
    """The stored values of a PNG, PGM or TIFF of 16 or 32 bits, (height, width)."""
    from PIL import Image

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(data), formats=_FORMATS) as image,
        ):
            check_count(image.width * image.height, MAX_PIXELS, "pixels", "scale it down")
            if image.mode[0] not in "IF":
                raise InputError(f"it is an 8-bit or colour image (mode {image.mode}), not 16-bit depth")
            return np.asarray(image)
    except InputError:
        raise
    except Image.UnidentifiedImageError:
        raise InputError("it is not a PNG, PGM or TIFF image") from None
    except (OSError, ValueError, TypeError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"it is damaged or truncated ({error})") from None


def decode_rvl(data: bytes) -> Array:
    """A width, a height, and Wilson's run-length and variable-length code ("Fast Lossless Depth Image
    Compression", 2017): runs of zeros alternate with runs of differences between the other pixels."""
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
