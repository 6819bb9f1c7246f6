"""A machine operation that Numba does not expose."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _lowest_bit(typing_context: Any, word: Any) -> Any:
    """The index of the lowest set bit of a non-zero int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


lowest_bit: Any = intrinsic(_lowest_bit)
