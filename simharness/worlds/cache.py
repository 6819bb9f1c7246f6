"""Where to keep what takes seconds to work out from a world."""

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
    """Named after all that the content depends on, the code that works it out included."""
    digest = hashlib.sha256(_code() + repr(settings).encode())
    for name in ("vertices", "faces", "bounds", "start", "goal", "via", "survey", "visits"):
        array = getattr(world, name)
        digest.update(repr(array.shape).encode() + array.tobytes())
    digest.update(world.keep_out.rows.tobytes())
    return cache_dir(kind, digest.hexdigest()[:32] + suffix)


def cached_mesh(make: Callable[..., tuple[Array, Array]], *settings: object) -> tuple[Array, Array]:
    """The vertices and faces of `make(*settings)`, whose `repr` must say all that they depend on."""
    digest = hashlib.sha256(_code() + repr((make.__name__, settings)).encode())
    path = cache_dir("meshes", digest.hexdigest()[:32] + ".npz")
    vertices, faces = cached_arrays(path, ("vertices", "faces"), lambda: make(*settings))
    return vertices, faces


def cached_arrays(path: Path, names: Sequence[str], make: Callable[[], Sequence[Array]]) -> Sequence[Array]:
    """The arrays of these names in a file, or else those of `make()`, which are then kept there."""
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
