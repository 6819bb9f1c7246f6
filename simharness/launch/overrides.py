"""Adjustments to Hydra's override grammar, so that what people type first is what works."""

import re
from collections.abc import Iterable
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Quote, QuotedString
from hydra.errors import HydraException

from simharness.core.errors import InputError

PATH_KEY = re.compile(
    r"(.*[._])?(path|dir|poses|baseline)|rig|vehicle\.urdf|mapper\.decoder|measure\.(map|scenarios)"
)
COMMAND_KEYS = ("navigator.command", "navigator.launch", "navigator.python")
FILE_KEYS = (*COMMAND_KEYS, "navigator.profile", "navigator.parameters")
"""Keys that are quoted only where Hydra could not read them, since a plug-in's option may not be text."""
LIST_KEYS = ("imports", "parts", "reuse")
OPEN_GROUPS = ("mapper.", "planner.", "navigator.", "optimizer.", "controller.", "explorer.")


def key_of(override: str) -> str:
    """Return the key of an `override`, without any leading `+` or `~`."""
    return override.partition("=")[0].lstrip("+~")


def forgiving(override: str, sweep: bool = False) -> str:
    """Rewrite an `override` as Hydra needs it: quote paths, bracket lists, and put `++` before a method's
    option.

    In a `sweep`, commas separate the paths to sweep over. A list of sensors raises InputError.
    """
    key, equals, value = override.partition("=")
    if not equals:
        return override
    if key_of(key) == "sensor" and value.lstrip().startswith("["):  # Hydra would keep only the last
        raise InputError(
            f"{override}: sensor names one preset. For several, list them in a file and give rig=FILE"
        )
    if key == "conditions":  # not a group of Hydra's, since it reaches into several
        return f"++conditions.name={value}"
    if key_of(key) in LIST_KEYS and not re.search(r"['\"]", value):
        listed = value[1:-1] if value.startswith("[") and value.endswith("]") else value
        value = f"[{','.join(quoted(item.strip()) for item in _split_paths(listed) if item)}]"
    elif PATH_KEY.fullmatch(key_of(key)) and value not in ("", "null") and not _is_quoted(value):
        splits = sweep and not key_of(key).startswith("hydra.")
        value = ",".join(map(quoted, _split_paths(value) if splits else [value]))
    elif key_of(key) in FILE_KEYS and not _is_readable(value, sweep):
        value = quoted(value)
    if key.lstrip("+").startswith(OPEN_GROUPS):
        key = "++" + key.lstrip("+")
    return f"{key}={value}"


def quoted(text: str) -> str:
    """Quote `text` as one Hydra value. `${...}` keeps its meaning, unless it is part of a file's name."""
    if _exists(text):
        text = text.replace("${", r"\${")
    return QuotedString(
        str(Path(text).expanduser()) if text.startswith("~/") else text, Quote.single
    ).with_quotes()


def values_of(override: str) -> list[str]:
    """Return the values that an `override` sweeps over, or its only one, in Hydra's grammar."""
    parsed = OverridesParser.create().parse_override(override)
    if parsed.is_sweep_override():
        return list(parsed.sweep_string_iterator())
    return [override.partition("=")[2]]


def unglobbed(override: str, options: Iterable[str]) -> str:
    """Rewrite an `override` such as `planner=glob(rrt*)` to list the `options` that it matches.

    It raises InputError if there are none.
    """
    key, _, value = override.partition("=")
    if not value.lstrip().startswith("glob(") or not (options := list(options)):
        return override
    pattern = OverridesParser.create().parse_override(override).value()
    if not (isinstance(pattern, Glob) and (names := pattern.filter(options))):
        raise InputError(f"{override} matches none of {', '.join(options)}")
    return f"{key}={','.join(names)}"


def _split_paths(value: str) -> list[str]:
    return [value] if _exists(value) else re.split(r"(?<!\\),", value)


def _is_readable(value: str, sweep: bool) -> bool:
    try:
        return not OverridesParser.create().parse_override(f"key={value}").is_sweep_override() or sweep
    except HydraException:
        return False


def _is_quoted(value: str) -> bool:
    return len(value) > 1 and value[0] in "'\"" and value[-1] in "'\""


def _exists(text: str) -> bool:
    try:
        return Path(text).expanduser().exists()
    except (OSError, RuntimeError, ValueError):
        return False
