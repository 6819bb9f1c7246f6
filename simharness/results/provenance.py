"""The record of what a result was made with: the code, the libraries and the machine."""

import hashlib
import platform
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib

from simharness import __version__
from simharness.core.paths import PACKAGE
from simharness.results.commit import commit_of

PACKAGES = (
    *("numpy", "scipy", "numba", "torch", "pybullet", "gymnasium", "trimesh", "embreex"),
    *("scikit-image", "hydra-core", "octomap-python", "ompl", "open3d", "open3d-cpu"),
)


def provenance(threads: int, concurrent_jobs: int = 1) -> dict[str, Any]:
    """Return the provenance of a run that ends now, for its result.json.

    `threads` is the run's number of threads, and `concurrent_jobs` the most jobs that ran at once, itself
    included.
    """
    return {
        "version": __version__,
        "commit": _commit(),
        "algorithms": _algorithms(),
        "packages": _packages(),
        "python": platform.python_version(),
        "platform": platform.platform(),
        "cpu": _cpu(),
        "cores": joblib.cpu_count(),
        "threads": threads,
        "concurrent_jobs": concurrent_jobs,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
    }


@cache
def _commit() -> str | None:
    return commit_of(PACKAGE)


@cache
def _algorithms() -> str:
    """Hash the source and the weights of the built-in methods, which shows a change where a commit cannot."""
    packages = "core", "mappers", "planners", "trajectory", "navigation", "bridge"
    files = (file for name in packages for kind in ("*.py", "*.npz") for file in (PACKAGE / name).rglob(kind))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:16]


@cache
def _packages() -> dict[str, str]:
    versions = {}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _cpu() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
