"""Profiles: YAML files that give the topics, frames and parameters of a planner on ROS.

docs/ros.md explains each key.
"""

import math
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from simharness.core.documents import MAX_CHARACTERS, check_format, checked_mapping, parse_yaml
from simharness.core.encodings import decoded
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name

FORMAT = 1
BUNDLED = Path(__file__).with_name("profiles")
GOAL_TYPES = ("geometry_msgs/PoseStamped", "geometry_msgs/PointStamped", "nav_msgs/Path")
COMMAND_FIELDS = ("position", "velocity", "acceleration", "jerk", "yaw", "orientation", "yaw_rate")
SECTIONS: dict[str, dict[str, Any]] = {  # each key's default; of several choices, the first
    "frames": {"world": "world", "body": "base_link", "sensor": "sensor", "tf": True, "origin": [0, 0, 0]},
    "odometry": {"topics": [], "twist": ("body", "world")},
    "depth": {
        "topic": "",
        "info": "",
        "pose": "",
        "encoding": ("32FC1", "16UC1"),
        "no_hit": math.inf,
        "no_data": math.nan,
    },
    "cloud": {"topic": "", "frame": ("sensor", "world"), "misses": False, "stride": 1},
    "goal": {"topic": "", "type": GOAL_TYPES, "settle_s": 1.0},
    "command": {"topic": "", "type": "", **dict.fromkeys(COMMAND_FIELDS, "")},
    "status": {"topic": "", "gives_up": []},
}
_TOPIC = re.compile(r"/?[A-Za-z]\w*(/\w+)*", re.ASCII)
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", list: "a list"}

Profile = SimpleNamespace
"""A namespace with an attribute for each of `SECTIONS`, and with the ROS parameters in `parameters`."""


def read_profile(name: str) -> Profile:
    """Read and check a profile. `name` is that of a bundled profile, or the path of a file.

    Raises:
        InputError: If there is no such profile, or it has an unknown key, a bad value or a missing topic.
    """
    entries = _entries(name)
    profile = Profile(parameters=entries.pop("parameters"))
    vars(profile).update({section: SimpleNamespace(**keys) for section, keys in entries.items()})
    command, depth = profile.command, profile.depth
    topics = [
        *profile.odometry.topics,
        depth.info,
        depth.pose,
        *(keys.get("topic") for keys in entries.values()),
    ]
    topics = [topic for topic in topics if topic]
    needed = {
        "odometry.topics": profile.odometry.topics,
        "depth.topic or cloud.topic": depth.topic or profile.cloud.topic,
        "goal.topic": profile.goal.topic,
        "command.topic and command.type": command.topic and command.type,
        "command.position or command.velocity": command.position or command.velocity,
        "a cloud.stride of 1 or more": profile.cloud.stride >= 1,
        "a goal.settle_s from 0 to 60": 0 <= profile.goal.settle_s <= 60,
        "three numbers in frames.origin": len(profile.frames.origin) == 3,
        "a topic of its own for each purpose": len({str(t).lstrip("/") for t in topics}) == len(topics),
        **{f"a topic's name in place of {t!r}": isinstance(t, str) and _TOPIC.fullmatch(t) for t in topics},
    }
    for what in (what for what, is_there in needed.items() if not is_there):
        raise InputError(f"{name}: a profile needs {what}")
    return profile


def read_mapping(path: str | Path, what: str) -> dict[Any, Any]:
    """Read the YAML mapping at `path`. An `InputError` names the file, and calls its content `what`."""
    try:
        with open(path, "rb") as file:
            document = parse_yaml(decoded(file.read(4 * MAX_CHARACTERS + 8)), what)
        if not isinstance(document, dict):
            raise InputError(f"{what} must be 'key: value' pairs")
        return document
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from error


def _entries(name: str) -> dict[str, Any]:
    bundled = {path.stem: path for path in BUNDLED.glob("*.yaml")}
    if name not in bundled and not Path(name).exists() and not re.search(r"[./]", name):
        raise InputError(f"{unknown_name('profile', name, bundled)}; or give a file")
    document = read_mapping(bundled.get(name, name), "a profile")
    try:
        given = checked_mapping(document, ("format", "base", *SECTIONS, "parameters"), "a profile")
        check_format(given, FORMAT)
        if (base := given.get("base")) is not None and str(base) not in bundled:
            raise unknown_name("base", base, bundled)
        entries = _entries(base) if base else _blank()
        for section, keys in SECTIONS.items():
            for key, value in checked_mapping(given.get(section, {}), tuple(keys), section).items():
                entries[section][key] = _checked(value, keys[key], f"{section}.{key}")
        if not isinstance(parameters := given.get("parameters", {}), dict):
            raise InputError("parameters must be 'name: value' pairs")
        return entries | {"parameters": entries["parameters"] | flattened(parameters)}
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def flattened(parameters: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested `parameters` by their full names, such as /node/group/key, each after `prefix`."""
    flat: dict[str, Any] = {}
    for key, value in parameters.items():
        name = f"{prefix}/{str(key).strip('/')}"
        flat |= flattened(value, name) if isinstance(value, dict) else {name: value}
    return flat


def _blank() -> dict[str, Any]:
    return {"parameters": {}} | {
        section: {key: value[0] if isinstance(value, tuple) else value for key, value in keys.items()}
        for section, keys in SECTIONS.items()
    }


def _checked(value: Any, default: Any, key: str) -> Any:
    if isinstance(default, tuple):
        if (value := str(value).replace("/msg/", "/")) not in default:
            raise unknown_name(key, value, default)
    elif isinstance(default, list) and isinstance(value, str):
        return [value]
    elif type(value) is not type(default) and (type(value), type(default)) != (int, float):
        raise InputError(f"{key} must be {_KINDS[type(default)]}, not {value!r:.60}")
    return value
