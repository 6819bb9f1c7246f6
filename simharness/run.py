"""Run an experiment, or with -m a sweep: python -m simharness.run mapper=oren planner=bubblestar"""

import gc
import sys
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from simharness.core.errors import InputError
from simharness.launch.app import App, checked
from simharness.launch.identity import is_same_experiment
from simharness.launch.inputs import has_changed
from simharness.launch.job import claimed, execute
from simharness.launch.messages import exit_status
from simharness.launch.methods import SharedOptions
from simharness.launch.overrides import key_of
from simharness.launch.schema import RunConfig
from simharness.launch.terminal import say
from simharness.launch.workers import limit_threads, turn
from simharness.results.folder import FILES, RESULT, is_final, is_finished, read_run

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run an experiment or a sweep, as `python -m simharness.run` does.

    Args:
        argv: Hydra's flags and overrides, or None for the arguments of the process.

    Returns:
        The exit status: 0 if the experiments ran, whatever came of them, 2 for bad input or a file that could
        not be written, and 130 after Ctrl-C.
    """
    return exit_status(lambda: _command(App("run", "config", argv)))


def _command(app: App) -> None:
    sweep = app.asks_for_sweep()
    overrides = app.prepared(app.args.overrides, sweep)
    if app.args.cfg == "job" and not app.args.package:  # with each method's own defaults
        settings = asdict(app.run_config(app.compose(overrides)))
        print(yaml.safe_dump(settings, sort_keys=False, allow_unicode=True), end="")
    elif not app.informed(overrides):
        (_sweep if sweep else _single)(app, overrides)


def _single(app: App, overrides: list[str]) -> None:
    composed = app.compose(overrides)
    if not composed.hydra.launcher._target_.endswith("BasicLauncher"):
        raise InputError("hydra/launcher applies to sweeps: add -m")
    config = app.run_config(composed)
    app.run(lambda _: _perform(config, None), composed)


def _sweep(app: App, overrides: list[str]) -> None:
    shared = SharedOptions(frozenset(map(key_of, overrides)))
    configs = [app.run_config(app.compose(job), shared) for job in app.combinations(overrides)]
    for note in shared.check():
        say(note)
    limit_threads(max((config.threads for config in configs), default=1))
    overrides = [*overrides, "hydra.mode=MULTIRUN"]
    complaints = app.sweep(partial(_sweep_job, shared), overrides, app.compose(overrides, sweep=True))
    if any(complaints):
        raise InputError("\n".join(dict.fromkeys(filter(None, complaints))))


def _sweep_job(shared: SharedOptions, composed: DictConfig) -> str | None:
    """Runs in a launcher's worker. Bad input is returned as a message, so that the sweep goes on."""
    hydra = HydraConfig.get()
    sweep = Path(hydra.runtime.cwd, hydra.sweep.dir).resolve()
    try:
        config = checked(composed, hydra, lambda group: [], shared)
        config.logger.group = config.logger.group or sweep.name
        with turn(sweep, config.threads):
            _perform(config, sweep)
    except InputError as error:
        return str(error)
    return None


def _perform(config: RunConfig, sweep: Path | None) -> None:
    folder = Path(HydraConfig.get().runtime.output_dir)
    with claimed(folder):
        if _is_wanted(config, folder, bool(sweep)) and execute(config, folder, sweep).status == "interrupted":
            raise KeyboardInterrupt


def _is_wanted(config: RunConfig, folder: Path, in_sweep: bool) -> bool:
    """A sweep skips the jobs that it has finished from the same files. Nothing else is replaced unasked."""
    if config.overwrite:
        return True
    if is_finished(folder):
        if in_sweep and is_same_experiment(config, read_run(folder).config):
            is_done = is_final(folder) and not has_changed(read_run(folder))
            say(f"{folder} is {'already finished' if is_done else 'incomplete or out of date: repeating it'}")
            return not is_done
        obstacle = "a finished run"
    else:
        obstacle = ", ".join(name for name in FILES if (folder / name).exists())
        left_by_a_stopped_run = in_sweep or (folder / RESULT).exists()
        if left_by_a_stopped_run or not obstacle:
            return True
    raise InputError(f"{folder} already holds {obstacle}: choose another folder, or add overwrite=true")


if __name__ == "__main__":
    gc.freeze()  # what is imported stays, and every collection, the last above all, would go through it
    sys.exit(main())
