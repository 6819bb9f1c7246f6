"""Makes docs/reference/api.md from the signatures and docstrings of the public API."""

import importlib
import inspect
import re
from collections.abc import Iterator
from typing import Any

import griffe

from tools.docstrings import MISSING, code, inline, package, prose, sections, source_of, table

PREFACE = """\
# Python API

This page describes the public classes and functions. [Architecture](../architecture.md#what-is-public) says
what keeps working in later versions. Units are SI, the world's Z is up, and `Array` is a NumPy array.
`make reference` generates the page from the code."""

MODULES: dict[str, list[str] | None] = {
    "simharness": None,
    "simharness.mappers": None,
    "simharness.planners": None,
    "simharness.trajectory": None,
    "simharness.controllers": None,
    "simharness.navigation": None,
    "simharness.exploration": None,
    "simharness.worlds": None,
    "simharness.results": None,
    "simharness.formats.recording": ["open_recording", "Recording"],
}
"""The public names of each module. None stands for its `__all__`."""
ENVIRONMENT = "sim.env.QuadrotorEnv"
SPECIAL_METHODS = "__call__", "__iter__", "__len__"
DECORATORS = "abstractmethod", "classmethod", "contextmanager", "staticmethod"  # those that are shown
WIDTH = 100  # a longer signature gets a line for each parameter


def page() -> str:
    """Return the text of the page."""
    public = {module: _public(module, names) for module, names in MODULES.items()}
    homes: dict[str, str] = {}  # a name that two modules export is described under the first
    for module, sources in public.items():
        for name, source in sources.items():
            homes.setdefault(_identity(name, source, module), f"{module}.{name}")

    contents, blocks = [], []
    for module, sources in public.items():
        places = {name: homes[_identity(name, source, module)] for name, source in sources.items()}
        contents.append([_link(module, module), ", ".join(_link(*place) for place in places.items())])
        blocks += [f"## `{module}`", *_docstring(_module(module))]
        for name, source in sources.items():
            if places[name] == f"{module}.{name}":
                blocks += [f"### `{module}.{name}`", *_entry(name, source, homes)]
    blocks += [
        "## The Gymnasium environment",
        "`gymnasium.make` gives its arguments to this class. See [the simulator](../simulator.md).",
        *_entry("QuadrotorEnv", package()[ENVIRONMENT], homes),
    ]
    contents.append(["Gymnasium", "[`QuadrotorEnv`](#the-gymnasium-environment)"])
    return "\n\n".join([PREFACE, table(["Module", "Names"], contents), *blocks]) + "\n"


def _listed(text: str) -> str:
    """A table's cell cannot hold a list, so each item gets a line of its own."""
    return "<br>".join(map(inline, re.split(r"^- ", text, flags=re.MULTILINE)))


def _module(path: str) -> griffe.Module:
    return package().modules_collection[path]


def _public(path: str, names: list[str] | None) -> dict[str, griffe.Object]:
    """The definition of each public name of a module, other than its submodules."""
    module, found = importlib.import_module(path), {}
    for name in names or module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value) or inspect.isroutine(value):
            found[name] = source_of(value)  # for `register` and `names`, a method of the registry
        elif not inspect.ismodule(value):
            found[name] = _module(path)[name].final_target
    return found


def _identity(name: str, source: griffe.Object, module: str) -> str:
    """Each package has its own registry, so the same method is a different function in each."""
    return f"{module}.{name}" if source.parent.is_class else source.path


def _link(text: str, heading: str) -> str:
    return f"[`{text}`](#{heading.replace('.', '').lower()})"


def _entry(name: str, source: griffe.Object, homes: dict[str, str]) -> Iterator[str]:
    if source.is_class:
        yield from _class(name, source, homes)
        return
    yield code(_signature(name, source) if source.is_function else f"{name} = {source.value}")
    yield from _docstring(source)


def _class(name: str, source: griffe.Class, homes: dict[str, str]) -> Iterator[str]:
    """Inherited members are included, unless they come from a class that has an entry of its own."""
    ancestors = [source, *source.mro()]
    members: dict[str, Any] = {}
    for owner in ancestors:
        if owner is not source and owner.path in homes:
            break
        members |= {key: member for key, member in owner.members.items() if key not in members}
    constructor = next((each.members["__init__"] for each in ancestors if "__init__" in each.members), None)
    fields = [each for each in members.values() if each.is_attribute and _is_field(source, each)]

    if constructor:
        yield code(_signature(f"class {name}", constructor))
    elif fields:
        yield code(_wrapped(f"class {name}", [_declared(f.name, f.annotation, f.value) for f in fields]))
    else:
        yield code(f"class {name}")
    if base := next((each for each in ancestors[1:] if each.path in homes), None):
        yield f"It derives from {_link(base.name, homes[base.path])}."
    yield from _docstring(source)
    if constructor and constructor.docstring:
        yield from _docstring(constructor)

    shown = [each for key, each in members.items() if key[0] != "_" or key in SPECIAL_METHODS]
    if attributes := [each for each in shown if each.is_attribute and each.docstring]:
        rows = [[f"`{each.name}`", _listed(each.docstring.value)] for each in attributes]
        yield table(["Attribute", "Description"], rows)
    for method in (each for each in shown if each.is_function):
        if method.docstring or method.name not in SPECIAL_METHODS:
            yield f"#### `{name}.{method.name}`"
            yield code(_signature(method.name, method))
            yield from _docstring(method)


def _is_field(owner: griffe.Class, attribute: griffe.Attribute) -> bool:
    """Whether it is a field of a named tuple, for which griffe makes up no constructor."""
    return any(str(base) == "NamedTuple" for base in owner.bases) and "property" not in attribute.labels


def _signature(name: str, function: griffe.Function) -> str:
    kinds, parts, before = griffe.ParameterKind, [], None
    for each in function.parameters:
        if each.name in ("self", "cls") or each.name.startswith("_"):
            continue
        if before is kinds.positional_only and each.kind is not before:
            parts.append("/")
        if each.kind is kinds.keyword_only and before not in (kinds.keyword_only, kinds.var_positional):
            parts.append("*")
        stars = {kinds.var_positional: "*", kinds.var_keyword: "**"}.get(each.kind, "")
        parts.append(_declared(stars + each.name, each.annotation, None if stars else each.default))
        before = each.kind
    parts += ["/"] * (before is kinds.positional_only)
    returns = f" -> {function.returns}" if function.returns and function.name != "__init__" else ""
    marks = "".join(f"@{each.value}\n" for each in function.decorators if str(each.value) in DECORATORS)
    return marks + _wrapped(name, parts, returns)


def _declared(name: str, annotation: object, default: object) -> str:
    return name + (f": {annotation}" if annotation else "") + ("" if default is None else f" = {default}")


def _wrapped(name: str, parts: list[str], returns: str = "") -> str:
    line = f"{name}({', '.join(parts)}){returns}"
    lines = [f"{name}(", *(f"    {part}," for part in parts), f"){returns}"]
    return line if len(line) <= WIDTH else "\n".join(lines)


def _docstring(source: griffe.Object) -> Iterator[str]:
    if not source.docstring:
        yield MISSING
    for section in sections(source):
        kind, value = section.kind.value, section.value
        if kind == "text":
            yield prose(value)
        elif kind in ("parameters", "other parameters", "attributes"):
            rows = [[f"`{each.name}`", inline(each.description)] for each in value]
            yield table(["Attribute" if kind == "attributes" else "Argument", "Description"], rows)
        elif kind in ("returns", "yields"):
            yield from (f"**{kind.title()}:** {inline(each.description)}" for each in value)
        elif kind in ("raises", "warns"):
            for each in value:
                yield f"**{kind.title()}** `{each.annotation}`: {inline(each.description)}"
        elif kind == "admonition":
            yield f"**{section.title}:**"
            yield code(value.description) if value.kind == "example" else prose(value.description)
        else:
            raise ValueError(f"{source.path}: the reference cannot show a docstring's section of {kind}")
