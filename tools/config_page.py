"""Makes docs/reference/config.md from the config dataclasses and the methods' constructors."""

import dataclasses
import inspect
import json
import re
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from simharness.benchmarks import measures
from simharness.benchmarks.schema import BenchConfig, Suite
from simharness.launch import methods
from simharness.launch.schema import CourseConfig, RecordingConfig, RunConfig, WorldConfig
from simharness.mappers.oren.config import OrenConfig
from simharness.ros import node
from simharness.sim.presets import SENSORS, VEHICLES
from tools.docstrings import MISSING, described, inline, source_of, summary, table

PREFACE = """\
# Config keys

This page lists every key of the commands and of a suite file, and the options of each built-in method.
[Configuration](../configuration.md) explains how to set them. Units are SI unless a description says
otherwise, and Z is up. `make reference` generates the page from the code.

- [Keys of a run](#keys-of-a-run)
- [Options of the methods](#options-of-the-methods)
- [Keys of the bench command](#keys-of-the-bench-command)
- [Keys of a suite file](#keys-of-a-suite-file)
- [Options of the ROS node](#options-of-the-ros-node)"""

HEADINGS = "Key", "Default", "Description"
REQUIRED = "required"
ENVS = {"a world": WorldConfig, "a course": CourseConfig, "a recording": RecordingConfig}
PRESETS: dict[str, Mapping[str, Any]] = {"sensor": SENSORS, "vehicle": VEHICLES}
OPTIONS_IN = {"oren": OrenConfig, "oren_paper": OrenConfig}
"""The methods whose options are the fields of a dataclass, and are described there."""


def page() -> str:
    """Return the text of the page."""
    blocks = [PREFACE, *_run(), *_methods(), *_bench(), *_suite_file(), *_node()]
    return "\n\n".join(blocks) + "\n"


def _run() -> Iterator[str]:
    yield "## Keys of a run"
    yield "`python -m simharness.run` takes these keys. `python -m simharness.bench` gives them to every run."
    yield _fields(RunConfig, groups=["env", *methods.KINDS])
    for what, schema in ENVS.items():
        yield f"### `env` for {what}"
        yield _fields(schema, "env.")
    for group, schema in _nested(RunConfig).items():
        yield f"### `{group}`"
        yield _fields(schema, f"{group}.")
        if group in PRESETS:
            yield f"#### Presets of `{group}`"
            yield _presets(group, PRESETS[group])


def _methods() -> Iterator[str]:
    yield "## Options of the methods"
    for kind, registry in methods.KINDS.items():
        for name in filter(registry.is_built_in, registry.names()):
            yield f"### `{kind}={name}`"
            if (kind, name) == ("navigator", "replanning"):
                yield (
                    "It has no keys of its own: `mapper`, `planner`, `optimizer`, `limits` and `task` set it "
                    "up. In Python it is [`Navigator`](api.md#simharnessnavigator), which has more options."
                )
                continue
            factory = registry.factory(name)
            given = (*methods.GIVEN_BY_THE_RUNNER[kind], "facts")
            options = [each for each in _parameters(factory) if each.name not in given]
            yield summary(factory)
            yield _options(OPTIONS_IN.get(name, factory), options, f"{kind}.")


def _bench() -> Iterator[str]:
    yield "## Keys of the bench command"
    yield "`python -m simharness.bench` takes these keys. [Suites](../suites.md) shows how to use them."
    yield _fields(BenchConfig)
    for name in measures.MEASURES:
        function = measures.function(name)
        yield f"### `measure: {name}`"
        yield summary(function)
        yield _options(function, list(measures.options(name).values()), "measure.")


def _suite_file() -> Iterator[str]:
    yield "## Keys of a suite file"
    yield "On the command line these keys begin with `suite.`, as in `suite.timeout_s=600`."
    yield _fields(Suite)
    entries = list(_nested(Suite).items())
    for key, schema in entries:  # it grows as entries turn out to hold others
        yield f"### An entry of `{key}`"
        yield summary(schema)
        yield _fields(schema)
        entries += [entry for entry in _nested(schema).items() if entry not in entries]


def _node() -> Iterator[str]:
    own = [each for each in _parameters(node.Node) if each.name in node.OPTIONS]
    others = ", ".join(f"`{name}`" for name in node.OPTIONS if name not in {each.name for each in own})
    yield "## Options of the ROS node"
    yield "`python -m simharness.ros` takes these options. [ROS](../ros.md) explains the node."
    yield _options(node.Node, own)
    yield f"It also takes these arguments of [`Navigator`](api.md#simharnessnavigator): {others}."


def _nested(schema: type) -> dict[str, type]:
    """The fields of `schema` that hold a dataclass, or a list or a dict of them, each with that class."""
    hints = typing.get_type_hints(schema)
    return {
        field.name: held
        for field in dataclasses.fields(schema)
        for held in (hints[field.name], *typing.get_args(hints[field.name]))
        if dataclasses.is_dataclass(held)
    }


def _fields(schema: type, prefix: str = "", groups: Iterable[str] = ()) -> str:
    """A table of a dataclass's fields. Those in `groups`, and other dataclasses, show no default."""
    rows = []
    for field in dataclasses.fields(schema):
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        is_group = field.name in groups or dataclasses.is_dataclass(default) or default == "???"
        description = inline(described(schema, field.name)) or MISSING
        rows.append([f"`{prefix}{field.name}`", "a group" if is_group else _value(default), description])
    return table(HEADINGS, rows)


def _parameters(factory: Any) -> list[inspect.Parameter]:
    found = inspect.signature(factory).parameters.values()
    return [each for each in found if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def _options(factory: Any, options: list[inspect.Parameter], prefix: str = "") -> str:
    rows = [
        [f"`{prefix}{each.name}`", _value(each.default), _description(factory, each.name)] for each in options
    ]
    return table(HEADINGS, rows) if rows else "It has no options."


def _description(factory: Any, name: str) -> str:
    """An option's entry under `Args:`, or else the sentences of the docstring that name it."""
    docstring = source_of(factory).docstring
    sentences = re.split(r"(?<=\.)\s+", docstring.value if docstring else "")
    naming = " ".join(sentence for sentence in sentences if f"`{name}`" in sentence)
    return inline(described(factory, name) or naming) or MISSING


def _presets(group: str, presets: Mapping[str, Any]) -> str:
    """A column for each preset, and a row for each key in which they differ."""
    columns = [dataclasses.asdict(preset) for preset in presets.values()]
    rows = [[f"`{group}.{key}`", *(_value(column[key]) for column in columns)] for key in columns[0]]
    return table(["Key", *(f"`{name}`" for name in presets)], (row for row in rows if len({*row[1:]}) > 1))


def _value(value: Any) -> str:
    """A default as it would be typed on the command line."""
    if value is dataclasses.MISSING or value is inspect.Parameter.empty:
        return REQUIRED
    if isinstance(value, str) and value:
        return f"`{value}`"
    text = json.dumps(value, separators=(",", ":"), default=lambda entry: {})
    return f"`{text.replace('Infinity', 'inf')}`"
