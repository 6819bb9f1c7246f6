"""Run an experiment, or with -m a sweep: python -m simharness.run mapper=oren planner=bubblestar"""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from simharness.core.errors import InputError
from simharness.launch.app import App, checked
from simharness.launch.job import claimed, execute
from simharness.launch.messages import exit_status
from simharness.launch.schema import RunConfig, experiment_settings
from simharness.launch.terminal import say
from simharness.launch.workers import limit_threads, turn
from simharness.results.folder import FILES, RESULT, is_finished, read_run

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0 if the experiments ran, whatever came of them; 2 for bad input."""
    return exit_status(lambda: _command(App("run", "config", argv)))


def _command(app: App) -> None:
    sweep = app.args.multirun or "hydra.mode=MULTIRUN" in app.args.overrides
    overrides = app.prepared(app.args.overrides, sweep)
    if app.args.cfg == "job" and not app.args.package:  # with the mapper's and planner's own defaults
        print(yaml.safe_dump(asdict(app.run_config(overrides)), sort_keys=False, allow_unicode=True), end="")
        return
    if app.informed(overrides):
        return
    configs = [app.run_config(job) for job in (app.combinations(overrides) if sweep else [overrides])]
    limit_threads(max((config.threads for config in configs), default=1))
    if sweep:
        overrides = [*overrides, "hydra.mode=MULTIRUN"]
        complaints = app.sweep(_job, overrides, app.compose(overrides, sweep=True))
    elif not app.compose(overrides).hydra.launcher._target_.endswith("BasicLauncher"):
        raise InputError("hydra/launcher applies to sweeps: add -m")
    else:
        complaints = [app.run(_job, overrides)]
    if any(complaints):
        raise InputError("\n".join(dict.fromkeys(filter(None, complaints))))


def _job(composed: DictConfig) -> str | None:
    """Runs in a launcher's worker. Bad input is returned as a message, so that a sweep goes on."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    sweep = Path(hydra.sweep.dir).resolve() if hydra.mode == RunMode.MULTIRUN else None
    try:
        config = checked(composed, dict(hydra.runtime.choices), {})
        config.logger.group = config.logger.group or (sweep.name if sweep else None)
        with claimed(folder), turn(sweep, config.threads) if sweep else nullcontext():
            if (
                _is_wanted(config, folder, bool(sweep))
                and execute(config, folder, sweep).status == "interrupted"
            ):
                raise KeyboardInterrupt
    except InputError as error:
        return str(error)
    return None


def _is_wanted(config: RunConfig, folder: Path, in_sweep: bool) -> bool:
    """A sweep skips the jobs that it has finished. Nothing else in the way is replaced unasked."""
    if config.overwrite:
        return True
    if is_finished(folder):
        if in_sweep and experiment_settings(config).items() <= read_run(folder).config.items():
            say(f"{folder} is already finished")
            return False
        obstacle = "a finished run"
    elif (
        in_sweep
        or (folder / RESULT).exists()
        or not (obstacle := ", ".join(name for name in FILES if (folder / name).exists()))
    ):  # what an interrupted run left
        return True
    raise InputError(f"{folder} already holds {obstacle}: choose another folder, or add overwrite=true")


if __name__ == "__main__":
    sys.exit(main())
