"""ROS messages to and from plain fields, which are named as in ROS 2."""

from __future__ import annotations

import array
import importlib
import re
from typing import Any

_ROS_2_NAMES = {"secs": "sec", "nsecs": "nanosec", "D": "d", "K": "k", "R": "r", "P": "p"}
_ROS_1_NAMES = {new: old for old, new in _ROS_2_NAMES.items()}


def message_class(name: str) -> Any:
    """Return the message class `name`, as package/Name or package/msg/Name, or raise `LookupError`."""
    package, kind = name.split("/")[0], name.split("/")[-1]
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError, ValueError) as error:
        raise LookupError(
            f"there is no message type {name}: source the workspace that has it ({error})"
        ) from None


def _field_types(message: Any) -> dict[str, str]:
    if hasattr(message, "get_fields_and_field_types"):
        return message.get_fields_and_field_types()
    if hasattr(message, "nsecs"):
        return {"secs": "int", "nsecs": "int"}
    return dict(zip(message.__slots__, message._slot_types))


def fields_of(value: Any) -> Any:
    """Return `value`, a ROS message or one of its fields, as plain dictionaries, lists and scalars."""
    if isinstance(value, (str, int, float, bytes)):
        return value
    if isinstance(value, (list, tuple)):
        return [fields_of(item) for item in value]
    if hasattr(value, "tolist"):  # ROS 2 keeps numbers in arrays
        return value.tobytes() if getattr(value, "typecode", None) == "B" else value.tolist()
    return {_ROS_2_NAMES.get(name, name): fields_of(getattr(value, name)) for name in _field_types(value)}


def filled(message: Any, fields: dict[str, Any]) -> Any:
    """Set the nested `fields` on `message`, and return it. An unknown field raises `LookupError`."""
    types = _field_types(message)
    for given, value in fields.items():
        name = given if given in types else _ROS_1_NAMES.get(given, given)
        if name not in types:
            raise LookupError(f"{type(message).__name__} has no field {given}, only: {', '.join(types)}")
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        else:
            setattr(message, name, _converted(value, types[name], getattr(message, name)))
    return message


def _converted(value: Any, kind: str, blank: Any) -> Any:
    """Return a value as the type that its field needs.

    ROS 2 takes no integer for a float, and checks bytes one by one unless they are in an array.
    """
    if isinstance(value, bytes):
        return array.array("B", value) if isinstance(blank, array.array) else value
    if isinstance(value, list):
        return [_converted(item, kind, None) for item in value]
    if isinstance(value, dict):
        return filled(message_class(re.findall(r"\w+/\w+", kind)[0])(), value)
    return float(value) if "float" in kind or "double" in kind else value
