"""The entries of a config that name a method, such as `mapper`: finding it, and checking its options."""

import importlib
import inspect
import sys
import typing
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simharness.controllers import catalogue as controller_catalogue
from simharness.core.airframe import default_airframe
from simharness.core.errors import InputError, SimharnessError
from simharness.core.registry import unknown_name
from simharness.exploration import catalogue as explorer_catalogue
from simharness.mappers import catalogue as mapper_catalogue
from simharness.navigation import catalogue as navigator_catalogue
from simharness.navigation.facts import ALWAYS_GIVEN
from simharness.planners import catalogue as planner_catalogue
from simharness.trajectory import catalogue as optimizer_catalogue

KINDS = {
    "mapper": mapper_catalogue._registry,
    "planner": planner_catalogue._registry,
    "navigator": navigator_catalogue._registry,
    "optimizer": optimizer_catalogue._registry,
    "controller": controller_catalogue._registry,
    "explorer": explorer_catalogue._registry,
}
DEFAULTS = {"navigator": "replanning", "optimizer": "minco", "controller": "geometric", "explorer": "tour"}
"""The kinds that format 1 lacks, with the default of each."""
GIVEN_BY_THE_RUNNER = {
    "mapper": ("seed", "vertices", "faces", "connected"),
    "planner": ("seed", "vertices", "faces", "connected"),
    "navigator": ALWAYS_GIVEN,
    "optimizer": ("seed",),
    "explorer": ("seed",),
    "controller": tuple(controller_catalogue.offered(default_airframe())),
}
TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    type(None): "null",
}


@dataclass
class SharedOptions:
    """Options such as `navigator.gain`, given to several runs: each goes to the methods that have it."""

    keys: frozenset[str] = frozenset()
    taken: set[str] = field(default_factory=set)
    refusals: dict[str, dict[str, InputError]] = field(default_factory=dict)
    """The error for each option that a method lacked, by key and then by method."""

    def check(self) -> list[str]:
        """Raise InputError for an option that no method had. Returns a sentence for each that
        only some had.
        """
        for key in (key for key in self.refusals if key not in self.taken):
            raise InputError("\n".join(map(str, self.refusals[key].values())))
        return [f"{key} does not apply to {', '.join(names)}." for key, names in self.refusals.items()]


def import_plugins(modules: Iterable[str]) -> None:
    """Import `modules`, each a module's name or the path of a .py file. Any failure raises InputError."""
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
        except (Exception, SystemExit) as error:
            raise InputError(f"imports: {entry}: {type(error).__name__}: {error}") from error
        if entry.endswith(".py") and Path(module.__file__ or "").resolve() != file:
            raise InputError(f"imports: {entry}: another module is already named '{name}'; rename the file")


def split(entry: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Split a method's config `entry` into the name and the options to give to `create`."""
    options = {key: value for key, value in entry.items() if key not in ("name", "_target_")}
    return str(entry.get("_target_", entry["name"])), options


def completed(
    kind: str, entry: dict[str, Any], yaml_names: Iterable[str], shared: SharedOptions | None = None
) -> dict[str, Any]:
    """Check a method's config against its constructor, and return it with that constructor's defaults added.

    Args:
        kind: One of `KINDS`, such as `mapper`.
        entry: The method's name and options.
        yaml_names: The group's YAML files, to suggest in place of a misspelt name.
        shared: The options that are given to several runs. One that this method lacks is dropped and noted
            there.

    Raises:
        InputError: If the method or an option is unknown, or a value has the wrong type.
    """
    (name, options), shared = split(entry), shared or SharedOptions()
    parameters = _parameters(kind, name, yaml_names)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    known = {key: p for key, p in parameters.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    offered = [key for key in known if key not in (*GIVEN_BY_THE_RUNNER[kind], "facts")]
    for key, value in options.items():
        if key == "seed":
            raise InputError(f"{kind}.seed cannot be set by itself: use seed=")
        if kind in DEFAULTS and key in GIVEN_BY_THE_RUNNER[kind]:
            raise InputError(f"{kind}.{key} cannot be set: it comes from the world, vehicle.* or limits.*")
        if key in known:
            check_type(f"{kind}.{key}", value, known[key].annotation)
        elif not takes_any:
            valid = [f"{kind}.{option}" for option in offered] or ["(it has none)"]
            refusal = unknown_name(f"option of {entry['name']}", f"{kind}.{key}", valid)
            if f"{kind}.{key}" not in shared.keys:
                raise refusal
            shared.refusals.setdefault(f"{kind}.{key}", {})[entry["name"]] = refusal
            entry = {other: value for other, value in entry.items() if other != key}
            continue
        shared.taken.add(f"{kind}.{key}")
    return {"name": entry["name"], **defaults(kind, name), **entry}


def defaults(kind: str, name: str) -> dict[str, Any]:
    """Return the defaults of the method with this `kind` and `name`, for the options that a
    config can hold.
    """
    return {
        key: parameter.default
        for key, parameter in _parameters(kind, name, ()).items()
        if key not in GIVEN_BY_THE_RUNNER[kind] and type(parameter.default) in TYPE_NAMES
    }


def is_default(kind: str, entry: dict[str, Any]) -> bool:
    """Return whether `entry` is the built-in default of its `kind`, one of `DEFAULTS`, with no option
    changed.
    """
    if not entry:
        return True
    name, options = split(entry)
    return (
        name == DEFAULTS[kind]
        and KINDS[kind].is_built_in(name)
        and options.items() <= defaults(kind, name).items()
    )


def unused(task: str, navigator: dict[str, Any]) -> tuple[str, ...]:
    """Return the kinds of method that play no part in a `task`, given the config entry of its `navigator`.

    A survey is flown in the same way whichever methods are chosen.
    """
    if task == "navigate":
        return (
            "explorer",
            *(() if is_default("navigator", navigator) else ("mapper", "planner", "optimizer")),
        )
    return {"explore": ("navigator",), "plan": ("navigator", "explorer")}.get(task, ("planner", *DEFAULTS))


def refuse_unused(task: str, entries: dict[str, dict[str, Any]]) -> None:
    """Raise InputError if the `entries`, by kind, choose a method that the `task` would not run.

    Results must not carry the name of a method that never ran. An unused mapper or planner is let pass.
    """
    for kind in unused(task, entries["navigator"]):
        if kind in DEFAULTS and not is_default(kind, entries[kind]) and not _took_over(kind, entries[kind]):
            chosen = f"{kind}={entries[kind]['name']}"
            if task == "navigate" and kind != "explorer":
                other = f"navigator={entries['navigator']['name']}"
                raise InputError(f"{chosen} does not apply to {other}, which makes its own set-points")
            only = {"navigator": "task=navigate", "explorer": "task=explore"}
            tasks = only.get(kind, "task=plan or task=navigate")
            raise InputError(f"{chosen} does not apply to task={task}: use {tasks}")


def _took_over(kind: str, entry: dict[str, Any]) -> bool:
    """Return whether a plug-in has the default's name. Nobody chose it, so it must not bar other tasks."""
    return entry["name"] == DEFAULTS[kind] and not KINDS[kind].is_built_in(split(entry)[0])


def _parameters(kind: str, name: str, yaml_names: Iterable[str]) -> dict[str, inspect.Parameter]:
    registry = KINDS[kind]
    if "." not in name and name not in registry.names():
        error = unknown_name(kind, name, {*registry.names(), *yaml_names})
        raise InputError(f"{error}. For one of your own, add imports=YOUR_MODULE")
    if (kind, name) == ("navigator", DEFAULTS["navigator"]) and registry.is_built_in(name):
        return {}  # mapper=, planner=, optimizer= and task.* set it up
    try:
        return dict(inspect.signature(registry.factory(name)).parameters)
    except SimharnessError:
        raise
    except (Exception, SystemExit) as error:  # importing a plug-in runs its code
        raise InputError(f"the {kind} '{name}' cannot be loaded: {type(error).__name__}: {error}") from error


def check_type(key: str, value: Any, annotation: Any) -> None:
    """Raise InputError, which names the `key`, if a `value` does not suit its type `annotation`.

    Only plain annotations are checked. Anything else is up to the constructor.
    """
    is_union = type(annotation) is type(int | None) or typing.get_origin(annotation) is typing.Union
    allowed = typing.get_args(annotation) if is_union else (annotation,)
    if not all(isinstance(option, type) and option in TYPE_NAMES for option in allowed):
        return
    if type(value) not in allowed and not (type(value) is int and float in allowed):
        raise InputError(
            f"{key} must be {' or '.join(TYPE_NAMES[option] for option in allowed)}, not {value!r}"
        )
