"""Running a suite's jobs, each in a process of its own, with a time limit, and at most once."""

import shutil
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from pathlib import Path

import yaml
from filelock import FileLock
from omegaconf import DictConfig

from simharness.benchmarks.jobs import Job
from simharness.benchmarks.processes import isolation
from simharness.core.paths import atomic_path
from simharness.launch import inputs
from simharness.launch.messages import BAD_INPUT, INTERRUPTED
from simharness.launch.terminal import console, progress_bar, say
from simharness.launch.workers import LAUNCHER, turn
from simharness.results.folder import (
    RESULT,
    RETRY_FLAGS,
    Run,
    is_final,
    is_finished,
    read_run,
    write_config,
    write_result,
    write_text,
)
from simharness.results.provenance import provenance
from simharness.results.writer import DRAFT

JOB_FILE = "job.yaml"  # JSON has no inf or nan, and a plug-in's option may be either
LOG_FILE = "log.txt"
WORKER = "simharness.benchmarks.processes.worker:main"


def is_done(job: Job) -> bool:
    """Return whether a `job` has a result that need not be repeated.

    A survey must be repeated if flights are waiting for its map and the file is missing.
    """
    return is_final(job.folder) and not (job.is_awaited and _lacks_its_map(read_run(job.folder)))


def _lacks_its_map(survey: Run) -> bool:
    return survey.status == "success" and not (survey.folder / "map.npz").is_file()


@dataclass
class Supervisor:
    """The task that a launcher runs, here or on another machine that shares the suite's folder."""

    jobs: list[Job]
    folder: Path
    """The suite's folder."""
    timeout_s: float
    """The wall-clock time allowed for one job."""
    working_directory: Path
    """The directory in which the command was started, and in which each job runs."""
    claims: Path | None = None
    """A new folder in which calls claim jobs. With one, a call takes jobs until none is left. Without one, it
    runs only the job that its config names.
    """
    preload: Sequence[str] = ()
    """Modules that all the jobs need, for `isolation.call`."""

    def __call__(self, composed: DictConfig) -> None:
        """Run the job whose index is `job` in the `composed` config, or with `claims` every unclaimed job."""
        for job in self._claimed(self.claims) if self.claims else [self.jobs[composed.job]]:
            # After a kill, a launcher's workers can outlive the command and meet those of the next one.
            lock = FileLock(self.folder / LAUNCHER / f"{job.digest}.lock")
            with lock, turn(self.folder, job.config.threads):
                if not is_done(job):
                    self._run(job)

    def _claimed(self, claims: Path) -> Iterator[Job]:
        for index, job in enumerate(self.jobs):
            try:
                (claims / str(index)).mkdir(parents=True)  # which only one process can do, over NFS too
            except FileExistsError:
                continue
            yield job

    def _run(self, job: Job) -> None:
        """Run a job in an emptied folder, and write a result for it if its process leaves none."""
        shutil.rmtree(job.folder, ignore_errors=True)
        job.folder.mkdir(parents=True)
        config = job.full_config
        if job.map_job is not None:
            survey = read_run(job.map_job.folder)
            if survey.status != "success":
                notes = {
                    key: survey.provenance[key]
                    for key in (*RETRY_FLAGS, "inputs")
                    if key in survey.provenance
                }
                message = survey.message if notes.get("refused") else f"no map: {survey.message}"
                return _record(job, "error", message, **notes)
            config = replace(config, mapper={"name": "saved", "path": str(survey.folder / "map.npz")})
        order = {"config": asdict(config), "measure": job.measure, "options": job.options}
        write_text(
            job.folder / JOB_FILE, yaml.safe_dump({"suite": str(self.folder), **order}, sort_keys=False)
        )
        fresh = job.measure is not None  # a measurement may be of memory or of starting up
        code = isolation.call(
            WORKER, job.folder / LOG_FILE, self.working_directory, self.timeout_s, fresh, self.preload
        )
        if is_finished(job.folder):
            if job.is_awaited and _lacks_its_map(run := read_run(job.folder)):
                write_result(replace(run, status="error", message=f"the map was not saved; see {LOG_FILE}"))
            return _share_map(job)
        if code in (INTERRUPTED, -signal.SIGINT, -signal.SIGTERM):
            return _record(job, "error", "it was stopped from outside, and resuming repeats it", stopped=True)
        last_line = (job.folder / LOG_FILE).read_text("utf-8", "replace").strip().rpartition("\n")[2][:500]
        if code is None:
            return _record(
                job, "timeout", f"stopped after suite.timeout_s={self.timeout_s:g}, at: {last_line}"
            )
        if code == BAD_INPUT and last_line.startswith("error: "):
            return _record(job, "error", last_line.removeprefix("error: "), refused=True)
        cause = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        return _record(job, "error", f"the process {cause}; see {LOG_FILE}, which ends: {last_line}")


def _share_map(job: Job) -> None:
    """Replace the run's copy of a shared map by a hard link, where the file system has them."""
    if job.map_job and (job.folder / "map.npz").exists():
        with suppress(OSError), atomic_path(job.folder / "map.npz") as link:
            link.hardlink_to(job.map_job.folder / "map.npz")


def _record(job: Job, status: str, message: str, **notes: object) -> None:
    """Write the result of a job whose process wrote none."""
    made_with = provenance(job.config.threads) | {"inputs": job.inputs | inputs.left_in(job.folder)} | notes
    shutil.rmtree(job.folder / DRAFT, ignore_errors=True)
    (job.folder / inputs.JOURNAL).unlink(missing_ok=True)
    write_config(job.folder, asdict(job.full_config))
    write_result(Run(job.folder, {}, status, message, provenance=made_with))


@contextmanager
def watching(jobs: list[Job]) -> Iterator[None]:
    """Print a line for each of the `jobs` as its result appears, with an estimate of the time left.

    It watches the result files, which works with any launcher.
    """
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
    """Return when a job's result was written, or None if it has none."""
    try:
        return (job.folder / RESULT).stat().st_mtime
    except FileNotFoundError:
        return None
