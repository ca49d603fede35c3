"""Reaches memory in ways that numba's loops cannot express."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from scanlab.kernels.jit import operation

GATHERED = 4
_WORD = ir.IntType(32)


def _data(context: Any, builder: Any, signature: Any, arguments: Any, place: int) -> Any:
    return context.make_array(signature.args[place])(context, builder, arguments[place]).data


@operation
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(8).as_pointer(), _WORD, _WORD, _WORD])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, every_level, as_data = _WORD(0), _WORD(3), _WORD(1)
        builder.call(
            function, [builder.bitcast(address, kind.args[0]), to_read, every_level, as_data]
        )
        return context.get_dummy_value()

    return types.none(array, index), emit


@operation
def add_gathered(_: Any, values: Any, entries: Any, inner: Any, outer: Any, first: Any) -> Any:
    """inner[i] += values[entries[i]], then outer[i] += inner[i], for GATHERED i from `first`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, indices, *rows = (_data(context, builder, signature, arguments, i) for i in range(4))
        start, vector = arguments[4], ir.VectorType(ir.DoubleType(), GATHERED)
        sums = vector(ir.Undefined)
        for lane in range(GATHERED):
            index = builder.load(builder.gep(indices, [builder.add(start, start.type(lane))]))
            value = builder.load(builder.gep(table, [builder.zext(index, start.type)]))
            sums = builder.insert_element(sums, value, _WORD(lane))
        for row in rows:
            address = builder.bitcast(builder.gep(row, [start]), vector.as_pointer())
            sums = builder.fadd(builder.load(address, align=8), sums)
            builder.store(sums, address, align=8)
        return context.get_dummy_value()

    return types.none(values, entries, inner, outer, first), emit


@operation
def in_pairs(_: Any, words: Any) -> Any:
    """A pointer to 32-bit words as 64-bit ones. `view` would do, but is slow to compile."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _data(context, builder, signature, arguments, 0)
        return builder.bitcast(data, ir.IntType(64).as_pointer())

    return types.CPointer(types.uint64)(words), emit
