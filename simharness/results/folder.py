"""Reading and writing the data files of a run folder, in format 1."""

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
RETRY_FLAGS = ("refused", "stopped", "unwritten")  # keys of the provenance that make resuming repeat a run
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
    """The results of one run, as `read_run` finds them in its folder.

    The arrays are read when they are first used, and have no rows if the run made none. A damaged file raises
    `InputError` then. Positions are in metres in the world frame, and times in seconds.
    """

    folder: Path
    """The run's folder."""
    config: dict[str, Any]
    """Every setting of the run, as the nested dictionaries of config.yaml."""
    status: str
    """How the run ended, such as `success` or `collision`. docs/tasks.md lists the statuses."""
    message: str = ""
    """The reason for the status, if it is not `success`."""
    metrics: dict[str, float] = field(default_factory=dict)
    """The metrics by name, which docs/metrics.md defines. One that does not apply is absent."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """What the run was made with: the version, the commit, the packages, the machine and the hashes of your
    files.
    """
    samples: dict[str, list[float]] = field(default_factory=dict)
    """For a side-by-side measurement, the single timings behind its medians, in milliseconds by series."""
    cause: str | None = None
    """Why the flight failed, such as `seen_too_late` or `stuck`, or None if no cause is known."""
    failed_at_s: float | None = None
    """When the flight failed, in seconds on the clock of `flight`, or None if no cause is known."""

    @cached_property
    def flight(self) -> Array:
        """The flight at 120 Hz, (K, 13).

        A row holds the time, the true position, and the reference's position, velocity and acceleration.
        """
        return _read_csv(self.folder / "flight.csv", FLIGHT_COLUMNS)

    @cached_property
    def state(self) -> Array:
        """The state estimate and the true attitude, (K, 15).

        A row holds the time, the estimated position, quaternion and velocity, and then the true quaternion.
        Quaternions are x, y, z, w.
        """
        return _read_csv(self.folder / "state.csv", STATE_COLUMNS)

    @cached_property
    def log(self) -> dict[str, Array]:
        """The numbers that the navigator logged, by name. Each array has rows of the time and the value."""
        return _read_log(self.folder / "log.csv")

    @cached_property
    def corridor(self) -> Array:
        """The corridor's balls, (M, 4): the centre, and the radius with the clearance already taken off."""
        return _read_csv(self.folder / "corridor.csv", CORRIDOR_COLUMNS)

    @cached_property
    def movers(self) -> Array:
        """The M moving obstacles at each of K times, (K × M, 7).

        A row holds the time, the obstacle's number, its centre, its radius and the length of its axis.
        """
        return _read_csv(self.folder / "movers.csv", MOVER_COLUMNS)

    @cached_property
    def waypoints(self) -> list[dict[str, str]]:
        """The rows of waypoints.csv, as text by the column's name. A cell that does not apply is empty."""
        path = self.folder / "waypoints.csv"
        return list(csv.DictReader(read_text(path).splitlines())) if path.exists() else []

    @cached_property
    def details(self) -> dict[str, Array]:
        """The arrays of details.npz by name, such as `path` and `clearance`. docs/results.md lists them."""
        return _read_details(self.folder / "details.npz")

    @property
    def verdict(self) -> str:
        """The status, with any near misses, speeding, skipped waypoints or time in a keep-out zone."""
        misses = round(self.metrics.get("flight/near_misses", 0))
        remarks = [f"with {misses} near miss{'es' * (misses > 1)}"] * bool(misses)
        remarks += ["over the speed limit"] * (self.is_over_limits and self.status != "over_limits")
        if skipped := round(self.metrics.get("waypoints/skipped", 0)):
            remarks.append(f"{skipped} waypoint{'s' * (skipped > 1)} skipped")
        remarks += ["inside a keep-out zone"] * bool(self.metrics.get("flight/keep_out_s"))
        return ", ".join([self.status, *remarks])

    @property
    def explanation(self) -> str:
        """The cause of a failure in words, such as "the vehicle was stuck, from 12.3 s", or else empty."""
        if self.cause is None or self.failed_at_s is None:
            return ""
        since = "from" if self.cause in ("stuck", "wandering") else "at"
        return f"{CAUSES.get(self.cause, self.cause)}, {since} {self.failed_at_s:.1f} s"

    @cached_property
    def is_over_limits(self) -> bool:
        """Whether `task.rules=strict` ended the flight for exceeding the speed limit, or would have done."""
        speed, limit = self.metrics.get("flight/sustained_speed_mps"), self.setting("limits.v_max")
        if speed is None and self.metrics.get("flight/over_speed_s") and len(self.flight):
            speed = sustained_speed(self.flight)  # of a run from before that metric
        is_known = speed is not None and isinstance(limit, int | float)
        return self.status == "over_limits" or (is_known and is_over_limit(speed or 0.0, limit))

    def setting(self, key: str, default: Any = None) -> Any:
        """Look up one value of the config.

        Args:
            key: A dotted key, such as `limits.v_max`.
            default: What to return if the key is missing or null.

        Returns:
            The value, or `default`.
        """
        value: Any = self.config
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return default if value is None else value

    def stage(self, group: str) -> str:
        """Name the method that was configured for one stage.

        Args:
            group: The stage, such as `mapper`, `planner` or `navigator`.

        Returns:
            The method's name. A config that lacks the stage ran with its default, whose name is returned. If
            there is no default, the name is `?`.
        """
        return str(self.setting(f"{group}.name", DEFAULT_STAGES.get(group, "?")))

    @property
    def methods(self) -> dict[str, str]:
        """The name of the method at each stage that the run's task used, by stage."""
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
        """A short description, such as "oren + bubblestar in forest", or the name of the measurement."""
        place = Path(str(self.setting("env.path") or self.setting("env.name", "?"))).name
        if track := self.setting("env.track"):
            place = f"{track}-{self.setting('env.level')}-{self.setting('env.layout')}"
        names = " + ".join(name for group, name in self.methods.items() if name != DEFAULT_STAGES.get(group))
        return self.setting("measure.name") or f"{names} in {place}"


def write_text(path: Path, text: str) -> None:
    """Write `text` to `path` as UTF-8. The file is replaced whole or not at all."""
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_json(path: Path, content: Any) -> None:
    """Write `content` to `path` as JSON. It must hold no inf or nan."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def json_safe(setting: Any) -> Any:
    """Return a nested `setting` with each inf and nan as text, since JSON has neither."""
    if isinstance(setting, dict):
        return {key: json_safe(value) for key, value in setting.items()}
    if isinstance(setting, list):
        return [json_safe(value) for value in setting]
    return str(setting) if isinstance(setting, float) and not math.isfinite(setting) else setting


def read_json(path: Path) -> dict[str, Any]:
    """Read one of our JSON files from `path`.

    Raises:
        InputError: If it cannot be read, is not JSON, or lacks the format number of this version.
    """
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
    """Write a `config` as the config.yaml of a run's `folder`."""
    write_text(folder / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))


def write_arrays(folder: Path, outcome: Outcome) -> None:
    """Write the arrays and the logs of an `outcome` into a run's `folder`, as far as the run got."""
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
    """Return the `metrics` as plain Python numbers, without those that are inf or nan."""
    return {name: np.asarray(value).item() for name, value in metrics.items() if math.isfinite(value)}


def write_result(run: Run) -> None:
    """Write the result.json of a `run`. It must be the last file, since a folder that has it is complete."""
    content = {name: getattr(run, name) for name in ("status", "message", "provenance", "metrics")}
    samples = {"samples": run.samples} if run.samples else {}
    failure = {"cause": run.cause, "failed_at_s": run.failed_at_s} if run.cause else {}
    write_json(run.folder / RESULT, {"format": FORMAT, **failure, **content, **samples})


def read_run(folder: str | Path) -> Run:
    """Open the folder of a finished run.

    Args:
        folder: The run's folder, which is the `hydra.run.dir` of the run command.

    Returns:
        The run, whatever its status.

    Raises:
        InputError: If the folder has no result.json, or that file or config.yaml is damaged, or the format is
            one that this version does not read.

    Example:
        run = read_run("runs/first")
        print(run.status, run.metrics["flight/tracking_rmse_m"])
        times, positions = run.flight[:, 0], run.flight[:, 1:4]
    """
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
    """Return whether a `folder` holds a finished run that resuming should not repeat.

    A run is repeated if it was refused as bad input, since the missing file or extra may be there by now. It
    is also repeated if it was stopped from outside, or if one of its files could not be written.
    """
    content = _finished_result(folder)
    return content is not None and not any(map(_as_run(folder, content).provenance.get, RETRY_FLAGS))


def is_finished(folder: Path) -> bool:
    """Return whether a `folder` holds a run that went to its end, with or without success."""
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
