"""Eight 32-bit numbers as one value in compiled code, which the processor handles in one instruction.

Numba vectorises only long, simple loops. Eight corners or eight children are neither, so these make it
explicit. Each lane follows strict IEEE arithmetic, whatever the processor's own vector width.

Arithmetic and comparisons take lanes, or lanes and a number. Comparisons give a mask, for `where` and `bits`.
`loader` gives floats of other widths, which the compiler spreads over as many registers as they need.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from simharness.core.jit import inlined

WIDTH = 8
_FEATURES = binding.get_host_cpu_features()
REGISTER_WIDTH = 16 if _FEATURES.get("avx512f") else 8 if _FEATURES.get("avx") else 4
"""How many floats fit one of this processor's vector registers."""
Lanes = Any
"""In annotations: eight floats, eight integers or a mask."""

_INDEX = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.int32: _INDEX, types.boolean: ir.IntType(1)}


class _Lanes(types.Type):
    def __init__(self, scalar: Any, width: int = WIDTH) -> None:
        self.scalar, self.width = scalar, width
        super().__init__(f"Lanes({scalar}, {width})")

    @property
    def machine(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.scalar], self.width)


_FLOATS, _INTS, _MASK = _Lanes(types.float32), _Lanes(types.int32), _Lanes(types.boolean)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine))


def _kind(*operands: Any) -> Any:
    """The one kind of lanes among some lanes and numbers, or None."""
    kinds = {operand for operand in operands if not isinstance(operand, types.Number)}
    return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), _Lanes) else None


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _as(kind: Any, context: Any, builder: Any, value: Any, given: Any) -> Any:
    if given == kind:
        return value
    scalar = context.cast(builder, value, given, kind.scalar)
    return _shuffled(builder, builder.insert_element(kind.machine(None), scalar, _INDEX(0)), [0] * kind.width)


def _define(operations: tuple[Any, ...], floats: Any, others: Any, compares: bool = False) -> None:
    """Give binary operators to lanes. `floats` and `others` take (builder, left, right)."""

    def typer(left: Any, right: Any) -> Any:
        kind = _kind(left, right)
        if not (kind and (floats if kind.scalar == types.float32 else others)):
            return None
        return _Lanes(types.boolean, kind.width) if compares else kind

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = _kind(*signature.args)
        operands = (
            _as(kind, context, builder, *each) for each in zip(arguments, signature.args, strict=True)
        )
        return (floats if kind.scalar == types.float32 else others)(builder, *operands)

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(operation, *operands)(generate)


def _comparing(method: Any, symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: method(builder, symbol, left, right)


_IR = ir.IRBuilder
_define((operator.add, operator.iadd), _IR.fadd, _IR.add)
_define((operator.sub, operator.isub), _IR.fsub, _IR.sub)
_define((operator.mul, operator.imul), _IR.fmul, _IR.mul)
_define((operator.truediv, operator.itruediv), _IR.fdiv, None)
_define((operator.and_, operator.iand), None, _IR.and_)
_define((operator.or_, operator.ior), None, _IR.or_)
_define((operator.lshift,), None, _IR.shl)
_define((operator.rshift,), None, _IR.ashr)
for _operation, _symbol in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.eq, "==")):
    _define((_operation,), _comparing(_IR.fcmp_ordered, _symbol), _comparing(_IR.icmp_signed, _symbol), True)


def _where(typing_context: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose between two values by a mask, lane by lane. Two plain numbers give floats."""
    kind = _kind(chosen, otherwise) or _Lanes(types.float32, mask.width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], signature.args[1:], strict=True)
        return builder.select(arguments[0], *(_as(kind, context, builder, *pair) for pair in pairs))

    return kind(mask, chosen, otherwise), generate


def _multiply_add(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """left × right + addend, in one instruction and with one rounding where the processor can."""
    kind = _kind(left, right, addend)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return _calling("fmuladd", builder, *(_as(kind, context, builder, *pair) for pair in pairs))

    return kind(left, right, addend), generate


def _bits(typing_context: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(_MASK), generate


def _lowest(typing_context: Any, word: Any) -> Any:
    """The place of an integer's lowest set bit, to loop over the lanes of a mask."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


def _count_bits(typing_context: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, arguments: builder.ctpop(
        arguments[0]
    )


def _lane_of(typing_context: Any, value: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return value.scalar(value, types.int64), generate


def _unary(source: Any, result: Any, build: Callable[[Any, Any], Any]) -> Any:
    def define(typing_context: Any, value: Any) -> Any:
        return result(source), lambda context, builder, signature, arguments: build(builder, arguments[0])

    return intrinsic(define)


def _calling(name: str, builder: Any, *values: Any) -> Any:
    vector = values[0].type
    kind, name = ir.FunctionType(vector, [vector] * len(values)), f"llvm.{name}.v{vector.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _folding(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Floats of any width to one, by combining their halves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,) = arguments
        while half := value.type.count // 2:
            low, high = (_shuffled(builder, value, [*range(at, at + half)]) for at in (0, half))
            value = combine(builder, low, high)
        return builder.extract_element(value, _INDEX(0))

    return intrinsic(lambda typing_context, value: (types.float32(value), generate))


def _picking(symbol: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _address(context: Any, builder: Any, given: Any, place: Any, target: Any) -> Any:
    memory, word = place
    if isinstance(given, types.Array):
        memory = context.make_array(given)(context, builder, memory).data
    words = builder.bitcast(memory, _INDEX.as_pointer())
    return builder.bitcast(builder.gep(words, [word]), target.as_pointer())


def _loader(kind: Any) -> Any:
    def load(typing_context: Any, memory: Any, word: Any) -> Any:
        """From a contiguous array or a pointer, counting in 32-bit words. Nothing is checked."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, memory, arguments, kind.machine), align=4)

        return kind(memory, types.int64), generate

    return intrinsic(load)


def loader(width: int) -> Any:
    """Return a compiled `load(memory, word)` that reads `width` floats. The width must be a power of two."""
    return _loader(_Lanes(types.float32, width))


def _store(typing_context: Any, memory: Any, word: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, memory, arguments[:2], value.machine)
        builder.store(arguments[2], address, align=4)
        return context.get_dummy_value()

    return types.none(memory, types.int64, value), generate


def _gather(typing_context: Any, memory: Any, rows: Any, stride: Any, word: Any) -> Any:
    """As integers, that word of each of eight rows, which are `stride` words long."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, indices, length, first = arguments
        gathered = _INTS.machine(None)
        for lane in map(_INDEX, range(WIDTH)):
            row = builder.sext(builder.extract_element(indices, lane), ir.IntType(64))
            at = builder.add(builder.mul(row, length), first)
            value = builder.load(_address(context, builder, memory, (source, at), _INDEX))
            gathered = builder.insert_element(gathered, value, lane)
        return gathered

    return _INTS(memory, _INTS, types.int64, types.int64), generate


where: Any = intrinsic(_where)
multiply_add: Any = intrinsic(_multiply_add)
bits: Any = intrinsic(_bits)
lowest: Any = intrinsic(_lowest)
count_bits: Any = intrinsic(_count_bits)
lane_of: Any = intrinsic(_lane_of)
load, load_ints = _loader(_FLOATS), _loader(_INTS)
store: Any = intrinsic(_store)
gather: Any = intrinsic(_gather)
root = _unary(_FLOATS, _FLOATS, partial(_calling, "sqrt"))
size = _unary(_FLOATS, _FLOATS, partial(_calling, "fabs"))
total, least, largest = _folding(_IR.fadd), _folding(_picking("<")), _folding(_picking(">"))
to_floats = _unary(_INTS, _FLOATS, lambda builder, value: builder.sitofp(value, _FLOATS.machine))
view_floats = _unary(_INTS, _FLOATS, lambda builder, value: builder.bitcast(value, _FLOATS.machine))

_NUMBERS = np.arange(WIDTH, dtype=np.int32)


@inlined
def numbers() -> Lanes:
    """The integers 0 to 7."""
    return load_ints(_NUMBERS, 0)


@inlined
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller of `a` and `b` in each lane."""
    return where(a < b, a, b)


@inlined
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger of `a` and `b` in each lane."""
    return where(a > b, a, b)


@inlined
def signed_byte(words: Lanes, place: int) -> Lanes:
    """Return the int8 at `place` in each of the 32-bit `words`, as floats. Place 0 is the lowest byte."""
    return to_floats(words << 24 - 8 * place >> 24)
