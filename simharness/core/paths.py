"""Where bundled files and caches live, and how files are replaced safely."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parent.parent


def bundled(*parts: str) -> Path:
    """Return the path of a bundled file from its `parts`, the first of which is `envs`, `assets` or `conf`.

    Those folders are inside the package in a wheel, and beside it in a checkout.
    """
    root = PACKAGE if (PACKAGE / "conf").is_dir() else PACKAGE.parent
    return root.joinpath(*parts)


def cache_dir(*parts: str) -> Path:
    """Return the path of `parts` in the cache, which `SIMHARNESS_CACHE` moves and which can be rebuilt."""
    return Path(os.environ.get("SIMHARNESS_CACHE") or platformdirs.user_cache_dir("simharness"), *parts)


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a sibling to write to, which becomes `path` only if the block completes."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
