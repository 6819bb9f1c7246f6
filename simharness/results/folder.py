"""The data files of a run folder, format 1."""

import csv
import json
import math
import zipfile
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.paths import atomic_path
from simharness.formats.text import read_text
from simharness.metrics.motion import is_over_limit, sustained_speed
from simharness.tasks.outcome import Outcome

FORMAT = 1
RESULT = "result.json"
SETBACKS = ("refused", "stopped", "unwritten")  # keys of the provenance
FILES = (
    *(RESULT, "config.yaml", "flight.csv", "corridor.csv", "movers.csv", "details.npz"),
    *("map.npz", "replay.npz", "overview.png", "report.html", "traceback.txt"),
    *("state.csv", "log.csv", "navigator.txt", "waypoints.csv"),
)
FLIGHT_COLUMNS = "t,x,y,z,ref_x,ref_y,ref_z,ref_vx,ref_vy,ref_vz,ref_ax,ref_ay,ref_az"
STATE_COLUMNS = "t,est_x,est_y,est_z,est_qx,est_qy,est_qz,est_qw,est_vx,est_vy,est_vz,qx,qy,qz,qw"
CORRIDOR_COLUMNS = "x,y,z,r"
MOVER_COLUMNS = "t,id,x,y,z,radius,height"
LOG_COLUMNS = "t,name,value"
WAYPOINT_COLUMNS = "waypoint,x,y,z,status,arrival_s,miss_m,heading_error_deg,look_at_seen,message"
CAUSES = {
    "never_in_view": "the obstacle was never in view",
    "seen_too_late": "the obstacle was seen too late to stop",
    "seen_and_hit": "the obstacle was seen in time, and flown into",
    "obstacle_moved": "the obstacle moved",
    "tracking_error": "the vehicle did not follow its reference",
    "drift": "the estimate had drifted",
    "stuck": "the vehicle was stuck",
    "wandering": "the vehicle wandered",
    "too_slow": "the vehicle was still on its way",
    "too_fast": "the reference was too fast",
}
DEFAULT_STAGES = {
    "navigator": "replanning",
    "optimizer": "minco",
    "controller": "geometric",
    "explorer": "tour",
}
DETAIL_SHAPES: dict[str, tuple[int, ...]] = {  # of one row
    "path": (3,),
    "survey": (3,),
    "clearance": (),
    "yaw": (),
    "flight_began_s": (),
    "update_seconds": (),
    "coefficients": (8, 3),
    "durations": (),
    "site": (3,),
    "unseen": (6,),
    "stops": (3,),
    "keep_out": (7,),
}


@dataclass
class Run:
    """A run folder. Its arrays are read when first used, and have no rows if the run made none."""

    folder: Path
    config: dict[str, Any]
    status: str
    message: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    samples: dict[str, list[float]] = field(default_factory=dict)
    """The single values behind a benchmark's medians, by series."""
    cause: str | None = None
    """Why the flight failed, as a key of `CAUSES`."""
    failed_at_s: float | None = None
    """When, on the clock of flight.csv."""

    @cached_property
    def flight(self) -> Array:
        """(K, 13), in `FLIGHT_COLUMNS`."""
        return _read_csv(self.folder / "flight.csv", FLIGHT_COLUMNS)

    @cached_property
    def state(self) -> Array:
        """(K, 15), in `STATE_COLUMNS`: the estimate, then the true attitude."""
        return _read_csv(self.folder / "state.csv", STATE_COLUMNS)

    @cached_property
    def log(self) -> dict[str, Array]:
        """The numbers that the navigator logged, by name: rows of the time and the value."""
        return _read_log(self.folder / "log.csv")

    @cached_property
    def corridor(self) -> Array:
        """(M, 4): centre and radius."""
        return _read_csv(self.folder / "corridor.csv", CORRIDOR_COLUMNS)

    @cached_property
    def movers(self) -> Array:
        """(K × M, 7), in `MOVER_COLUMNS`."""
        return _read_csv(self.folder / "movers.csv", MOVER_COLUMNS)

    @cached_property
    def waypoints(self) -> list[dict[str, str]]:
        """A row for each, in `WAYPOINT_COLUMNS`, as text. A cell that does not apply is empty."""
        path = self.folder / "waypoints.csv"
        return list(csv.DictReader(read_text(path).splitlines())) if path.exists() else []

    @cached_property
    def details(self) -> dict[str, Array]:
        """The arrays named in `DETAIL_SHAPES`."""
        return _read_details(self.folder / "details.npz")

    @property
    def verdict(self) -> str:
        """The status, and any near misses, speeding or other lapses, which no summary should hide."""
        misses = round(self.metrics.get("flight/near_misses", 0))
        remarks = [f"with {misses} near miss{'es' * (misses > 1)}"] * bool(misses)
        remarks += ["over the speed limit"] * (self.is_over_limits and self.status != "over_limits")
        if skipped := round(self.metrics.get("waypoints/skipped", 0)):
            remarks.append(f"{skipped} waypoint{'s' * (skipped > 1)} skipped")
        remarks += ["inside a keep-out zone"] * bool(self.metrics.get("flight/keep_out_s"))
        return ", ".join([self.status, *remarks])

    @property
    def explanation(self) -> str:
        """Such as "the vehicle was stuck, from 12.3 s". Empty unless a cause is known."""
        if self.cause is None or self.failed_at_s is None:
            return ""
        since = "from" if self.cause in ("stuck", "wandering") else "at"
        return f"{CAUSES.get(self.cause, self.cause)}, {since} {self.failed_at_s:.1f} s"

    @cached_property
    def is_over_limits(self) -> bool:
        """Whether `task.rules=strict` ended the flight, or would have."""
        speed, limit = self.metrics.get("flight/sustained_speed_mps"), self.setting("limits.v_max")
        if speed is None and self.metrics.get("flight/over_speed_s") and len(self.flight):
            speed = sustained_speed(self.flight)  # of a run from before that metric
        is_known = speed is not None and isinstance(limit, int | float)
        return self.status == "over_limits" or (is_known and is_over_limit(speed or 0.0, limit))

    def setting(self, key: str, default: Any = None) -> Any:
        """A value of the config, by dotted key."""
        value: Any = self.config
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return default if value is None else value

    def stage(self, group: str) -> str:
        """The name of the mapper, planner and so on. A config that lacks a stage ran with its default."""
        return str(self.setting(f"{group}.name", DEFAULT_STAGES.get(group, "?")))

    @property
    def methods(self) -> dict[str, str]:
        """The name of each stage that the task uses."""
        flown = ["mapper", "planner", "optimizer", "controller"]
        groups = {
            "map": ["mapper"],
            "navigate": [*flown[:2], "navigator", *flown[2:]],
            "explore": [*flown, "explorer"],
        }
        used = groups.get(str(self.setting("task.name")), flown)
        if "navigator" in used and self.stage("navigator") != DEFAULT_STAGES["navigator"]:
            used = ["navigator", "controller"]
        return {group: self.stage(group) for group in used}

    @property
    def title(self) -> str:
        """Such as "oren + bubblestar in forest"."""
        place = Path(str(self.setting("env.path") or self.setting("env.name", "?"))).name
        if track := self.setting("env.track"):
            place = f"{track}-{self.setting('env.level')}-{self.setting('env.layout')}"
        names = " + ".join(name for group, name in self.methods.items() if name != DEFAULT_STAGES.get(group))
        return self.setting("measure.name") or f"{names} in {place}"


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def spelt(setting: Any) -> Any:
    """Nested settings with each inf and nan as text, since JSON has neither."""
    if isinstance(setting, dict):
        return {key: spelt(value) for key, value in setting.items()}
    if isinstance(setting, list):
        return [spelt(value) for value in setting]
    return str(setting) if isinstance(setting, float) and not math.isfinite(setting) else setting


def read_json(path: Path) -> dict[str, Any]:
    """One of our JSON files, its format checked."""
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"{path}: not a simharness file: it has no format number")
    if content["format"] != FORMAT:
        raise InputError(
            f"{path}: it has format {content['format']} and this version reads {FORMAT}; upgrade simharness"
        )
    return content


def write_config(folder: Path, config: dict[str, Any]) -> None:
    write_text(folder / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))


def write_arrays(folder: Path, outcome: Outcome) -> None:
    """The CSV files and details.npz, as far as the run got."""
    for name, rows, header in (
        ("flight.csv", outcome.flight, FLIGHT_COLUMNS),
        ("state.csv", outcome.state, STATE_COLUMNS),
        ("corridor.csv", outcome.corridor, CORRIDOR_COLUMNS),
        ("movers.csv", outcome.movers, MOVER_COLUMNS),
    ):
        if rows is not None and len(rows):
            formats = ["%d" if column == "id" else "%.9f" for column in header.split(",")]
            np.savetxt(folder / name, rows, fmt=formats, delimiter=",", header=header, comments="")
    if logged := outcome.log.values:
        lines = (
            f"{t:.9f},{name},{value!r}\n" for name, series in logged.items() for t, value in series.items()
        )
        write_text(folder / "log.csv", f"{LOG_COLUMNS}\n{''.join(lines)}")
    if outcome.log.output:
        write_text(folder / "navigator.txt", outcome.log.output)
    known = {**vars(outcome), **(vars(outcome.trajectory) if outcome.trajectory else {})}
    details: dict[str, Any] = {name: known[name] for name in DETAIL_SHAPES if known.get(name) is not None}
    np.savez_compressed(folder / "details.npz", **details)


def finite_metrics(metrics: dict[str, Any]) -> dict[str, float]:
    """Plain numbers. A metric that has no value is left out."""
    return {name: np.asarray(value).item() for name, value in metrics.items() if math.isfinite(value)}


def write_result(run: Run) -> None:
    """The last file to be written: a folder that has it is complete."""
    content = {name: getattr(run, name) for name in ("status", "message", "provenance", "metrics")}
    samples = {"samples": run.samples} if run.samples else {}
    failure = {"cause": run.cause, "failed_at_s": run.failed_at_s} if run.cause else {}
    write_json(run.folder / RESULT, {"format": FORMAT, **failure, **content, **samples})


def read_run(folder: str | Path) -> Run:
    """Open a finished run."""
    folder = Path(folder)
    if not (folder / RESULT).is_file():
        cause = f"not a finished run: it has no {RESULT}" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: {cause}")
    return _as_run(folder, read_json(folder / RESULT))


def _as_run(folder: Path, content: dict[str, Any]) -> Run:
    """Build the run of a folder from the content of its result.json."""
    try:
        metrics, samples = finite_metrics(content["metrics"]), content.get("samples", {})
        return Run(
            *(folder, _read_config(folder / "config.yaml"), str(content["status"])),
            *(str(content.get("message", "")), metrics, dict(content.get("provenance", {}))),
            samples={name: [float(value) for value in values] for name, values in samples.items()},
            cause=str(content["cause"]) if content.get("cause") else None,
            failed_at_s=float(content["failed_at_s"]) if content.get("cause") else None,
        )
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"{folder / RESULT}: it needs a status, and numbers as metrics ({error})") from error


def is_final(folder: Path) -> bool:
    """Whether the folder holds a finished run that resuming has no cause to try again.

    There is cause if it was refused as bad input, since the file or the extra may be there by now; if it was
    stopped from outside; or if one of its files could not be written.
    """
    content = _finished_result(folder)
    return content is not None and not any(map(_as_run(folder, content).provenance.get, SETBACKS))


def is_finished(folder: Path) -> bool:
    """Whether the folder holds a run that went to its end, well or badly."""
    return _finished_result(folder) is not None


def _finished_result(folder: Path) -> dict[str, Any] | None:
    """Return the content of result.json, or None if there is none or the run was interrupted."""
    if not (folder / RESULT).is_file():
        return None
    content = read_json(folder / RESULT)
    return None if content.get("status") == "interrupted" else content


def _read_config(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(read_text(path)) if path.exists() else {}
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(config, dict):
        raise InputError(f"{path}: not a config: it holds no keys")
    return config


def _read_csv(path: Path, header: str) -> Array:
    width = header.count(",") + 1
    lines = read_text(path).replace(",", " ").splitlines() if path.exists() else []
    rows = [fields for line in lines if (fields := line.partition("#")[0].split())]
    if rows and rows[0] != header.split(","):
        raise InputError(f"{path}: its first line must be {header}")
    try:
        return np.array(rows[1:], dtype=float).reshape(len(rows[1:]), width)
    except ValueError as error:
        raise InputError(f"{path}: every row must be {width} numbers") from error


def _read_log(path: Path) -> dict[str, Array]:
    rows = [row for row in csv.reader(read_text(path).splitlines()) if any(row)] if path.exists() else []
    if rows and rows[0] != LOG_COLUMNS.split(","):
        raise InputError(f"{path}: its first line must be {LOG_COLUMNS}")
    series = defaultdict(list)
    try:
        for t, name, value in rows[1:]:
            series[name].append((float(t), float(value)))
    except ValueError as error:
        raise InputError(f"{path}: every row must be a time, a name and a number") from error
    return {name: np.array(values) for name, values in series.items()}


def _read_details(path: Path) -> dict[str, Array]:
    details = {name: np.empty((0, *shape)) for name, shape in DETAIL_SHAPES.items()}
    if not path.exists():
        return details
    try:
        with np.load(path, allow_pickle=False) as file:
            for name in details.keys() & set(file.files):
                details[name] = file[name].astype(float).reshape(-1, *DETAIL_SHAPES[name])
    except (ValueError, TypeError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: damaged: {error}") from error
    return details
