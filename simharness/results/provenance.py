"""What a result was made with."""

import json
import platform
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib

from simharness import __version__
from simharness.core.paths import PACKAGE

PACKAGES = (
    *("numpy", "scipy", "numba", "torch", "pybullet", "gymnasium", "trimesh", "embreex"),
    *("scikit-image", "hydra-core", "octomap-python", "ompl", "open3d", "open3d-cpu"),
)


def provenance(threads: int, concurrent_jobs: int = 1) -> dict[str, Any]:
    return {
        "version": __version__,
        "commit": _commit(),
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
    """Git is asked in a simharness checkout only: an installed copy may lie inside some other repository."""
    if not (PACKAGE.parent / ".git").exists():
        return _installed_commit()
    command = ["git", "--no-optional-locks", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        answer = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, text=True, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return answer.stdout.strip() or None


def _installed_commit() -> str | None:
    """What pip noted if it installed this very copy from a git URL (PEP 610)."""
    for found in metadata.distributions(name="simharness", path=[str(PACKAGE.parent)]):
        with suppress(KeyError, TypeError, ValueError):
            return json.loads(found.read_text("direct_url.json") or "")["vcs_info"]["commit_id"]
    return None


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
