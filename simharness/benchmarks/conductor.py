"""A suite from start to end: expand it into jobs, launch the unfinished ones, summarise, and judge."""

import re
import shlex
import sys
import uuid
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields, replace
from functools import cache
from pathlib import Path

from hydra.core.config_store import ConfigStore
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from simharness.benchmarks import baseline, standard
from simharness.benchmarks.jobs import Job, assign_folders, expand, write_manifest
from simharness.benchmarks.printing import print_suite
from simharness.benchmarks.processes.supervisor import Supervisor, is_done, watching
from simharness.benchmarks.schema import BenchConfig
from simharness.core.errors import InputError, import_extra
from simharness.core.registry import guess
from simharness.formats.text import read_text
from simharness.launch import inputs
from simharness.launch.app import App
from simharness.launch.messages import config_errors
from simharness.launch.methods import SharedOptions
from simharness.launch.overrides import key_of
from simharness.launch.schema import RunConfig
from simharness.launch.terminal import say
from simharness.launch.workers import LAUNCHER, limit_threads, usable_cores
from simharness.results import glossary
from simharness.results.folder import RESULT, read_json, write_json, write_text
from simharness.results.markup import as_markdown
from simharness.results.suite import MANIFEST, REPLICATES, SuiteResults, read_suite
from simharness.results.summary import write_summary

REGRESSION = 1
LAUNCHES = 4
PRELOAD_FLIGHT = "simharness.benchmarks.processes.preload_flight"


def split_overrides(app: App) -> tuple[list[str], list[str]]:
    """Split the overrides of an `app` into the command's own, ready for Hydra, and those for the runs."""
    roots = {"hydra", *(entry.name for entry in fields(BenchConfig))}
    own = [item for item in app.args.overrides if key_of(item).replace("/", ".").partition(".")[0] in roots]
    return app.prepared([_suite_file(item) for item in own]), [i for i in app.args.overrides if i not in own]


def _suite_file(override: str) -> str:
    """Give Hydra the file in `suite=path/to/mine.yaml`, so that it works without --config-dir.

    Returns the override that selects it. Any other override is returned unchanged.
    """
    key, _, value = override.partition("=")
    if key != "suite" or not value.lower().endswith((".yaml", ".yml")):
        return override
    text, name = (
        read_text(value),
        "file_" + "".join(filter(str.isascii, filter(str.isalnum, Path(value).stem))),
    )
    try:
        with config_errors():
            ConfigStore.instance().store(name, OmegaConf.create(text), group="suite")
    except InputError as error:
        raise InputError(f"{value}: {error}") from error
    return f"suite={name}"


def conduct(app: App, own: list[str], overrides: list[str]) -> int:
    """Run the suite that the command line names, and write its tables, figures and scorecards.

    Args:
        app: The bench command's Hydra application.
        own: The overrides of the command itself.
        overrides: The overrides that apply to every run.

    Returns:
        The exit status: 0, or 1 for a regression against the baseline.

    Raises:
        InputError: For bad input. If a run was refused or could not write a file, it is raised after the
            summary has been written.
    """
    composed = app.compose([*own, "hydra.mode=MULTIRUN"])
    assert composed.hydra.mode == RunMode.MULTIRUN
    with config_errors():
        keys = [entry.name for entry in fields(BenchConfig)]
        bench = OmegaConf.to_object(OmegaConf.merge(BenchConfig, OmegaConf.masked_copy(composed, keys)))
        folder = Path(composed.hydra.sweep.dir).resolve()
    assert isinstance(bench, BenchConfig)
    is_chosen = composed.hydra.runtime.choices["hydra/launcher"] != "basic" or "hydra/launcher=basic" in own
    if not is_chosen and all(part.parallel for part in bench.chosen_parts().values()):
        composed = app.compose([*own, "hydra/launcher=joblib", "hydra.mode=MULTIRUN"])
        bench.workers = bench.workers or usable_cores()
    name = composed.hydra.runtime.choices.suite.removeprefix("file_")
    before = baseline.read_baseline(Path(bench.baseline), name) if bench.baseline else None
    if (folder / RESULT).exists():
        raise InputError(f"{folder} holds a single run: choose another folder")
    if bench.logger.name == "wandb":
        import_extra("wandb", "wandb")
    bench.logger.group = bench.logger.group or folder.name

    say(f"Checking the settings of the suite '{name}' ...")
    common = [item for part in bench.chosen_parts().values() for item in (*part.set, *part.vary)]
    shared = SharedOptions(frozenset(map(key_of, [*common, *overrides])))

    compose = cache(lambda *run: app.compose(app.prepared(run), "config"))

    def configured(run: list[str]) -> RunConfig:
        """Hydra takes a third of a second to compose a config, so replicates share one."""
        numbers = [item for item in run if key_of(item) in REPLICATES and re.fullmatch(r"[\w.]+=\d+", item)]
        config = deepcopy(compose(*(item for item in run if item not in numbers)))
        with config_errors():
            for key, number in (item.split("=") for item in numbers):
                OmegaConf.update(config, key, int(number))
        return replace(app.run_config(config, shared), logger=bench.logger)

    for chart in _undefined(bench):
        say(
            f"Note: no metric is named '{chart}'{guess(chart, glossary.metrics())}, so it will have no chart."
        )
    jobs = expand(bench, overrides, configured)
    for note in shared.check():
        say(note)
    if bench.write_protocol:
        standard.write_protocol(Path(bench.write_protocol), jobs)
        return 0
    assign_folders(jobs, folder, bench.reuse)
    write_manifest(folder, name, bench, overrides, jobs)
    _launch(app, composed, jobs, folder, bench)
    suite = read_suite(folder)
    if cards := standard.write_scorecards(suite, jobs, bench.label):
        suite.scorecards = [path.relative_to(folder).as_posix() for path in cards]
        write_json(folder / MANIFEST, read_json(folder / MANIFEST) | {"scorecards": suite.scorecards})
    _summarise(suite, bench)
    problems = [entry.run.message for entry in suite.entries if entry.run.provenance.get("refused")]
    problems += filter(None, (entry.run.provenance.get("unwritten") for entry in suite.entries))
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    status = _judge(suite, before, bench) if before else 0
    if bench.write_baseline:
        baseline.write_baseline(Path(bench.write_baseline), suite, bench.suite)
        say(f"Wrote the baseline {bench.write_baseline}")
    return status


def _undefined(bench: BenchConfig) -> list[str]:
    """List the charted metrics that the glossary does not define."""
    charts = dict.fromkeys(name for part in bench.chosen_parts().values() for name in part.charts)
    return [name for name in charts if not glossary.metric(name).definition]


def _launch(app: App, composed: DictConfig, jobs: list[Job], folder: Path, bench: BenchConfig) -> None:
    """Run the jobs that are not done: first those that need no shared map, and then those that do."""
    distinct = {job.folder: job for job in jobs}
    for job in distinct.values():
        if job.map_job and not is_done(job):
            distinct[job.map_job.folder].is_awaited = True
    pending = [job for job in distinct.values() if not is_done(job)]
    for job in pending:
        job.inputs = inputs.named(job.config)
    say(f"Runs: {len(pending)} to do, {len(distinct) - len(pending)} already finished.")
    say(f"If this is stopped, the same command resumes with hydra.run.dir={shlex.quote(str(folder))}")
    if others := [run for run in folder.glob("runs/*/") if run not in distinct]:
        say(
            f"{len(others)} earlier runs there had other settings or files. They are kept, but not tabulated."
        )
    limit_threads(max(job.config.threads for job in jobs))
    preload = ["torch"] * ("torch" in sys.modules)  # as it is if a plug-in imports it
    preload += [PRELOAD_FLIGHT] * all(standard.is_a_course(job.config) for job in pending)
    with watching(pending):
        for stage in ([job for job in pending if not job.map_job], [job for job in pending if job.map_job]):
            supervisor = Supervisor(stage, folder, bench.suite.timeout_s, Path.cwd(), preload=preload)
            _launch_stage(app, composed, supervisor, bench.workers)


def _launch_stage(app: App, composed: DictConfig, supervisor: Supervisor, workers: int | None) -> None:
    """Launch a supervisor's jobs.

    joblib gives up all its jobs when one of its processes is killed, so the unfinished ones are launched
    again.
    """
    task, left = list(composed.hydra.overrides.task), list(range(len(supervisor.jobs)))
    for _ in range(LAUNCHES):
        supervisor.claims = supervisor.folder / LAUNCHER / f"claims-{uuid.uuid4().hex}" if workers else None
        with suppress(BrokenExecutor):
            if left:
                app.launch(supervisor, composed, [[*task, f"job={index}"] for index in left[:workers]])
            return
        left = [index for index in left if not is_done(supervisor.jobs[index])]
    raise InputError(f"the launcher's processes were killed {LAUNCHES} times; the same command resumes")


def _summarise(suite: SuiteResults, bench: BenchConfig) -> None:
    figures = write_summary(suite)
    print_suite(suite)
    say(f"Tables, figures and report.html are in {suite.folder}")
    for name in suite.scorecards:
        say(f"The scorecard is {suite.folder / name}")
    if bench.logger.name == "wandb":
        from simharness.results.dashboard import log_suite

        say(log_suite(suite, figures, **bench.logger.destination))


def _judge(suite: SuiteResults, before: dict, bench: BenchConfig) -> int:
    """Print and write the regressions against the baseline, and return the exit status."""
    table = baseline.regressions(suite, before, bench.suite)
    skipped = len(before["runs"].keys() - {entry.name for entry in suite.entries})
    verdict = f"{len(table.rows) or 'No'} regressions against {Path(bench.baseline or '').name}."
    verdict += f" {skipped} of its runs were not asked for." if skipped else ""
    if newer := baseline.newer_runs(suite, before, bench.suite):
        verdict += f" {len(newer)} runs are newer than it and were not judged: record it again."
    write_text(suite.folder / "regressions.md", (as_markdown(table) if table.rows else "") + f"\n{verdict}\n")
    if table.rows:
        for run, what, expected, now, limit in table.rows:
            say(f"REGRESSION {run}: {what}: {now} (baseline {expected}, limit {limit})")
    say(verdict)
    return REGRESSION if table.rows else 0
