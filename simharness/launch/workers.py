"""Sharing a machine between jobs: thread counts, one job a core, and a Ray that stays on this machine."""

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

import joblib
from filelock import FileLock, Timeout
from omegaconf import DictConfig, open_dict

from simharness.core import second_core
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
        if launcher._target_.endswith(".RayLauncher") and not _ray_address(launcher):
            stack.enter_context(_local_ray(dict(launcher.ray.init)))
        if "joblib" in launcher._target_ and launcher.batch_size == "auto":
            with open_dict(launcher):
                launcher.batch_size = 1  # a few skipped runs would make joblib bundle the long ones
        yield


def _ray_address(launcher: DictConfig) -> str | None:
    address = launcher.ray.init.get("address") or os.environ.get("RAY_ADDRESS")
    return None if address == "local" else address


@contextmanager
def _local_ray(options: dict) -> Iterator[None]:
    """Ray on loopback only. The launcher finds it running and uses it."""
    # Despite its name, the second variable selects loopback on Linux too. Both are read on import.
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0")
    import ray

    defaults = {"num_cpus": usable_cores(), "object_store_memory": RAY_OBJECT_STORE_BYTES}
    with without_rays_api_server():
        ray.init(**{**defaults, **options, "address": "local", "include_dashboard": False})
    try:
        yield
    finally:
        ray.shutdown()
