"""Which settings make two runs the same experiment. Sweeps and suites resume by this."""

import json
from dataclasses import MISSING, asdict, fields, is_dataclass
from typing import Any

from simharness.core.errors import InputError
from simharness.launch import methods
from simharness.launch.messages import config_errors
from simharness.launch.released import KEYS, without_newer
from simharness.launch.schema import RecordingConfig, RunConfig, run_config
from simharness.mappers.oren.config import RELEASED_DEFAULTS, OrenConfig

INCIDENTAL = ("logger", "figures", "overwrite")


def experiment_settings(config: RunConfig) -> dict[str, Any]:
    """Return the settings of a `config` that can change a result, written as format 1 did
    where that can be.
    """
    dropped = [*INCIDENTAL, *methods.unused(config.task.name, config.navigator)]
    dropped += [kind for kind in methods.DEFAULTS if methods.is_default(kind, getattr(config, kind))]
    settings = {key: value for key, value in asdict(config).items() if key not in dropped}
    for key, values in settings.items():
        if is_dataclass(section := getattr(config, key)):
            name = "recording" if isinstance(section, RecordingConfig) else key
            settings[key] = without_newer(name, values, _defaults(section))
        elif key in methods.KINDS and (method := f"{key}/{methods.split(values)[0]}") in KEYS:
            settings[key] = without_newer(method, values, methods.defaults(key, methods.split(values)[0]))
    mapper = settings.get("mapper", {})
    if mapper.get("seeded") and methods.split(mapper)[0] == "oren":
        mapper |= {
            key: old for key, old in RELEASED_DEFAULTS.items() if mapper.get(key) == getattr(OrenConfig, key)
        }
    return without_newer("", settings, _defaults(config))


def is_same_experiment(config: RunConfig, stored: dict[str, Any]) -> bool:
    """Return whether the run that has this `stored` config is the one that `config` asks for."""
    try:
        with config_errors():
            earlier = experiment_settings(run_config(stored))
    except InputError:
        return False
    return _comparable(earlier) == _comparable(experiment_settings(config))


def _comparable(settings: dict[str, Any]) -> Any:
    """Return the settings as plain JSON values, with NaN as text so that it equals itself."""
    return json.loads(json.dumps(settings, default=repr), parse_constant=str)


def _defaults(section: Any) -> dict[str, Any]:
    values = {
        each.name: each.default if each.default_factory is MISSING else each.default_factory()
        for each in fields(section)
    }
    return {key: asdict(value) if is_dataclass(value) else value for key, value in values.items()}  # type: ignore[arg-type]
