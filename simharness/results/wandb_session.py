"""One W&B run. It is written offline and then synced by a process of its own, which an outage cannot hang.

The client's `finish_timeout` would not do: it does not stop the retries of an artifact.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

from simharness.core.errors import import_extra

Fill = Callable[[Any, Any], list[Path]]
"""Given the `wandb` module and the open run. Returns the files that it logged as artifacts."""

UPLOAD_TIMEOUT_S = 60.0  # and as long again as the files take on a slow line
SLOW_BYTES_PER_S = 250e3
OUTAGE_FILE = ".wandb-outage"
OUTAGE_S = 900.0  # for this long after a failure, the other jobs of a sweep or suite do not wait again


def mode() -> str:
    """What the client's environment and settings files ask, but never online without a login."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    wandb = import_extra("wandb", "wandb")
    settings = wandb.setup(wandb.Settings(silent=True)).settings  # if not silent, a login asks the server
    if settings.mode in ("offline", "dryrun", "disabled"):
        return str(settings.mode)
    has_login = settings.api_key or settings.identity_token_file or wandb.login(prompt=False, verify=False)
    return "online" if has_login else "offline"


def publish(folder: Path, shared: Path | None, fill: Fill, **identity: Any) -> str:
    """Returns what to tell the user. `shared` is the folder of the sweep or suite."""
    # An id of its own, or a WANDB_RUN_ID in the environment would merge the jobs of a sweep.
    identity |= {"id": os.urandom(6).hex(), "dir": str(folder.resolve())}
    lines = []
    try:
        if (asked := mode()) == "disabled":
            return "W&B is disabled, by `wandb disabled` or WANDB_MODE"
        if asked == "online" and shared and _had_outage(shared):
            lines.append("W&B failed for an earlier job, so this one does not wait for it.")
        elif asked == "online":
            return _upload(_write(fill, identity, portable=False))
    except Exception as error:
        lines.append(_failure("online", error))
        if shared:
            with suppress(OSError):
                (shared / OUTAGE_FILE).touch()
    try:  # under the same id, so that a sync completes the run that an outage cut short
        written = _write(fill, identity, portable=True)
        lines.append(f"W&B ran offline. To upload: wandb sync {shlex.quote(str(written))}")
    except Exception as error:
        lines.append(_failure("offline", error))
    return "\n".join(lines)


def _failure(stage: str, error: Exception) -> str:
    cause = str(error).strip().partition("\n")[0]  # the rest may be a server's error page
    return f"W&B failed ({stage}); the results on disk are complete: {cause}"


def _had_outage(shared: Path) -> bool:
    with suppress(OSError):
        return time.time() - (shared / OUTAGE_FILE).stat().st_mtime < OUTAGE_S
    return False


def _write(fill: Fill, identity: dict[str, Any], portable: bool) -> Path:
    """The folder of an offline run."""
    wandb = import_extra("wandb", "wandb")
    settings = {"silent": True, "console": "off", "disable_git": True}
    # The experiment is over, and system statistics of the upload would only mislead.
    settings |= {"x_disable_stats": True, "x_disable_meta": True, "x_disable_machine_info": True}
    logged = wandb.init(**identity, mode="offline", reinit="create_new", settings=wandb.Settings(**settings))
    try:
        files = Path(logged.dir)
        # The client would stage artifacts in the user's home, which does not travel with the folder.
        with mock.patch.dict(os.environ, WANDB_DATA_DIR=str(files.parent)):
            artifacts = fill(wandb, logged)
        # Even so it notes absolute paths, and drops an artifact without a word if the folder has moved.
        for file in artifacts if portable else []:
            (files / "results").mkdir(exist_ok=True)
            logged.save(shutil.copy(file, files / "results"), base_path=files, policy="end", glob=False)
    finally:
        logged.finish()
    return files.parent


def _upload(written: Path) -> str:
    """If it fails, `written` is removed."""
    size = sum(file.stat().st_size for file in written.rglob("*") if file.is_file())
    seconds, log = UPLOAD_TIMEOUT_S + size / SLOW_BYTES_PER_S, written / "sync.log"
    apart = {
        name: value for name, value in os.environ.items() if name not in ("WANDB_SERVICE", "WANDB_SILENT")
    }
    try:
        with log.open("wb") as output, suppress(subprocess.TimeoutExpired):
            command = [sys.executable, "-m", "wandb", "sync", str(written)]
            subprocess.run(
                command, env=apart, stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=seconds
            )
        said = log.read_text("utf-8", "replace")
        if refusal := re.search(r"\bERROR (.*)", said):
            raise ConnectionError(refusal[1])
        if not any(written.glob("*.synced")):
            raise ConnectionError(f"the upload did not finish within {seconds:.0f} s")
    except OSError:
        shutil.rmtree(written, ignore_errors=True)
        raise
    url = re.search(r"View run at (\S+)", said)
    return f"W&B: {url[1] if url else 'uploaded'}"
