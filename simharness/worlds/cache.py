"""The disk cache for what takes seconds to compute from a world."""

import hashlib
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.paths import PACKAGE, atomic_path, cache_dir
from simharness.worlds.world import World


def cache_file(kind: str, world: World, settings: list[float], suffix: str) -> Path:
    """Return a cache path that is named after all that its content depends on, the source code included.

    Args:
        kind: The subfolder, such as `surveys`.
        world: The world that the content is computed from. Its movers and waypoints are not hashed.
        settings: Any other numbers that the content depends on.
        suffix: The file's extension, with its dot.
    """
    digest = hashlib.sha256(_code() + repr(settings).encode())
    for name in ("vertices", "faces", "bounds", "start", "goal", "via", "survey", "visits"):
        array = getattr(world, name)
        digest.update(repr(array.shape).encode() + array.tobytes())
    digest.update(world.keep_out.rows.tobytes())
    return cache_dir(kind, digest.hexdigest()[:32] + suffix)


def cached_mesh(make: Callable[..., tuple[Array, Array]], *settings: object) -> tuple[Array, Array]:
    """Return the vertices and faces of `make(*settings)`, from the cache if they are there.

    The name of `make` and the `repr` of the settings must say all that the mesh depends on.
    """
    digest = hashlib.sha256(_code() + repr((make.__name__, settings)).encode())
    path = cache_dir("meshes", digest.hexdigest()[:32] + ".npz")
    vertices, faces = cached_arrays(path, ("vertices", "faces"), lambda: make(*settings))
    return vertices, faces


def cached_arrays(path: Path, names: Sequence[str], make: Callable[[], Sequence[Array]]) -> Sequence[Array]:
    """Return the arrays with these `names` from the file at `path`, or else call `make` and
    store its arrays.
    """
    damage = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
    with suppress(*damage), path.open("rb") as file, np.load(file) as arrays:
        return [arrays[name] for name in names]
    made: dict[str, Any] = dict(zip(names, make(), strict=True))
    with suppress(OSError), atomic_path(path) as draft:  # a read-only cache only costs time
        np.savez(draft, **made)
    return list(made.values())


@cache
def _code() -> bytes:
    packages = ("core", "worlds", "planners", "trajectory", "mappers/truth")
    sources = (source for package in packages for source in sorted((PACKAGE / package).rglob("*.py")))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
