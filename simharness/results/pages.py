"""The HTML pages. Each is one file that needs no network."""

import base64
from collections.abc import Iterable
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import yaml

from simharness.results.analysis.caveats import caveats, differing_conditions
from simharness.results.figures import charts
from simharness.results.figures.scene import Scene
from simharness.results.folder import DEFAULT_STAGES, Run, write_text
from simharness.results.glossary import grouped, headline, higher_is_better, label, metric, number
from simharness.results.replay.player import players

MAX_CHARTED_RUNS = 14
MAX_BYTES = 14_700_000  # with the player's script, under 15 MB


def write_run_page(path: Path, run: Run, scene: Scene) -> None:
    """Write the interactive report of a `run` to `path`, with a 3D view and slices of its `scene`."""
    _render_with_replay(
        path,
        "run.html",
        {"flown": run},
        run=run,
        headline=headline([run]),
        metrics=grouped(run.metrics),
        scene=charts.scene_chart(run, scene),
        cut=charts.first_cut(run, scene),
        slices=[charts.slice_chart(run, cut) for cut in scene.slices],
        series=charts.time_charts({"this run": run}),
    )


def write_comparison(path: Path, runs: dict[str, Run]) -> None:
    """Write a page to `path` that sets `runs` side by side, each under its key as a name."""
    settings = {name: flattened(run.config) for name, run in runs.items()}
    for name, run in runs.items():
        settings[name] |= {f"{stage}.name": run.stage(stage) for stage in DEFAULT_STAGES}
    keys = dict.fromkeys(key for each in settings.values() for key in each)
    metrics = grouped(name for run in runs.values() for name in run.metrics)
    charted = dict(list(runs.items())[:MAX_CHARTED_RUNS])
    pictures = {name: run.folder / "overview.png" for name, run in charted.items()}
    _render_with_replay(
        path,
        "comparison.html",
        charted,
        runs=runs,
        charted=len(charted),
        notes=comparison_notes(runs.values()),
        headline=headline(list(runs.values())),
        metrics=metrics,
        best={name: _best(name, runs.values()) for names in metrics.values() for name in names},
        settings=settings,
        differing=[key for key in keys if len({str(each.get(key)) for each in settings.values()}) > 1],
        paths=charts.paths_chart(charted),
        series=charts.time_charts(charted),
        pictures={name: picture for name, picture in pictures.items() if picture.is_file()},
    )


def comparison_notes(runs: Iterable[Run]) -> list[str]:
    """Return the warnings that a reader needs before comparing these `runs`."""
    runs = list(runs)
    return differing_conditions(runs) + caveats([(str(run.setting("planner.name")), run) for run in runs])


def _best(name: str, runs: Iterable[Run]) -> str | None:
    """Return the best value as it is printed, or None if there is no better way or all values print alike.

    Only successful runs count, or a crash would have the shortest flight.
    """
    values = [run.metrics[name] for run in runs if run.status == "success" and name in run.metrics]
    if (is_higher := higher_is_better(name)) is None or len(set(map(number, values))) < 2:
        return None
    return number(max(values) if is_higher else min(values))


def flattened(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a nested `config` as one dictionary of dotted keys, each beginning with `prefix`."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def _render_with_replay(path: Path, template: str, flown: dict[str, Run], **context: Any) -> None:
    """Write a page with a replay, which may take as many bytes as the rest of the page leaves."""
    rest = _environment().get_template(template).render(players=[], **context)
    render(path, template, players=players(flown, MAX_BYTES - len(rest.encode(errors="replace"))), **context)


def render(path: Path, template: str, **context: Any) -> None:
    """Fill the `template` of this name with the values in `context`, and write it to `path`."""
    write_text(path, _environment().get_template(template).render(**context))


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(metric=metric, label=label, number=number, yaml=_as_yaml, embedded=_embedded)
    environment.globals["plotly_js"] = _plotly_js
    return environment


def _plotly_js() -> str:
    return (resources.files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _as_yaml(content: Any) -> str:
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True)


def _embedded(picture: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode()
