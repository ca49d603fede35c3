"""A row of 64 counts, one per replicate, held in the processor's vector registers.

LLVM lowers these operations to whatever the machine has: AVX-512, AVX2 or NEON.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 64  # as many as there are bits in a mask


class _Row(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Row({dtype})")


def _vector(dtype: Any) -> Any:
    return ir.VectorType(ir.IntType(dtype.bitwidth), LANES)


def _row_model(manager: Any, row: _Row) -> Any:
    return models.PrimitiveModel(manager, row, _vector(row.dtype))


register_model(_Row)(_row_model)


def _operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(definition))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Where row `arguments[1]` of the contiguous [row, lane] table `arguments[0]` begins."""
    table = signature.args[0]
    data = context.make_array(table)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(index, index.type(LANES))])
    return builder.bitcast(start, _vector(table.dtype).as_pointer())


def _in_every_lane(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@_operation
def load(_: Any, table: Any, index: Any) -> Any:
    """table[index, :]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _Row(table.dtype)(table, index), emit


@_operation
def store(_: Any, table: Any, index: Any, row: Any) -> Any:
    """table[index, :] = row"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(table, index, row), emit


@_operation
def add(_: Any, left: Any, right: Any) -> Any:
    """left + right"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(*arguments)

    return left(left, right), emit


@_operation
def outside(_: Any, row: Any, start: Any, width: Any) -> Any:
    """A bit mask of the lanes whose count is not in range(start, start + width)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = arguments[0]
        starts, widths = (_in_every_lane(builder, value, counts.type) for value in arguments[1:])
        # A count below the start wraps round to a large one, so one comparison tests both ends.
        beyond = builder.icmp_unsigned(">=", builder.sub(counts, starts), widths)
        return builder.bitcast(beyond, ir.IntType(LANES))

    return types.uint64(row, row.dtype, row.dtype), emit


@_operation
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return mask(mask), emit
