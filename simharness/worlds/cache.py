"""Where to keep what takes seconds to work out from a world."""

import hashlib
from functools import cache
from pathlib import Path

from simharness.core.paths import PACKAGE, cache_dir
from simharness.worlds.world import World


def cache_file(kind: str, world: World, settings: list[float], suffix: str) -> Path:
    """Named after all that the content depends on, the code that works it out included."""
    digest = hashlib.sha256(_code() + repr(settings).encode())
    for name in ("vertices", "faces", "bounds", "start", "goal", "via", "survey"):
        array = getattr(world, name)
        digest.update(repr(array.shape).encode() + array.tobytes())
    return cache_dir(kind, digest.hexdigest()[:32] + suffix)


@cache
def _code() -> bytes:
    packages = ("core", "worlds", "planners", "trajectory", "mappers/truth")
    sources = (source for package in packages for source in sorted((PACKAGE / package).rglob("*.py")))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
