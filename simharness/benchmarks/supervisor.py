"""Running jobs so that long work is safe: each in a process of its own, with a time limit, at most once."""

import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from pathlib import Path

import yaml
from filelock import FileLock
from omegaconf import DictConfig

from simharness.benchmarks import forking
from simharness.benchmarks.jobs import Job
from simharness.core.paths import atomic_path
from simharness.launch.messages import BAD_INPUT, INTERRUPTED
from simharness.launch.terminal import console, progress_bar, say
from simharness.launch.workers import LAUNCHER, turn
from simharness.results.folder import (
    RESULT,
    Run,
    is_finished,
    read_run,
    write_config,
    write_result,
    write_text,
)
from simharness.results.provenance import provenance

JOB_FILE = "job.yaml"  # JSON has no inf or nan, and a plug-in's option may be either
LOG_FILE = "log.txt"
STOPPED = (INTERRUPTED, -signal.SIGINT, -signal.SIGTERM)  # not the run's fault, so not its result


def is_done(job: Job) -> bool:
    """A run that was refused as bad input is tried again: the file or the extra may be there by now."""
    return is_finished(job.folder) and not read_run(job.folder).provenance.get("refused")


@dataclass
class Supervisor:
    """The task that a launcher runs, here or on another machine that shares the folder."""

    jobs: list[Job]
    folder: Path
    timeout_s: float
    working_directory: Path

    def __call__(self, composed: DictConfig) -> None:
        job = self.jobs[composed.job]
        # After a kill, a launcher's workers can outlive the command and meet those of the next one.
        with FileLock(self.folder / LAUNCHER / f"{job.digest}.lock"), turn(self.folder, job.config.threads):
            if not is_done(job):
                self._run(job)

    def _run(self, job: Job) -> None:
        shutil.rmtree(job.folder, ignore_errors=True)
        job.folder.mkdir(parents=True)
        config = job.full_config
        if job.map_job is not None:
            survey = read_run(job.map_job.folder)
            if survey.status != "success":
                refused = bool(survey.provenance.get("refused"))
                return _record(
                    job, "error", survey.message if refused else f"no map: {survey.message}", refused
                )
            config = replace(config, mapper={"name": "saved", "path": str(survey.folder / "map.npz")})
        order = {"config": asdict(config), "measure": job.measure, "options": job.options}
        write_text(
            job.folder / JOB_FILE, yaml.safe_dump({"suite": str(self.folder), **order}, sort_keys=False)
        )
        code = self._work(job)
        if is_finished(job.folder):
            return _share_map(job)
        if code in STOPPED or (job.folder / RESULT).exists():
            raise KeyboardInterrupt
        last_line = (job.folder / LOG_FILE).read_text("utf-8", "replace").strip().rpartition("\n")[2][:500]
        if code is None:
            return _record(
                job, "timeout", f"stopped after suite.timeout_s={self.timeout_s:g}, at: {last_line}"
            )
        if code == BAD_INPUT and last_line.startswith("error: "):
            return _record(job, "error", last_line.removeprefix("error: "), refused=True)
        cause = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        return _record(job, "error", f"the process {cause}; see {LOG_FILE}, which ends: {last_line}")

    def _work(self, job: Job) -> int | None:
        """The worker's exit status, or None if it ran out of time."""
        command = [sys.executable, "-u", "-X", "utf8", "-m", "simharness.benchmarks.worker"]
        if forking.IS_SAFE and job.measure is None:  # a measurement may be of memory or of starting up
            return forking.run_forked(command, self.working_directory, job.folder / LOG_FILE, self.timeout_s)
        command.append(str(job.folder))
        with (
            (job.folder / LOG_FILE).open("wb") as log,
            subprocess.Popen(
                command, cwd=self.working_directory, stdin=subprocess.PIPE, stdout=log, stderr=log
            ) as worker,
        ):
            try:
                return worker.wait(self.timeout_s)
            except subprocess.TimeoutExpired:
                return None
            finally:
                worker.kill()


def _share_map(job: Job) -> None:
    """Replace the run's copy of a shared map by a hard link, where the file system has them."""
    if job.map_job and (job.folder / "map.npz").exists():
        with suppress(OSError), atomic_path(job.folder / "map.npz") as link:
            link.hardlink_to(job.map_job.folder / "map.npz")


def _record(job: Job, status: str, message: str, refused: bool = False) -> None:
    made_with = provenance(job.config.threads) | ({"refused": True} if refused else {})
    write_config(job.folder, asdict(job.full_config))
    write_result(Run(job.folder, {}, status, message, provenance=made_with))


@contextmanager
def watching(jobs: list[Job]) -> Iterator[None]:
    """Report each job as its result appears, with an estimate. Watching files works for any launcher."""
    over, began, pending = threading.Event(), time.time(), list(jobs)
    stale = {job.folder: _stamp(job) for job in jobs}

    def look() -> None:
        for job in [job for job in pending if _stamp(job) not in (None, stale[job.folder])]:
            pending.remove(job)
            done = len(jobs) - len(pending)
            left = timedelta(seconds=round((time.time() - began) / done * len(pending)))
            estimate = f"; about {left} to go" if pending and not console.is_terminal else ""
            name = " ".join([job.part, *job.labels.values()])
            say(f"[{done}/{len(jobs)}] {name}: {read_run(job.folder).status}{estimate}")
            bar.advance(task)
        bar.refresh()

    def watch() -> None:
        while not over.wait(1.0):
            look()

    with progress_bar() as bar:
        task, watcher = bar.add_task("Runs", total=len(jobs)), threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
            look()


def _stamp(job: Job) -> float | None:
    try:
        return (job.folder / RESULT).stat().st_mtime
    except FileNotFoundError:
        return None
