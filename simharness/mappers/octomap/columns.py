"""A block's columns of 16 cells as vectors, in compiled code. Numba does not vectorise so short a loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

UNKNOWN = -32768
_SHORT, _WORD = ir.IntType(16), ir.IntType(64)
_COLUMN = ir.VectorType(_SHORT, 16)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _marked_columns(typing_context: Any, marks: Any, first: Any) -> Any:
    """A bit for each of 64 uint16 from `marks[first]`, set if it is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(_SHORT, 64)
        columns = builder.load(_address(context, builder, marks, arguments[0], arguments[1], vector), align=2)
        return builder.bitcast(builder.icmp_unsigned("!=", columns, vector(None)), _WORD)

    return types.int64(marks, types.int64), generate


def _lower_column(typing_context: Any, values: Any, first: Any, mask: Any, miss: Any, low: Any) -> Any:
    """Add `miss`, down to `low`, to those of 16 int16 from `values[first]` whose bit is set in `mask`.

    Returns the bits of the cells that ceased to be occupied.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def repeated(value: Any) -> Any:
            one = builder.insert_element(_COLUMN(None), value, _WORD(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), 16)(None))

        address = _address(context, builder, values, arguments[0], arguments[1], _COLUMN)
        zero = _COLUMN(None)
        old, step, least = builder.load(address, align=2), repeated(arguments[3]), repeated(arguments[4])
        known = builder.select(builder.icmp_signed("==", old, repeated(_SHORT(UNKNOWN))), zero, old)
        floor = builder.sub(least, step)  # clamping before the sum keeps it within 16 bits
        new = builder.add(builder.select(builder.icmp_signed("<", known, floor), floor, known), step)
        new = builder.select(builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), 16)), new, old)
        builder.store(new, address, align=2)
        flipped = builder.icmp_signed("<", builder.xor(old, new), zero)
        return builder.zext(builder.bitcast(flipped, _SHORT), _WORD)

    return types.int64(values, types.int64, types.uint16, types.int16, types.int16), generate


marked_columns: Any = intrinsic(_marked_columns)
lower_column: Any = intrinsic(_lower_column)
