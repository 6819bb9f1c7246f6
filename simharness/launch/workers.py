"""Sharing a machine between jobs: thread counts, one job a core, and the connection to Ray."""

import itertools
import os
import platform
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import joblib
from filelock import FileLock, Timeout
from omegaconf import DictConfig, OmegaConf, open_dict

from simharness.core import second_core
from simharness.core.errors import InputError
from simharness.launch.private_apis import without_rays_api_server

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
LAUNCHER = ".launcher"  # the folder for locks and heartbeats
HEARTBEAT_S = 0.5
RAY_OBJECT_STORE_BYTES = 80 << 20  # jobs return a few words; Ray would reserve a third of the memory


def limit_threads(threads: int) -> None:
    """Set the number of `threads` for torch, for libraries not loaded yet, and for child processes."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)


def usable_cores() -> int:
    """Return the number of cores that the jobs on this machine may share."""
    # SLURM pins each job to its share of a node, and has already decided how many fit.
    return (os.cpu_count() or 1) if "SLURM_JOB_ID" in os.environ else joblib.cpu_count()


@contextmanager
def turn(folder: Path, threads: int) -> Iterator[None]:
    """Wait until `threads` cores are free among the jobs of the sweep or suite in `folder`, and hold them.

    Some launchers start every job at once. A lock ends with its process, so a killed job leaves none behind.
    """
    slots = range(max(1, usable_cores() // threads))
    for index in itertools.cycle(slots):
        lock = FileLock(folder / LAUNCHER / f"{platform.node()}-{index}.lock", timeout=0)
        with suppress(Timeout):
            lock.acquire()
            break
        if index == slots[-1]:
            time.sleep(HEARTBEAT_S)
    try:
        yield
    finally:
        lock.release()


class Crowd:
    """While entered, counts the jobs of the sweep or suite in `folder` that run on this machine.

    `most_at_once` is the highest count so far. It also tells `second_core` whether a core is free. A folder
    of None means a lone run.
    """

    def __init__(self, folder: Path | None) -> None:
        self.most_at_once = 1
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch, args=[folder], daemon=True)

    def __enter__(self) -> "Crowd":
        self._watcher.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._watcher.join()

    def _watch(self, folder: Path | None) -> None:
        if folder is None:
            return
        mine = folder / LAUNCHER / platform.node() / uuid.uuid4().hex
        mine.parent.mkdir(parents=True, exist_ok=True)
        cores, was_free = usable_cores(), second_core.is_free
        while not self._done.is_set():
            mine.touch()
            now, running = mine.stat().st_mtime, 0
            for heartbeat in mine.parent.iterdir():
                with suppress(FileNotFoundError):
                    running += now - heartbeat.stat().st_mtime < 3 * HEARTBEAT_S
            self.most_at_once = max(self.most_at_once, running)
            second_core.is_free = 2 * running <= cores
            self._done.wait(HEARTBEAT_S)
        mine.unlink(missing_ok=True)
        second_core.is_free = was_free


@contextmanager
def launcher_environment(config: DictConfig) -> Iterator[None]:
    """Start what the launcher of a composed `config` needs, and stop it afterwards."""
    launcher = config.hydra.launcher
    with ExitStack() as stack:
        if launcher._target_.endswith(".RayLauncher"):
            stack.enter_context(_ray(OmegaConf.to_container(launcher.ray.init, resolve=True)))
        if "joblib" in launcher._target_ and launcher.batch_size == "auto":
            with open_dict(launcher):
                launcher.batch_size = 1  # a few skipped runs would make joblib bundle the long ones
        yield


@contextmanager
def _ray(options: Any) -> Iterator[None]:
    """Join the cluster at the `address` among the `options` of `ray.init`, or else start Ray on loopback.

    The launcher finds Ray running and uses it. Left to itself, it would add an option that a cluster refuses.
    """
    address = options.get("address") or os.environ.get("RAY_ADDRESS") or "local"
    if address == "local":
        # Despite its name, the second variable selects loopback on Linux too. Both are read on import.
        os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0")
        defaults = {"num_cpus": usable_cores(), "object_store_memory": RAY_OBJECT_STORE_BYTES}
        options = {**defaults, **options, "include_dashboard": False}
    import ray

    try:
        with without_rays_api_server():
            ray.init(**{**options, "address": address})
    except (ConnectionError, ValueError) as error:
        raise InputError(f"Ray cannot be used at the address '{address}': {error}") from error
    try:
        yield
    finally:
        ray.shutdown()
