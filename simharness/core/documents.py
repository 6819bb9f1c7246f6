"""YAML that people write, read so that no mistake passes silently."""

from typing import Any

import yaml

from simharness.core.errors import InputError
from simharness.core.registry import unknown_name

MAX_CHARACTERS = 1_000_000


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would resolve silently."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise InputError(f"line {key.start_mark.line + 1}: '{key.value}' is given twice")
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        """YAML 1.1 reads 010 as 8 and 1:30 as 90. Here the first is 10, and the second is no number."""
        if ":" in node.value:
            return node.value
        if node.tag.endswith("float"):
            return self.construct_yaml_float(node)
        return int(node.value) if node.value.lstrip("+-").isdigit() else self.construct_yaml_int(node)


for _kind in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _Loader.construct_number)


def parse_yaml(text: str, what: str) -> Any:
    """Return the document in `text`. For messages, `what` names the kind of file, as in "a world file".

    Raises:
        InputError: If the text is not valid YAML, repeats a key, is too long or expands to too many values.
    """
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"it is longer than {what}'s limit of {MAX_CHARACTERS:,} characters")
    try:
        document = yaml.load(text.expandtabs(2).replace("\N{NO-BREAK SPACE}", " "), _Loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from error
    _check_size(document)
    return document


def _check_size(document: Any) -> None:
    """Aliases let a short file expand without end."""
    pending = [document]
    for _ in range(MAX_CHARACTERS):
        if not pending:
            return
        if len(pending) > MAX_CHARACTERS:
            break
        value = pending.pop()
        if isinstance(value, dict | list | tuple):
            pending.extend(value.values() if isinstance(value, dict) else value)
    raise InputError(f"its aliases expand to more than {MAX_CHARACTERS:,} values")


def checked_mapping(value: Any, keys: tuple[str, ...], what: str) -> dict[str, Any]:
    """Return the dictionary `value` without its entries that are None.

    Raises:
        InputError: If it is no dictionary, or has a key that is not in `keys`. `what` names it in the
            message.
    """
    if not isinstance(value, dict):
        raise InputError(f"{what} must be 'key: value' pairs with keys from: {', '.join(keys)}")
    for key in value:
        if key not in keys:
            raise unknown_name("key", key, keys)
    return {key: entry for key, entry in value.items() if entry is not None}


def check_format(entries: dict[str, Any], version: int) -> None:
    """Raise InputError if a document's `entries` state a `format` other than the `version` that is read."""
    if entries.get("format", version) not in (version, str(version)):
        raise InputError(f"format is {entries['format']!r:.40} and this version reads {version}")
