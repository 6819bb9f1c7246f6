"""Ordinary pictures, such as floor plans and heightmaps."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame, read_bytes
from simharness.formats.limits import MAX_PIXELS, check_count


@contextmanager
def opened(data: bytes, formats: list[str], named: str) -> Iterator[Any]:
    """Yield the Pillow image in the bytes `data`, which must be in one of Pillow's `formats`.

    A wrong, damaged or oversized image raises `InputError`, whose message calls the formats `named`.
    """
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data), formats=formats) as image:
            check_count(image.width * image.height, MAX_PIXELS, "pixels", "scale it down")
            yield image
    except InputError:
        raise
    except Image.UnidentifiedImageError:
        raise InputError(f"it is not a {named} image") from None
    except (OSError, ValueError, TypeError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"it is damaged or truncated ({error})") from None


def read_image(path: Path) -> tuple[Array, Array]:
    """Return the brightness, 0 to 1, of the image at `path`, and where it is opaque. Both are (H, W)."""
    formats = ["PNG", "PPM", "JPEG", "BMP", "TIFF"]
    with blame(path), opened(read_bytes(path), formats, "PNG, PGM, JPEG, BMP or TIFF") as image:
        if image.mode[0] in "IF":
            values = np.asarray(image) / (65535 if image.mode[0] == "I" else 1)
            return values, np.ones(values.shape, bool)
        colours = np.asarray(image.convert("RGBA"))
        return colours[..., :3].mean(axis=2) / 255, colours[..., 3] == 255
