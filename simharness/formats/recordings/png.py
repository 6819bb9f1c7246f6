"""Depth images."""

import io
import warnings

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.limits import MAX_PIXELS, check_count


def decode_depth(data: bytes) -> Array:
    """The stored values of a 16-bit PNG, (height, width)."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data), formats=["PNG"]) as image:
            check_count(image.width * image.height, MAX_PIXELS, "pixels", "scale it down")
            if not image.mode.startswith("I"):
                raise InputError(f"it is an 8-bit or colour image (mode {image.mode}), not 16-bit depth")
            return np.asarray(image)
    except InputError:
        raise
    except Image.UnidentifiedImageError:
        raise InputError("it is not a PNG image") from None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"it is damaged or truncated ({error})") from None
