"""Weights & Biases. It gets a copy of what is already on disk, so nothing that it does can lose a result."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.results.charts import time_series
from simharness.results.estimates import Row, means
from simharness.results.folder import FILES, Run, spelt
from simharness.results.labels import label, with_coverage
from simharness.results.replay.video import write_video
from simharness.results.scene import Scene
from simharness.results.scorecard import Scorecard
from simharness.results.suite import SuiteResults
from simharness.results.summary import result_rows
from simharness.results.tables import suite_tables
from simharness.results.wandb_session import publish
from simharness.worlds.courses import TRACKS

MAX_STEPS = 300  # per time series


def log_run(run: Run, scene: Scene | None, shared: Path | None = None, **destination: str | None) -> str:
    """One W&B run. `destination` is project, entity and group. Returns a line to tell the user."""
    identity = {"name": run.title, "job_type": run.setting("task.name"), "config": spelt(run.config)}
    return publish(run.folder, shared, partial(_fill_run, run, scene), **identity, **destination)


def log_suite(suite: SuiteResults, figures: list[Path], **destination: str | None) -> str:
    """A further run in the suite's group, with its tables and comparison charts."""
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
    """Rows of x y z r g b: the surface shaded by height, the corridor's equators, and both paths."""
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
