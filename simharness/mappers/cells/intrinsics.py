"""Two machine operations that Numba does not expose."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _lowest_bit(typing_context: Any, word: Any) -> Any:
    """The index of the lowest set bit of a non-zero int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


def _stack_words(typing_context: Any, count: Any) -> Any:
    """The address of a constant number of int64 on the stack: scratch space that threads do not share."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = cgutils.alloca_once(builder, context.get_value_type(types.int64), size=count.literal_value)
        return builder.ptrtoint(words, context.get_value_type(types.intp))

    return types.intp(count), generate


lowest_bit: Any = intrinsic(_lowest_bit)
stack_words: Any = intrinsic(prefer_literal=True)(_stack_words)
