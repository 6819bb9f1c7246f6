"""Placeholders such as `{0.9 * v_max}`, in a profile or a launch command."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from simharness.core.errors import InputError
from simharness.core.registry import unknown_name

# A shell or YAML list such as {a,b} is not a placeholder, so a comma may only follow an opening bracket.
PLACEHOLDER = re.compile(r"(?<!\$)\{(?![^(}]*,)([\w.+\-*/(), ]{1,200})\}")
_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


def substituted(value: Any, names: Mapping[str, Any]) -> Any:
    """Return `value` with each placeholder evaluated, taking its variables from `names`.

    Text that is exactly one placeholder becomes that value, with its type. Lists and mappings are searched
    recursively. An unknown name or a bad expression raises `InputError`.
    """
    if isinstance(value, dict):
        return {key: substituted(entry, names) for key, entry in value.items()}
    if isinstance(value, list):
        return [substituted(entry, names) for entry in value]
    if not isinstance(value, str):
        return value
    if whole := PLACEHOLDER.fullmatch(value):
        return _value(whole[1], names)
    return PLACEHOLDER.sub(lambda found: str(_value(found[1], names)), value)


def _value(text: str, names: Mapping[str, Any]) -> Any:
    def of(node: ast.expr) -> Any:
        match node:
            case ast.Name(name) if name in names:
                return names[name]
            case ast.Name(name):
                raise unknown_name("placeholder", name, names)
            case ast.Constant(int() | float() as number):
                return number
            case ast.UnaryOp(ast.USub(), operand):
                return -of(operand)
            case ast.BinOp(left, operation, right) if type(operation) in _OPERATIONS:
                return _OPERATIONS[type(operation)](of(left) + 0, of(right) + 0)  # which refuses text
            case ast.Call(ast.Name("min" | "max" as name), operands, []):
                return (min if name == "min" else max)(*(of(operand) + 0 for operand in operands))
        raise SyntaxError

    try:
        return of(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, TypeError, ArithmeticError):
        raise InputError(
            f"{{{text}}} cannot be worked out: a placeholder holds names, numbers, + - * /, min and max"
        ) from None
