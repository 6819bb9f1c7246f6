"""Rigs: several sensors on one vehicle, each a preset with changes, a position and a rotation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simharness.core.documents import check_format, checked_mapping, parse_yaml
from simharness.core.errors import InputError
from simharness.formats.text import read_text
from simharness.sim.config import Disturbances, SensorConfig
from simharness.sim.presets import as_config, under

FORMAT = 1
MAX_SENSORS = 8


def load_rig(rig: Any, conditions: str = "ideal") -> list[SensorConfig]:
    """The sensors of a rig. Raises InputError, which names the file and the sensor at fault.

    Args:
        rig: The path of a rig file, or the list of its `sensors`, which may be `SensorConfig`s too.
        conditions: What they switch on applies to each sensor, but for the keys that the rig gives it.
    """
    if not isinstance(rig, str | Path):
        return _sensors(rig, conditions)
    text = read_text(Path(rig).expanduser())
    try:
        entries = checked_mapping(parse_yaml(text, "a rig"), ("format", "sensors"), "a rig")
        check_format(entries, FORMAT)
        return _sensors(entries.get("sensors"), conditions)
    except InputError as error:
        raise InputError(f"{rig}: {error}") from error


def _sensors(listed: Any, conditions: str) -> list[SensorConfig]:
    if not isinstance(listed, Sequence) or isinstance(listed, str) or not 1 <= len(listed) <= MAX_SENSORS:
        raise InputError(f"a rig lists from 1 to {MAX_SENSORS} sensors, as in 'sensors: [{{preset: d435}}]'")
    sensors = []
    for index, entry in enumerate(listed):
        try:
            sensors.append(_sensor(entry, conditions))
        except InputError as error:
            raise InputError(f"sensor {index} of the rig: {error}") from error
    return sensors


def _sensor(entry: Any, conditions: str) -> SensorConfig:
    changes = dict(entry) if isinstance(entry, Mapping) else {}
    preset = as_config(SensorConfig, changes.pop("preset", None) if changes else entry, "sensor")
    sensor = as_config(SensorConfig, vars(preset) | changes, "sensor")
    return under(conditions, sensor, Disturbances(), [f"sensor.{key}" for key in changes])[0]
