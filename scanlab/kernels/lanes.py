"""A row of 64 counts, one per replicate, held in the processor's vector registers.

LLVM lowers these operations to whatever the machine has: AVX-512, AVX2 or NEON.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from scanlab.arrays import Array
from scanlab.kernels.jit import operation

LANES = 64  # as many as there are bits in a mask


def aligned_rows(rows: int, dtype: Any, lanes: int = LANES) -> Array:
    """A [row, lane] table of zeros. Rows that straddle cache lines take twice as long to load."""
    spare = np.zeros((rows + 1) * lanes, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + rows * lanes].reshape(rows, lanes)


class _Row(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Row({dtype})")


def _vector(dtype: Any) -> Any:
    return ir.VectorType(ir.IntType(dtype.bitwidth), LANES)


def _row_model(manager: Any, row: _Row) -> Any:
    return models.PrimitiveModel(manager, row, _vector(row.dtype))


register_model(_Row)(_row_model)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Where row `arguments[1]` of the contiguous [row, lane] table `arguments[0]` begins."""
    table = signature.args[0]
    data = context.make_array(table)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(index, index.type(LANES))])
    return builder.bitcast(start, _vector(table.dtype).as_pointer())


def _in_every_lane(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


@operation
def load(_: Any, table: Any, index: Any) -> Any:
    """table[index, :]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _Row(table.dtype)(table, index), emit


@operation
def store(_: Any, table: Any, index: Any, row: Any) -> Any:
    """table[index, :] = row"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(table, index, row), emit


@operation
def add(_: Any, left: Any, right: Any) -> Any:
    """left + right"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(*arguments)

    return left(left, right), emit


@operation
def larger(_: Any, left: Any, right: Any) -> Any:
    """max(left, right)"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_unsigned(">", *arguments), *arguments)

    return left(left, right), emit


@operation
def raised(_: Any, row: Any, value: Any) -> Any:
    """row + value"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(arguments[0], _in_every_lane(builder, arguments[1], arguments[0].type))

    return row(row, row.dtype), emit


@operation
def subtract(_: Any, row: Any, value: Any) -> Any:
    """row - value"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(arguments[0], _in_every_lane(builder, arguments[1], arguments[0].type))

    return row(row, row.dtype), emit


@operation
def at_least(_: Any, row: Any, value: Any) -> Any:
    """row >= value, as a bit mask"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _in_every_lane(builder, arguments[1], arguments[0].type)
        return builder.bitcast(builder.icmp_unsigned(">=", arguments[0], values), ir.IntType(LANES))

    return types.uint64(row, row.dtype), emit


def _folded(builder: Any, counts: Any) -> Any:
    """The larger of each count in the first half and its like in the second."""
    half = counts.type.count // 2
    indices = ir.VectorType(ir.IntType(32), half)
    left, right = (
        builder.shuffle_vector(counts, counts, indices(list(range(first, first + half))))
        for first in (0, half)
    )
    return builder.select(builder.icmp_unsigned(">", left, right), left, right)


@operation
def any_at_least(_: Any, row: Any, value: Any) -> Any:
    """max(row) >= value, which costs less than the mask."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = _folded(builder, arguments[0])
        values = _in_every_lane(builder, arguments[1], counts.type)
        mask = builder.bitcast(builder.icmp_unsigned(">=", counts, values), ir.IntType(LANES // 2))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(row, row.dtype), emit


@operation
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return mask(mask), emit
