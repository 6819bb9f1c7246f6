"""The `mapper` and `planner` entries of a config: finding what they name, and checking their options."""

import importlib
import inspect
import sys
import typing
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from simharness.core.errors import InputError, SimharnessError
from simharness.core.registry import unknown_name
from simharness.mappers import catalogue as mapper_catalogue
from simharness.planners import catalogue

KINDS = {"mapper": mapper_catalogue._registry, "planner": catalogue._registry}
GIVEN_BY_THE_RUNNER = ("seed", "vertices", "faces", "connected")
TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    type(None): "null",
}


def import_plugins(modules: Iterable[str]) -> None:
    """Each is a module's name or the path of a .py file."""
    for entry in modules:
        name = entry
        if entry.endswith(".py"):
            file = Path(entry).resolve()
            if not file.is_file():
                raise InputError(f"imports: {entry}: no such file")
            name = file.stem
            if str(file.parent) not in sys.path:
                sys.path.append(str(file.parent))
        try:
            module = importlib.import_module(name)
        except Exception as error:
            raise InputError(f"imports: {entry}: {type(error).__name__}: {error}") from error
        if entry.endswith(".py") and Path(module.__file__ or "").resolve() != file:
            raise InputError(f"imports: {entry}: another module is already named '{name}'; rename the file")


def split(entry: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name and the options to give to `create`."""
    options = {key: value for key, value in entry.items() if key not in ("name", "_target_")}
    return str(entry.get("_target_", entry["name"])), options


def completed(kind: str, entry: dict[str, Any], yaml_names: Iterable[str]) -> dict[str, Any]:
    """`entry`, checked against its constructor and filled in with that constructor's defaults."""
    name, options = split(entry)
    parameters = _parameters(kind, name, yaml_names)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    known = {key: p for key, p in parameters.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    offered = {key: parameter for key, parameter in known.items() if key not in GIVEN_BY_THE_RUNNER}
    for key, value in options.items():
        if key == "seed":
            raise InputError(f"{kind}.seed cannot be set by itself: use seed=")
        if key in known:
            check_type(f"{kind}.{key}", value, known[key].annotation)
        elif not takes_any:
            valid = [f"{kind}.{option}" for option in offered] or ["(it has none)"]
            raise unknown_name(f"option of {entry['name']}", f"{kind}.{key}", valid)
    defaults = {key: p.default for key, p in offered.items() if type(p.default) in TYPE_NAMES}
    return {"name": entry["name"], **defaults, **entry}


def _parameters(kind: str, name: str, yaml_names: Iterable[str]) -> dict[str, inspect.Parameter]:
    registry = KINDS[kind]
    if "." not in name and name not in registry.names():
        error = unknown_name(kind, name, {*registry.names(), *yaml_names})
        raise InputError(f"{error}. For one of your own, add imports=YOUR_MODULE")
    try:
        return dict(inspect.signature(registry.factory(name)).parameters)
    except SimharnessError:
        raise
    except Exception as error:  # importing a plug-in runs its code
        raise InputError(f"the {kind} '{name}' cannot be loaded: {type(error).__name__}: {error}") from error


def check_type(key: str, value: Any, annotation: Any) -> None:
    """Only plain annotations are checked; anything else is up to the constructor."""
    is_union = type(annotation) is type(int | None) or typing.get_origin(annotation) is typing.Union
    allowed = typing.get_args(annotation) if is_union else (annotation,)
    if not all(isinstance(option, type) and option in TYPE_NAMES for option in allowed):
        return
    if type(value) not in allowed and not (type(value) is int and float in allowed):
        raise InputError(
            f"{key} must be {' or '.join(TYPE_NAMES[option] for option in allowed)}, not {value!r}"
        )
