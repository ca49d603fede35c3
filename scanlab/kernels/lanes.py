"""A row of 64 counts, one per replicate, held in the processor's vector registers.

LLVM lowers these operations to whatever the machine has: AVX-512, AVX2 or NEON.
"""

from collections.abc import Callable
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


def _address(
    context: Any, builder: Any, signature: Any, arguments: Any, spacing: int = LANES
) -> Any:
    """Where row `arguments[1]` of the contiguous [row, lane] table `arguments[0]` begins."""
    table = signature.args[0]
    data = context.make_array(table)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(index, index.type(spacing))])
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
def load_at(_: Any, table: Any, offset: Any) -> Any:
    """table[offset // LANES, :], which saves the innermost loops a multiplication."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, 1), align=1)

    return _Row(table.dtype)(table, offset), emit


@operation
def store(_: Any, table: Any, index: Any, row: Any) -> Any:
    """table[index, :] = row"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(table, index, row), emit


def _as_row(builder: Any, operand: Any, like: Any) -> Any:
    """A single value stands for a row of it."""
    is_row = isinstance(operand.type, ir.VectorType)
    return operand if is_row else _in_every_lane(builder, operand, like.type)


def _binary(row: Any, other: Any, result: Any, instructions: Callable[..., Any]) -> Any:
    """The signature and code of an operation on a row and either another row or one value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return instructions(builder, arguments[0], _as_row(builder, arguments[1], arguments[0]))

    return result(row, other if other == row else row.dtype), emit


@operation
def add(_: Any, row: Any, other: Any) -> Any:
    """row + other"""
    return _binary(row, other, row, ir.IRBuilder.add)


@operation
def subtract(_: Any, row: Any, other: Any) -> Any:
    """row - other"""
    return _binary(row, other, row, ir.IRBuilder.sub)


@operation
def masked(_: Any, row: Any, other: Any) -> Any:
    """row & other"""
    return _binary(row, other, row, ir.IRBuilder.and_)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_unsigned(">", left, right), left, right)


@operation
def larger(_: Any, row: Any, other: Any) -> Any:
    """max(row, other)"""
    return _binary(row, other, row, _larger)


@operation
def at_least(_: Any, row: Any, other: Any) -> Any:
    """row >= other, as a bit mask"""

    def compare(builder: Any, left: Any, right: Any) -> Any:
        return builder.bitcast(builder.icmp_unsigned(">=", left, right), ir.IntType(LANES))

    return _binary(row, other, types.uint64, compare)


def packing(narrow: Any, wide: Any) -> Array:
    """[lane] where its count must lie in a row of the narrow type, for `unpacked`."""
    parts = np.dtype(wide).itemsize // np.dtype(narrow).itemsize
    return np.arange(LANES).reshape(-1, parts).T.ravel()


@operation
def unpacked(_: Any, row: Any, like: Any) -> Any:
    """The row, in lanes as wide as those of another. Shifts cost less than spreading in order."""
    bits, parts = row.dtype.bitwidth, like.dtype.bitwidth // row.dtype.bitwidth

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, count = arguments[1].type, LANES // parts
        packed = builder.bitcast(arguments[0], ir.VectorType(wide.element, count))
        indices = ir.VectorType(ir.IntType(32), LANES)([lane % count for lane in range(LANES)])
        shifts = wide([lane // count * bits for lane in range(LANES)])
        shifted = builder.lshr(builder.shuffle_vector(packed, packed, indices), shifts)
        return builder.and_(shifted, wide([2**bits - 1] * LANES))

    return like(row, like), emit


@operation
def interleaved(_: Any, left: Any, right: Any) -> Any:
    """left[0], right[0], left[1], right[1], …, as two rows."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [lane + side for lane in range(LANES) for side in (0, LANES)]
        indices = ir.VectorType(ir.IntType(32), LANES)
        halves = [
            builder.shuffle_vector(*arguments, indices(order[at : at + LANES])) for at in (0, LANES)
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(left, 2)(left, right), emit


def _folded(builder: Any, counts: Any) -> Any:
    """The larger of each count in the first half and its like in the second."""
    half = counts.type.count // 2
    indices = ir.VectorType(ir.IntType(32), half)
    left, right = (
        builder.shuffle_vector(counts, counts, indices(list(range(first, first + half))))
        for first in (0, half)
    )
    return _larger(builder, left, right)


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
