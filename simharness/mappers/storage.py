"""Map files: a NumPy archive of plain arrays with a version and a kind, opened without pickle."""

import json
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.paths import atomic_path

FORMAT = 1
MAX_UNPACKED_BYTES = 3 << 30
ALIGNMENT = "alignment"  # an optional array: the pose from the world to the frame of the others

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, TypeError, RuntimeError, MemoryError,
    OverflowError, SyntaxError, TokenError,
)  # fmt: skip


def write_map(
    path: str | Path, kind: str, settings: dict[str, Any], arrays: dict[str, Array], compress: bool = True
) -> None:
    """Write a map file atomically.

    Args:
        path: The file to write. No suffix is added.
        kind: The kind of map, which tells `load_map` how to restore it.
        settings: The mapper's settings, which must be serialisable as JSON.
        arrays: The mapper's arrays, by name.
        compress: Whether to deflate the arrays.

    Raises:
        InputError: If the file cannot be written.
    """
    header = {"format": np.array(FORMAT), "kind": np.array(kind), "settings": np.array(json.dumps(settings))}
    try:
        with atomic_path(path) as draft:
            add_arrays(draft, header | arrays, compress)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def add_arrays(path: Path, arrays: dict[str, Array], compress: bool = True) -> None:
    """Append named `arrays` to the archive at `path`, which is made if need be. `compress` deflates them."""
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(path, "a", method, compresslevel=1) as file:
        for name, array in arrays.items():
            with file.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def map_file(path: str | Path) -> Path:
    """The map file that `path` names, or that is in that run folder. Raises InputError if there is none."""
    path = Path(path).expanduser()
    if path.is_dir():
        path /= "map.npz"
    if not path.is_file():
        raise InputError(f"{path}: no such map file")
    return path


@contextmanager
def reading(path: str | Path, only: Collection[str] | None = None) -> Iterator[dict[str, Array]]:
    """Read a map file's arrays, for a `with` block that interprets them.

    Args:
        path: A map file, or a run folder that holds one.
        only: The names of the arrays to read, or None for all.

    Yields:
        The arrays, by name.

    Raises:
        InputError: If the file is missing, damaged or too large. What goes wrong with the arrays inside the
            block also becomes one such message, which names the file.
    """
    path = map_file(path)
    try:
        with zipfile.ZipFile(path) as file:
            if sum(member.file_size for member in file.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GB")
            members = {name.removesuffix(".npy"): name for name in file.namelist()}
            yield {
                name: np.lib.format.read_array(file.open(member), allow_pickle=False)
                for name, member in members.items()
                if only is None or name in only
            }
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except KeyError as error:
        raise InputError(f"{path}: not a simharness map: it has no {error}") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: not a simharness map, or damaged: {error}") from error


def within(indices: Array, low: int, end: int) -> bool:
    """Whether all of `indices` are at least `low` and less than `end`."""
    return not indices.size or bool(low <= indices.min() and indices.max() < end)


def stored(
    arrays: dict[str, Array], name: str, dtype: type, *shape: int | None, finite: bool = True
) -> Array:
    """Take one array of a map file, and check it.

    Args:
        arrays: The file's arrays.
        name: The one to take.
        dtype: The type that it must have.
        *shape: The length that each axis must have, or None for any.
        finite: Whether its values must be finite.

    Returns:
        The array, contiguous, aligned and writable, as compiled code needs it.

    Raises:
        KeyError: If there is no such array.
        ValueError: If it fails a check.
    """
    array = arrays[name]
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    if array.dtype != dtype or not fits or (finite and not np.isfinite(array).all()):
        raise ValueError(f"'{name}' has the wrong type, shape or values")
    return np.require(array, requirements=["C", "W", "A"])
