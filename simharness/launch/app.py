"""Hydra, driven directly: `hydra.main` would turn every error into a traceback and exit status 1."""

import argparse
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

from hydra import version
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import run_job
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

from simharness.core.errors import InputError
from simharness.core.paths import bundled
from simharness.launch import methods, released, sources
from simharness.launch.messages import config_errors
from simharness.launch.overrides import forgiving, key_of, unglobbed, values_of
from simharness.launch.paths import anchored
from simharness.launch.private_apis import Callbacks, Hydra, get_args_parser
from simharness.launch.schema import RunConfig, run_config, store_schemas
from simharness.launch.terminal import say
from simharness.launch.workers import launcher_environment

Task = Callable[[DictConfig], Any]


class _Hydra(Hydra):
    def format_config_groups(self, predicate: Callable[[str], bool], compact: bool = True) -> str:
        """List the groups for --help, without the schemas behind their files, which the user
        cannot choose.
        """
        return re.sub(r", \w+_schema\b", "", super().format_config_groups(predicate, compact))


class App:
    """A parsed command line, and the configs on its search path.

    Args:
        command: The command's module under `simharness`, such as `run`.
        config_name: The primary config, unless --config-name gives another.
        argv: The arguments, or None for those of the process.

    Raises:
        InputError: If a config folder does not exist, or a flag is not supported.
    """

    def __init__(self, command: str, config_name: str, argv: Sequence[str] | None) -> None:
        self._parser = get_args_parser()
        self._parser.prog = f"python -m simharness.{command}"
        self.args: argparse.Namespace = self._parser.parse_intermixed_args(argv)
        if self.args.experimental_rerun:
            raise InputError("--experimental-rerun is not supported: use --config-path RUN_FOLDER")
        self.config_name: str = self.args.config_name or config_name
        version.setbase("1.3")
        store_schemas()
        search_path = sources.search_path(self.args.config_path, self.args.config_dir)
        self._folders = [Path(folder) for folder in (self.args.config_path, self.args.config_dir) if folder]
        self._said: set[str] = set()
        sources.store_stages(self._folders)
        GlobalHydra.instance().clear()
        self._hydra: Any = _Hydra.create_main_hydra2(command, search_path)

    def asks_for_sweep(self) -> bool:
        """Return whether -m, or `hydra.mode` on the command line or in a user's file, asks for a sweep."""
        overrides = self.args.overrides
        if self.args.multirun:
            return True
        if not self._folders and not {"hydra.mode", "hydra.searchpath"} & set(map(key_of, overrides)):
            return False  # which saves composing the config
        named = [each for each in overrides if key_of(each) == "hydra.mode"]
        if named:
            return named[-1].partition("=")[2] == RunMode.MULTIRUN.name
        return self._hydra.get_mode(self.config_name, self.prepared(overrides, True)) is RunMode.MULTIRUN

    def prepared(self, overrides: Sequence[str], sweep: bool = False) -> list[str]:
        """Rewrite the user's `overrides` so that Hydra accepts them. In a `sweep`, commas separate paths.

        A method that has no YAML file gets a config of just its name, so that the registry can find it.
        """
        with config_errors():
            overrides = [unglobbed(override, self._yaml_options(key_of(override))) for override in overrides]
        overrides = [forgiving(override, sweep) for override in overrides]
        for override in overrides:
            if (group := key_of(override)) in methods.KINDS and not sources.is_users_group(group):
                with config_errors():
                    for name in values_of(override):
                        if not self._hydra.config_loader.repository.config_exists(f"{group}/{name}.yaml"):
                            ConfigStore.instance().store(name, {"name": name}, group, provider="registry")
            self._refuse_shadowed(group, override.partition("=")[2])
        return overrides

    def compose(self, overrides: list[str], name: str | None = None, sweep: bool = False) -> DictConfig:
        """Compose the config `name`, by default the primary one, with prepared `overrides`.

        `sweep` selects Hydra's multirun mode. Any fault in the config raises InputError.
        """
        mode = RunMode.MULTIRUN if sweep else RunMode.RUN
        with config_errors():
            composed = self._hydra.compose_config(name or self.config_name, overrides, mode)
        for group, choice in composed.hydra.runtime.choices.items():
            file = f"{group}/{choice}.yaml"
            if not released.has_file(file) and (yours := self._in_place_of_ours(file)):
                self._say_replaced(group, choice, str(yours))
        return composed

    def run_config(self, composed: DictConfig, shared: methods.SharedOptions | None = None) -> RunConfig:
        """Return the config of one run from Hydra's `composed` one, checked as far as can be without its
        world.

        `shared` holds the options that a sweep or a suite gives to all of its methods.
        """
        config = checked(composed, composed.hydra, self._yaml_options, shared)
        for kind, registry in methods.KINDS.items():
            if registry.is_replaced(name := methods.split(getattr(config, kind))[0]):
                self._say_replaced(kind, name, "Your plug-in")
        return config

    def combinations(self, overrides: list[str]) -> list[list[str]]:
        """Expand the `overrides` of a sweep into those of each of its jobs."""
        with config_errors():
            axes = [
                [f"{override.partition('=')[0]}={value}" for value in values_of(override)]
                if "=" in override
                else [override]
                for override in overrides
            ]
        return [list(job) for job in itertools.product(*axes)]

    def informed(self, overrides: list[str]) -> bool:
        """Answer --help, --cfg and their like for these `overrides`. Returns whether there was
        such a flag.
        """
        args, hydra = self.args, self._hydra
        args.overrides = overrides
        with config_errors():
            if args.help or args.hydra_help:
                (hydra.app_help if args.help else hydra.hydra_help)(self.config_name, self._parser, args)
            elif args.cfg:
                hydra.show_cfg(self.config_name, overrides, args.cfg, args.package, args.resolve)
            elif args.info:
                hydra.show_info(args.info, self.config_name, overrides)
            elif args.shell_completion:
                hydra.shell_completion(self.config_name, overrides)
            else:
                return False
        return True

    def run(self, task: Task, config: DictConfig) -> Any:
        """Call `task` with the composed `config` as a Hydra job, and return its result.

        It stands in for `Hydra.run`, which would spend half a second composing the config again.
        """
        config.hydra.mode = RunMode.RUN
        context = HydraContext(self._hydra.config_loader, Callbacks(config))
        context.callbacks.on_run_start(config=config, config_name=self.config_name)
        job = run_job(task, config, "hydra.run.dir", None, hydra_context=context)
        context.callbacks.on_run_end(config=config, config_name=self.config_name, job_return=job)
        with redirect_stderr(io.StringIO()):  # it prints a line of its own before it raises the task's error
            return job.return_value

    def sweep(self, task: Task, overrides: list[str], config: DictConfig) -> list[Any]:
        """Call `task` for each job of the `overrides`, on the launcher that `config` names. Returns the
        results.
        """
        with launcher_environment(config):
            batches = self._hydra.multirun(self.config_name, task, overrides)
        return [job.return_value for batch in batches or [] for job in batch]

    def launch(self, task: Task, config: DictConfig, jobs: list[list[str]]) -> list[Any]:
        """Call `task` with the overrides of each of the `jobs`, on the launcher that `config` names.

        No sweeper is involved. It returns the results.
        """
        context = HydraContext(self._hydra.config_loader, Callbacks(config))
        with launcher_environment(config):
            launcher = Plugins.instance().instantiate_launcher(context, task, config)
            return [job.return_value for job in launcher.launch(jobs, initial_job_idx=0)]

    def _yaml_options(self, group: str) -> Iterator[str]:
        stored = ConfigStore.instance().repo.get(group, {})
        options = self._hydra.config_loader.get_group_options(group)
        yield from (name for name in options if f"{name}.yaml" not in stored)

    def _in_place_of_ours(self, file: str) -> Path | None:
        """The user's file of this name, if conf/ has one too that differs."""
        ours = bundled("conf", file)
        yours = next((folder / file for folder in self._folders if (folder / file).is_file()), None)
        return yours if yours and ours.is_file() and yours.read_bytes() != ours.read_bytes() else None

    def _refuse_shadowed(self, group: str, name: str) -> None:
        """Refuse a user's file that has the name of one of format 1's, for Hydra would silently take the
        latter.
        """
        if self.args.config_dir and released.has_file(file := f"{group}/{name}.yaml"):
            yours = Path(self.args.config_dir, file)
            if yours.is_file() and yours.read_bytes() != bundled("conf", file).read_bytes():
                raise InputError(f"{yours}: '{name}' is a built-in {group}; give your file another name")

    def _say_replaced(self, group: str, name: str, yours: str) -> None:
        """Say once that a user's file or plug-in replaces a built-in one, but not into the YAML of --cfg."""
        if f"{group}/{name}" not in self._said and not self.args.cfg:
            self._said.add(f"{group}/{name}")
            say(f"{yours} replaces the built-in {group} '{name}'.")


def checked(
    composed: DictConfig,
    hydra: Any,
    files: Callable[[str], Iterable[str]],
    shared: methods.SharedOptions | None,
) -> RunConfig:
    """Convert Hydra's config of one run to a `RunConfig`, import its plug-ins and check its methods' options.

    Args:
        composed: The config that Hydra composed.
        hydra: Hydra's own part of that config.
        files: Lists the options of a group that have YAML files, to suggest in place of a misspelt name.
        shared: The options that a sweep or a suite gives to all of its methods, if any.

    Raises:
        InputError: If a key, a value or a method is invalid.
    """
    choices = dict(hydra.runtime.choices)
    with config_errors():
        job = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        settings: Any = OmegaConf.to_container(job, resolve=True, throw_on_missing=True)
        config = run_config(anchored(settings, hydra.runtime.cwd) if hydra.job.chdir else settings)
    config.apply_conditions([key_of(override) for override in hydra.overrides.task])
    methods.import_plugins(config.imports)
    for kind in methods.KINDS:
        choice = None if sources.is_users_group(kind) else choices.get(kind)
        entry = {"name": choice or methods.DEFAULTS.get(kind), **getattr(config, kind)}
        setattr(config, kind, methods.completed(kind, entry, files(kind), shared))
    methods.refuse_unused(config.task.name, {kind: getattr(config, kind) for kind in methods.KINDS})
    return config
