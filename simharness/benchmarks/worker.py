"""The process that runs one job of a suite: python -m simharness.benchmarks.worker JOB_FOLDER

Without a folder, it forks such a process for each job that it is sent.
"""

import faulthandler
import os
import sys
import threading
from dataclasses import asdict
from pathlib import Path

import numpy as np
import yaml

from simharness.benchmarks import forking, measures
from simharness.benchmarks.baseline import reference_ms
from simharness.benchmarks.supervisor import JOB_FILE
from simharness.core.state import at_rest, pose_of
from simharness.launch.job import execute
from simharness.launch.messages import INTERRUPTED, exit_status
from simharness.launch.methods import import_plugins
from simharness.launch.schema import run_config
from simharness.launch.workers import Crowd, limit_threads
from simharness.results.dashboard import log_run
from simharness.results.folder import Run, finite_metrics, write_config, write_result
from simharness.results.panels import write_panels
from simharness.results.paths2d import write_example
from simharness.results.provenance import provenance


def work(folder: Path) -> None:
    order = yaml.safe_load((folder / JOB_FILE).read_bytes())
    config, suite = run_config(order["config"]), Path(order["suite"])
    limit_threads(config.threads)
    import_plugins(config.imports)
    notes = {"reference_ms": reference_ms()}
    if order["measure"] is None:
        execute(config, folder, suite, **notes)
        return
    with Crowd(suite) as crowd:
        result = measures.function(order["measure"])(config, **order["options"])
    metrics, samples, status, message, example, panels = result
    settings = {"measure": {"name": order["measure"], **order["options"]}, **asdict(config)}
    made_with = provenance(config.threads, crowd.most_at_once) | notes
    write_config(folder, settings)
    if example is not None:
        write_example(folder, example)
    if panels:
        write_panels(folder, panels)
    run = Run(folder, settings, status, message, finite_metrics(metrics), made_with, samples)
    write_result(run)
    if config.logger.name == "wandb":
        print(log_run(run, None, suite, **config.logger.destination))


def _prepare(folder: Path) -> None:
    """Numba is slow to set itself up for its first kernel. That starts no thread, so a fork is safe."""
    pose_of(at_rest(np.zeros(3), 0))


def _end_with_supervisor() -> None:
    """It holds the other end of standard input, which closes however it dies."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(INTERRUPTED)


if __name__ == "__main__":
    faulthandler.enable()
    job_folder = Path(sys.argv[1]) if sys.argv[1:] else forking.serve(_prepare)
    threading.Thread(target=_end_with_supervisor, daemon=True).start()
    sys.exit(exit_status(lambda: work(job_folder)))
