"""The points of a LAS or LAZ file. As a script, which imports nothing of ours, it prints them as `.npy`."""

import io
import sys
from typing import Any

import numpy as np

_NOISE_CLASSES = (7, 18)
_BATCH = 1_000_000


def read(path: str) -> Any:
    """Return the points at `path`, (N, 3) in the file's coordinates, NaN where marked noise or withheld."""
    import laspy

    batches = [np.empty((0, 3))]
    with laspy.open(path, laz_backend=laspy.LazBackend.Lazrs) as reader:
        for batch in reader.chunk_iterator(_BATCH):
            is_noise = np.isin(batch.classification, _NOISE_CLASSES) | (np.asarray(batch.withheld) != 0)
            batches.append(np.where(is_noise[:, None], np.nan, np.column_stack([batch.x, batch.y, batch.z])))
    return np.vstack(batches)


if __name__ == "__main__":
    np.save(data := io.BytesIO(), read(sys.argv[1]))
    sys.stdout.buffer.write(data.getbuffer())
