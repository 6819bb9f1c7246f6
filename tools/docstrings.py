"""Reads the package's docstrings with griffe, and turns them into Markdown."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).parents[1]
MISSING = "*Not described.*"
"""Stands in a page wherever the code has no description. A test looks for it."""

_CODE = re.compile(r"(`[^`]*`)")
_MANUAL_PAGE = re.compile(r"(?<![\w/(\[])docs/([\w/-]+\.md)")


@cache
def package() -> griffe.Module:
    """Return the source of simharness, which is parsed once."""
    return griffe.load("simharness", search_paths=[ROOT], allow_inspection=False)


def source_of(thing: Any) -> griffe.Object:
    """Return the definition of `thing`, a class, function or method of simharness."""
    return package()[f"{thing.__module__}.{thing.__qualname__}".removeprefix("simharness.")]


def sections(source: griffe.Object | griffe.Alias) -> list[griffe.DocstringSection]:
    """Split the Google-style docstring of `source` into its sections."""
    if source.docstring is None:
        return []
    return source.docstring.parse(
        "google", warnings=False, returns_multiple_items=False, returns_named_value=False
    )


def summary(thing: Any) -> str:
    """Return the first paragraph of the docstring of `thing`, a class or a function, as Markdown."""
    docstring = source_of(thing).docstring
    return inline(docstring.value.partition("\n\n")[0]) if docstring else MISSING


def described(thing: Any, name: str) -> str:
    """Find the description of an argument or a field.

    Args:
        thing: A function or a class. A class's bases are searched after it.
        name: The argument or the field.

    Returns:
        The string under the field, or its entry under `Args:` or `Attributes:`. It is empty if there is none.
    """
    for owner in getattr(thing, "__mro__", [thing]):
        if not owner.__module__.startswith("simharness"):
            continue
        source = source_of(owner)
        member = source.members.get(name) if name in getattr(owner, "__dataclass_fields__", ()) else None
        if member is not None and member.docstring:
            return member.docstring.value
        constructor = [source.members["__init__"]] if "__init__" in source.members else []
        for section in (section for each in (source, *constructor) for section in sections(each)):
            if section.kind.value in ("parameters", "other parameters", "attributes"):
                for entry in section.value:
                    if entry.name == name:
                        return entry.description
    return ""


def inline(text: str) -> str:
    """Turn a docstring's `text` into one line of Markdown, in which a page of the manual is a link."""
    parts = _CODE.split(" ".join(text.split()))
    for index in range(0, len(parts), 2):  # the odd ones are code
        escaped = re.sub(r"([*\[])", r"\\\1", parts[index]).replace("<", "&lt;")
        parts[index] = _MANUAL_PAGE.sub(r"[\1](../\1)", escaped)
    return "".join(parts)


def prose(text: str) -> str:
    """Turn a docstring's `text` into Markdown paragraphs, keeping its lists and its indented code."""
    blocks = []
    for block in re.split(r"\n\n(?=\S)|(?<=\S)\n\n(?= {4})", text):
        if block.startswith("    "):
            blocks.append(code(textwrap.dedent(block), "text"))
            continue
        lead, *items = re.split(r"^(?=(?:-|\d+\.) )", block, flags=re.MULTILINE)
        blocks += [inline(lead), "\n".join(map(inline, items))]
    return "\n\n".join(filter(None, blocks))


def code(text: str, language: str = "python") -> str:
    """Put `text` in a fenced block, to be highlighted as `language`."""
    return f"```{language}\n{text}\n```"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Make a Markdown table with these `headings` and `rows`, whose cells are Markdown already."""
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def _cell(text: str) -> str:
    """A bar would end the cell. Within backticks GitHub and MkDocs escape it differently, so HTML is used."""
    text = _CODE.sub(lambda span: f"<code>{span[0][1:-1]}</code>" if "|" in span[0] else span[0], text)
    return text.replace("|", "&#124;")
