"""Logging runs and suites to Weights & Biases.

W&B gets a copy of what is already on disk, so nothing that it does can lose a result. Each W&B run is written
offline and then synced by a process of its own, so that an outage cannot hang ours. The client's
`finish_timeout` would not do, since it does not stop the retries of an artifact.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import import_extra
from simharness.results.analysis.means import Row, means
from simharness.results.figures.charts import time_series
from simharness.results.figures.scene import Scene
from simharness.results.folder import FILES, Run, json_safe
from simharness.results.glossary import label, with_coverage
from simharness.results.replay.video import write_video
from simharness.results.scorecard import Scorecard
from simharness.results.suite import SuiteResults
from simharness.results.summary import result_rows, suite_tables
from simharness.worlds.courses import TRACKS

MAX_STEPS = 300  # per time series

Fill = Callable[[Any, Any], list[Path]]
"""Logs content, given the `wandb` module and the open run. Returns the files that it logged as artifacts."""

UPLOAD_TIMEOUT_S = 60.0  # plus the time that the files take on a slow line
SLOW_BYTES_PER_S = 250e3
OUTAGE_FILE = ".wandb-outage"
OUTAGE_S = 900.0  # for this long after a failure, the other jobs of a sweep or suite do not wait again


def log_run(run: Run, scene: Scene | None, shared: Path | None = None, **destination: str | None) -> str:
    """Log a run's metrics, time series, pictures and files as one W&B run.

    Args:
        run: The run, whose folder is already written.
        scene: The scene of its figures. Without one, no point cloud or video is logged.
        shared: The folder of its sweep or suite, if it has one.
        **destination: W&B's `project`, `entity` and `group`.

    Returns:
        What to tell the user. A failure of W&B is reported there and not raised.
    """
    identity = {"name": run.title, "job_type": run.setting("task.name"), "config": json_safe(run.config)}
    return publish(run.folder, shared, partial(_fill_run, run, scene), **identity, **destination)


def log_suite(suite: SuiteResults, figures: list[Path], **destination: str | None) -> str:
    """Log the tables of a `suite` and its PNG `figures` as a further W&B run in the suite's group.

    `destination` and the result are as for `log_run`.
    """
    identity = {
        "name": f"{suite.name} summary",
        "job_type": "summary",
        "config": {"overrides": suite.overrides},
    }
    return publish(
        suite.folder, suite.folder, partial(_fill_suite, suite, figures), **identity, **destination
    )


def _fill_run(run: Run, scene: Scene | None, wandb: Any, logged: Any) -> list[Path]:
    for name, (along, values) in time_series(run).items():
        axis, key = "series/frame" if name == "update_hz" else "series/time_s", f"series/{name}"
        logged.define_metric(axis, hidden=True)
        logged.define_metric(key, step_metric=axis)
        for index in range(0, len(values), len(values) // MAX_STEPS + 1):
            logged.log({axis: float(along[index]), key: float(values[index])})
    media = {"tables/metrics": wandb.Table(["metric", "value"], data=[list(m) for m in run.metrics.items()])}
    if len(run.corridor):
        media["tables/corridor"] = wandb.Table(list("xyzr"), data=run.corridor.tolist())
    if (run.folder / "overview.png").is_file():
        media["overview"] = wandb.Image(str(run.folder / "overview.png"))
    if scene is not None and len(cloud := _point_cloud(run, scene)):
        media["scene"] = wandb.Object3D(cloud)
    if scene is not None and len(run.flight) > 1:
        write_video(video := Path(logged.dir).with_name("flight.gif"), run)
        media["flight"] = wandb.Video(str(video), format="gif")
    logged.log({**media, **run.metrics})
    logged.summary.update({"status": run.status, "message": run.message, **run.metrics})
    logged.summary.update({"cause": run.cause, "failed_at_s": run.failed_at_s} if run.cause else {})
    for kind, names in (("map", ["map.npz"]), ("results", [name for name in FILES if name != "map.npz"])):
        if files := [run.folder / name for name in names if (run.folder / name).is_file()]:
            artifact = wandb.Artifact(f"{kind}-{logged.id}", type=kind)
            for file in files:
                artifact.add_file(str(file))
            logged.log_artifact(artifact)
    return [run.folder / name for name in FILES if (run.folder / name).is_file()]


def _point_cloud(run: Run, scene: Scene) -> Array:
    """Return rows of x y z r g b: the surface shaded by height, the corridor's equators, and both paths."""
    surface = scene.vertices[:: len(scene.vertices) // 60_000 + 1]
    rise = np.clip((surface[:, 2:] - scene.box[0, 2]) / np.ptp(scene.box[:, 2]), 0, 1)
    angles = np.linspace(0, 2 * np.pi, 40)
    circle = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    layers = [
        (surface, (1 - rise) * [217, 212, 195] + rise * [60, 120, 90]),
        ((run.corridor[:, None, :3] + run.corridor[:, None, 3:] * circle).reshape(-1, 3), [0, 160, 198]),
        (run.flight[::3, 4:7], [255, 255, 255]),
        (run.flight[:, 1:4], [232, 64, 28]),
    ]
    centre = scene.box.mean(axis=0)
    return np.vstack([np.hstack([(xyz - centre).round(3), np.round(rgb + 0 * xyz)]) for xyz, rgb in layers])


def _fill_suite(suite: SuiteResults, figures: list[Path], wandb: Any, logged: Any) -> list[Path]:
    rows = result_rows(suite)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[None if row.get(key) == "" else row.get(key) for key in columns] for row in rows]
    media = {"tables/results": wandb.Table(columns, data=cells, allow_mixed_types=True)}
    tables = suite_tables(suite)
    for index, table in enumerate(tables):
        media[f"tables/{index + 1}"] = wandb.Table(table.header, data=table.rows)
    media |= {f"figures/{figure.stem}": wandb.Image(str(figure)) for figure in figures}
    for part, shown in suite.parts.items():
        for metric in with_coverage(shown.charts, (entry.run for entry in suite.of(part))):
            found = [
                [_bar_name(row), row.estimate.mean] for row in means(suite, part, metric) if row.estimate
            ]
            bars = wandb.Table(["run", "mean"], data=found)
            title = f"{shown.title or part}: {label(metric)}"
            media[f"charts/{part}_{metric.replace('/', '_')}"] = wandb.plot.bar(
                bars, "run", "mean", title=title
            )
    if cards := suite.read_scorecards():
        board = [_scores(card) for card in cards]
        media["tables/leaderboard"] = wandb.Table(list(board[0]), data=[list(row.values()) for row in board])
        flights = [[card.name, *vars(flight).values()] for card in cards for flight in card.flights]
        media["tables/scorecard"] = wandb.Table(["method", *vars(cards[0].flights[0])], data=flights)
        logged.summary.update(board[0] if len(board) == 1 else {})
    logged.log(media)
    succeeded = sum(entry.run.status == "success" for entry in suite.entries)
    logged.summary.update({"runs": len(suite.entries), "succeeded": succeeded})
    logged.summary["notes"] = " ".join(note for table in tables for note in table.notes)
    return [suite.folder / name for name in suite.scorecards]


def _scores(card: Scorecard) -> dict[str, Any]:
    row = {"method": card.name, "score": card.score.value, "comparable": card.comparable}
    row |= {f"benchmark_{key}": card.benchmark[key] for key in ("version", "hash")}
    scores = {track: card.figures(track)["score"] for track in card.tracks}
    return row | {f"score_{track}": found.value if (found := scores.get(track)) else None for track in TRACKS}


def _bar_name(row: Row) -> str:
    return " ".join(row.labels.values()) + (f" ({row.failed} failed)" if row.failed else "")


def mode() -> str:
    """Return the mode that W&B's environment and settings ask for, but never `online` without a login."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    wandb = import_extra("wandb", "wandb")
    settings = wandb.setup(wandb.Settings(silent=True)).settings  # if not silent, a login asks the server
    if settings.mode in ("offline", "dryrun", "disabled"):
        return str(settings.mode)
    has_login = settings.api_key or settings.identity_token_file or wandb.login(prompt=False, verify=False)
    return "online" if has_login else "offline"


def publish(folder: Path, shared: Path | None, fill: Fill, **identity: Any) -> str:
    """Write one W&B run and upload it. If it cannot be uploaded, it is left in the folder for `wandb sync`.

    Args:
        folder: Where W&B keeps its files.
        shared: The folder of the sweep or suite, or None. An outage is noted there, so that other jobs do not
            wait for it too.
        fill: Logs the content.
        **identity: Arguments of `wandb.init`, such as the name and the project.

    Returns:
        What to tell the user.
    """
    # An id of its own, or a WANDB_RUN_ID in the environment would merge the jobs of a sweep.
    identity |= {"id": os.urandom(6).hex(), "dir": str(folder.resolve())}
    lines = []
    try:
        if (asked := mode()) == "disabled":
            return "W&B is disabled, by `wandb disabled` or WANDB_MODE"
        if asked == "online" and shared and _had_outage(shared):
            lines.append("W&B failed for an earlier job, so this one does not wait for it.")
        elif asked == "online":
            return _upload(_write(fill, identity, portable=False))
    except Exception as error:
        lines.append(_failure("online", error))
        if shared:
            with suppress(OSError):
                (shared / OUTAGE_FILE).touch()
    try:  # under the same id, so that a sync completes the run that an outage cut short
        written = _write(fill, identity, portable=True)
        lines.append(f"W&B ran offline. To upload: wandb sync {shlex.quote(str(written))}")
    except Exception as error:
        lines.append(_failure("offline", error))
    return "\n".join(lines)


def _failure(stage: str, error: Exception) -> str:
    cause = str(error).strip().partition("\n")[0]  # the rest may be a server's error page
    return f"W&B failed ({stage}); the results on disk are complete: {cause}"


def _had_outage(shared: Path) -> bool:
    with suppress(OSError):
        return time.time() - (shared / OUTAGE_FILE).stat().st_mtime < OUTAGE_S
    return False


def _write(fill: Fill, identity: dict[str, Any], portable: bool) -> Path:
    """Write an offline W&B run, and return its folder. A `portable` one still syncs after being moved."""
    wandb = import_extra("wandb", "wandb")
    settings = {"silent": True, "console": "off", "disable_git": True}
    # The experiment is over, and system statistics of the upload would only mislead.
    settings |= {"x_disable_stats": True, "x_disable_meta": True, "x_disable_machine_info": True}
    logged = wandb.init(**identity, mode="offline", reinit="create_new", settings=wandb.Settings(**settings))
    try:
        files = Path(logged.dir)
        # The client would stage artifacts in the user's home, which does not travel with the folder.
        with mock.patch.dict(os.environ, WANDB_DATA_DIR=str(files.parent)):
            artifacts = fill(wandb, logged)
        # Even so it notes absolute paths, and drops an artifact without a word if the folder has moved.
        for file in artifacts if portable else []:
            (files / "results").mkdir(exist_ok=True)
            logged.save(shutil.copy(file, files / "results"), base_path=files, policy="end", glob=False)
    finally:
        logged.finish()
    return files.parent


def _upload(written: Path) -> str:
    """Sync an offline run in a process with a time limit. If that fails, the folder `written` is removed."""
    size = sum(file.stat().st_size for file in written.rglob("*") if file.is_file())
    seconds, log = UPLOAD_TIMEOUT_S + size / SLOW_BYTES_PER_S, written / "sync.log"
    apart = {
        name: value for name, value in os.environ.items() if name not in ("WANDB_SERVICE", "WANDB_SILENT")
    }
    try:
        with log.open("wb") as output, suppress(subprocess.TimeoutExpired):
            command = [sys.executable, "-m", "wandb", "sync", str(written)]
            subprocess.run(
                command, env=apart, stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=seconds
            )
        said = log.read_text("utf-8", "replace")
        if refusal := re.search(r"\bERROR (.*)", said):
            raise ConnectionError(refusal[1])
        if not any(written.glob("*.synced")):
            raise ConnectionError(f"the upload did not finish within {seconds:.0f} s")
    except OSError:
        shutil.rmtree(written, ignore_errors=True)
        raise
    url = re.search(r"View run at (\S+)", said)
    return f"W&B: {url[1] if url else 'uploaded'}"
