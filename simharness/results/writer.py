"""Writing a task's outcome as a complete run folder.

A run is written into a draft folder beside the files that it replaces, and takes their place only when it is
whole.
"""

import logging
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simharness.core import second_core
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.core.seen import SeenSpace
from simharness.results.figures.scene import Scene, add_map, add_slices, add_surface, empty_scene
from simharness.results.folder import (
    FILES,
    RESULT,
    WAYPOINT_COLUMNS,
    Run,
    write_arrays,
    write_result,
    write_text,
)
from simharness.results.markup import as_csv
from simharness.tasks.experiment import Experiment
from simharness.tasks.map_file import save_map
from simharness.tasks.outcome import Outcome
from simharness.worlds.world import World

log = logging.getLogger(__name__)

DRAFT, REPLACED = ".draft", ".replaced"


def write_run(run: Run, outcome: Outcome, experiment: Experiment, figures: bool = True) -> Scene | None:
    """Write all the files of a run but its config, with result.json last.

    The result is written even if the map cannot be read, or Ctrl-C comes meanwhile. If the disk refuses a map
    or a picture, `run.provenance["unwritten"]` gives the cause. Under `task=map`, a map that could not be
    written also turns the status to `error`.

    Args:
        run: The status and the metrics, and the folder to fill.
        outcome: The arrays, the logs and the map.
        experiment: The experiment that gave the outcome.
        figures: Whether to write overview.png, replay.npz and report.html.

    Returns:
        The scene that the figures show, or None without figures.
    """
    write_arrays(run.folder, outcome)
    if outcome.waypoints:
        rows = [
            {name: _cell(row.get(name)) for name in WAYPOINT_COLUMNS.split(",")} for row in outcome.waypoints
        ]
        write_text(run.folder / "waypoints.csv", as_csv(rows))
    if outcome.traceback:
        write_text(run.folder / "traceback.txt", outcome.traceback)
    try:
        if outcome.mapper is not None and experiment.task.keep_map:
            with _optional(run, "map.npz"):
                save_map(outcome, experiment, run.folder / "map.npz")
            if experiment.task.name == "map" and (cause := run.provenance.get("unwritten")):
                run.status, run.message = "error", cause  # the map is what this task is for
        world = experiment.source if isinstance(experiment.source, World) else None
        return write_figures(run, outcome, world) if figures else None
    finally:
        write_result(run)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return round(value, 4) if isinstance(value, float) else "" if value is None else value


def write_figures(run: Run, outcome: Outcome, world: World | None) -> Scene:
    """Write the overview, the replay and the report of a `run` from its `outcome`, and return their scene.

    The `world` is None for a recording. The overview is drawn on a second core if one is free.
    """
    from simharness.results.pages import write_run_page
    from simharness.results.replay.file import write_replay

    scene = empty_scene(run, world, outcome.seen)

    def show(add: Callable[[Scene, Field, SeenSpace | None], None]) -> None:
        if outcome.mapper is not None:
            with _optional(run, "the picture of the map"):
                add(scene, outcome.mapper, outcome.seen)

    show(add_slices if world else add_map)  # the overview draws the map's surface only for want of a world
    with second_core.executor() as beside:
        beside.submit(_write_overview, run, scene)
        if world and len(run.flight) > 1:
            with _optional(run, "replay.npz"):
                write_replay(run, outcome, world)
        if world and scene.slices:
            show(add_surface)
    with _optional(run, "report.html"):
        write_run_page(run.folder / "report.html", run, scene)
    return scene


def _write_overview(run: Run, scene: Scene) -> None:
    with _optional(run, "overview.png"):
        from simharness.results.figures.overview import write_overview

        write_overview(run.folder / "overview.png", run, scene)


@contextmanager
def _optional(run: Run, what: str) -> Iterator[None]:
    """Let the run go on if a step fails. A refused write is noted in the provenance, and the rest logged."""
    try:
        yield
    except (Exception, SystemExit) as error:  # these steps call the mapper under test, which may do anything
        cause = error.__cause__ if isinstance(error, InputError) else error
        if isinstance(cause, OSError) and what in FILES:
            run.provenance.setdefault("unwritten", f"{what} could not be written: {cause.strerror or cause}")
        else:
            log.warning("Could not make %s: %s: %s", what, type(error).__name__, error)


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """Yield an empty draft folder within `folder`, and afterwards remove what `publish` left of it."""
    draft = folder / DRAFT
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def publish(draft: Path, keep: Collection[Path] = ()) -> None:
    """Replace the files of an earlier run with those of a `draft`. The resolved paths in `keep` stay.

    It only renames, which takes no disk space, and it undoes the renaming if a step fails. The earlier
    result.json leaves first and the new one comes last, so the folder never passes for a run while it holds
    parts of two.
    """
    folder, aside = draft.parent, draft.parent / REPLACED
    new = sorted((path.name for path in draft.iterdir()), key=lambda name: name == RESULT)
    old = [name for name in FILES if name in new or (folder / name).resolve() not in keep]
    old = [name for name in dict.fromkeys([*old, *new]) if (folder / name).exists()]
    moves = [(folder / name, aside / name) for name in old] + [(draft / name, folder / name) for name in new]
    shutil.rmtree(aside, ignore_errors=True)
    aside.mkdir()
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        with suppress(OSError):
            aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)
