"""One run, from its config to its folder."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from simharness import controllers, exploration, mappers, navigation, planners, trajectory
from simharness.core.errors import InputError, import_extra
from simharness.core.scan import Scan
from simharness.formats.recording import Recording, RecordingWriter, open_recording
from simharness.launch import inputs, methods
from simharness.launch.encoding import tolerate_any_terminal
from simharness.launch.schema import TRUTH_KEYS, CourseConfig, RecordingConfig, RunConfig, WorldConfig
from simharness.launch.terminal import print_summary, say, show_progress
from simharness.launch.workers import Crowd, limit_threads
from simharness.mappers.saved import Saved
from simharness.results.figures.scene import Scene
from simharness.results.folder import RESULT, Run, finite_metrics, is_finished, write_config
from simharness.results.provenance import provenance
from simharness.results.writer import draft_in, publish, write_run
from simharness.sim.rig import load_rig
from simharness.tasks import protocols
from simharness.tasks.experiment import Experiment
from simharness.tasks.ground_truth import SurveyedRecording
from simharness.tasks.outcome import Outcome
from simharness.worlds.embree import import_embree
from simharness.worlds.loading import NAMES, describe, load_world
from simharness.worlds.world import World

RECORDING = "recording"


def execute(config: RunConfig, folder: Path, shared: Path | None = None, **notes: float) -> Run:
    """Run an experiment and write its folder. A finished run there is replaced only by a complete one.

    Args:
        config: The checked config of the run.
        folder: The run folder.
        shared: The folder of its sweep or suite, if it has one.
        **notes: Further entries for the provenance.

    Returns:
        The run, whatever its status.

    Raises:
        InputError: For bad input, and for a file that could not be written.
    """
    limit_threads(config.threads)
    tolerate_any_terminal()  # a launcher's worker has its own streams
    if config.logger.name == "wandb":
        import_extra("wandb", "wandb")  # better said before the flight than after
    with draft_in(folder) as draft:
        with inputs.watched(config, folder) as hashes:
            experiment = build_experiment(config, open_source(config))
            with _recorder(config, draft) as on_scan, Crowd(shared) as crowd:
                outcome = protocols.run(replace(experiment, on_scan=on_scan))
        made_with = provenance(config.threads, crowd.most_at_once) | notes | {"inputs": hashes}
        made_with |= {"world": experiment.world.digest} if isinstance(experiment.source, World) else {}
        metrics = finite_metrics(outcome.metrics)
        run = Run(draft, asdict(config), outcome.status, outcome.message, metrics, made_with)
        run.cause, run.failed_at_s = outcome.cause, outcome.failed_at_s
        try:
            with show_progress("Writing results", None):
                scene = _write(run, outcome, experiment, config.figures)
        finally:
            print_summary(run)  # so that the scores are seen even if they could not be kept
    say(f"Results are in {folder}")
    if cause := run.provenance.get("unwritten"):
        raise InputError(f"{folder}: {cause}")
    if config.logger.name == "wandb" and run.status != "interrupted":
        from simharness.results.dashboard import log_run

        say(log_run(run, scene, shared, **config.logger.destination))
    return run


def _write(run: Run, outcome: Outcome, experiment: Experiment, figures: bool) -> Scene | None:
    """Fill the draft that is `run.folder`, then make its parent the run's folder."""
    draft, folder = run.folder, run.folder.parent
    replaces = _holds_a_run(folder)
    if replaces and run.status == "interrupted":
        raise KeyboardInterrupt
    source = [outcome.mapper.path.resolve()] if isinstance(outcome.mapper, Saved) else []
    try:
        try:
            write_config(draft, run.config)
            return write_run(run, outcome, experiment, figures and run.status != "interrupted")
        finally:
            if replaces and (cause := run.provenance.get("unwritten")):
                raise OSError(cause)
            if (draft / RESULT).exists():
                publish(draft, keep=source)
                run.folder = folder
    except OSError as error:
        kept = "; the earlier run there is kept" * replaces
        raise InputError(f"{folder}: the results were not saved: {error.strerror or error}{kept}") from error


def _holds_a_run(folder: Path) -> bool:
    try:
        return is_finished(folder)
    except InputError:  # it is damaged, or of a later format
        return True


def open_source(config: RunConfig) -> World | Recording:
    """Open the world or the recording that `config` names, and print its description.

    Raises:
        InputError: If it cannot be read, or its options are invalid.
    """
    if isinstance(config.env, CourseConfig):
        import_embree()
        say(describe(world := config.env.course.world()))
        return world
    options = asdict(config.env)
    name, path = options.pop("name"), options.pop("path")
    if isinstance(config.env, RecordingConfig):
        truth = {key: options.pop(key) for key in TRUTH_KEYS}
        recording = open_recording(path, **options)
        if config.env.truth:
            with show_progress("Checking the truth", None):
                recording = SurveyedRecording(recording, **truth, threshold_m=config.task.threshold_m)
        say("; ".join([f"{recording.name}: {len(recording)} frames", *recording.notes]))
        return recording
    assert isinstance(config.env, WorldConfig)
    if path and name in NAMES:
        raise InputError(f"env.path does not apply to env={name}: add env=file, or env=recording")
    import_embree()  # better said before the flight than after
    world = load_world(path or name, **options, clearance=config.limits.clearance)
    say(describe(world))
    return world


def build_experiment(config: RunConfig, source: World | Recording) -> Experiment:
    """Turn a `config` and its opened `source` into an `Experiment`, with a factory for each method."""
    mapper, mapper_options = methods.split(config.mapper)
    planner, planner_options = methods.split(config.planner)
    if mapper == "truth":  # the one mapper that may see the mesh
        if not isinstance(source, World):
            raise InputError("mapper=truth needs a world, and a recording has no true mesh")
        mesh = {"vertices": source.vertices, "faces": source.faces, "connected": [source.start, source.goal]}
        mapper_options |= mesh
    return Experiment(
        source,
        partial(mappers.create, mapper, seed=config.seed, **mapper_options),
        partial(planners.create, planner, seed=config.seed, **planner_options),
        **{name: getattr(config, name) for name in ("task", "limits", "sensor", "vehicle", "disturbances")},
        rig=load_rig(config.rig) if config.rig else (),
        unknown=config.unknown,
        physics=config.physics,
        seed=config.seed,
        progress=show_progress,
        keep_replay=config.figures,
        **_stages(config),
    )


def _stages(config: RunConfig) -> dict[str, Any]:
    """Return factories for the stages that are not the default. The task gives a navigator its seed."""
    factories: dict[str, Callable[..., Any]] = {
        "navigator": navigation.create,
        "optimizer": partial(trajectory.create, seed=config.seed),
        "controller": partial(controllers.create, seed=config.seed),
        "explorer": partial(exploration.create, seed=config.seed),
    }
    stages, unused = {}, methods.unused(config.task.name, config.navigator)
    for kind, create in factories.items():
        if kind not in unused and not methods.is_default(kind, entry := getattr(config, kind)):
            name, options = methods.split(entry)
            stages[f"make_{kind}"] = partial(create, name, **options)
    return stages


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other commands out of `folder`, and leave no empty folder behind if nothing gets written."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is using this folder") from None
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            (folder / ".lock").unlink(missing_ok=True)
            folder.rmdir()


@contextmanager
def _recorder(config: RunConfig, draft: Path) -> Iterator[Callable[[Scan], None] | None]:
    """Yield the function that records each scan, or None without `record=true`.

    It writes into the run folder itself, so that a killed flight leaves its frames. If that would replace an
    earlier run's, it writes into the draft.
    """
    if not config.record:
        yield None
        return
    folder = draft.parent
    replaces = (folder / RESULT).exists() or (config.overwrite and (folder / RECORDING).exists())
    with RecordingWriter((draft if replaces else folder) / RECORDING) as writer:
        yield writer.add
