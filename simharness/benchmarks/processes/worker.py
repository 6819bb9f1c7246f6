"""What the process of one job of a suite does."""

from dataclasses import asdict
from pathlib import Path

import yaml

from simharness.benchmarks import measures
from simharness.benchmarks.baseline import reference_ms
from simharness.benchmarks.processes.supervisor import JOB_FILE
from simharness.launch import inputs
from simharness.launch.job import execute
from simharness.launch.messages import exit_status
from simharness.launch.methods import import_plugins
from simharness.launch.schema import run_config
from simharness.launch.workers import Crowd, limit_threads
from simharness.results.dashboard import log_run
from simharness.results.figures.illustrations import write_example, write_panels
from simharness.results.folder import Run, finite_metrics, write_config, write_result
from simharness.results.provenance import provenance


def main(folder: Path) -> int:
    """Run the job that the supervisor has put in `folder`. Returns the exit status."""
    return exit_status(lambda: _work(folder))


def _work(folder: Path) -> None:
    order = yaml.safe_load((folder / JOB_FILE).read_bytes())
    config, suite = run_config(order["config"]), Path(order["suite"])
    limit_threads(config.threads)
    import_plugins(config.imports)
    notes = {"reference_ms": reference_ms()}
    if order["measure"] is None:
        execute(config, folder, suite, **notes)
        return
    with inputs.watched(config, folder) as hashes, Crowd(suite) as crowd:
        result = measures.function(order["measure"])(config, **order["options"])
    metrics, samples, status, message, example, panels = result
    settings = {"measure": {"name": order["measure"], **order["options"]}, **asdict(config)}
    made_with = provenance(config.threads, crowd.most_at_once) | notes | {"inputs": hashes}
    write_config(folder, settings)
    if example is not None:
        write_example(folder, example)
    if panels:
        write_panels(folder, panels)
    run = Run(folder, settings, status, message, finite_metrics(metrics), made_with, samples)
    write_result(run)
    if config.logger.name == "wandb":
        print(log_run(run, None, suite, **config.logger.destination))
