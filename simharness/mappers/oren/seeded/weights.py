"""The decoder's weights as a file. The bundled ones are what `python -m simharness.pretraining` writes."""

from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.mappers.oren.seeded.decoder import SIZE
from simharness.mappers.storage import reading, stored, write_map

BUNDLED = Path(__file__).with_name("decoder.npz")
MAX_WEIGHT = 1e6


def weights_in(arrays: dict[str, Array]) -> Array:
    weights = stored(arrays, "weights", np.float32, SIZE)
    if np.abs(weights).max() > MAX_WEIGHT:
        raise ValueError("its weights would overflow")
    return weights


def read_decoder(path: str | Path | None) -> Array:
    try:
        with reading(path or BUNDLED, only=["weights"]) as arrays:
            return weights_in(arrays)
    except InputError as error:
        raise InputError(f"mapper.decoder is no file of python -m simharness.pretraining: {error}") from error


def write_decoder(path: Path, weights: Array) -> None:
    write_map(path, "oren_decoder", {}, {"weights": weights})
