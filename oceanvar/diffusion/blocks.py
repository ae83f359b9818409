"""Arithmetic on one cache line of numbers at a time, for use inside kernels.

LLVM maps a block to whatever vector registers the processor has. Unlike a loop that it vectorises itself, a
block has no remainder to finish and no aliasing to test, which matters on short stretches of sea.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from oceanvar.arrays import Array, Precision

BLOCK_BYTES = 64


def lanes_for(dtype: Precision) -> int:
    """How many numbers of this precision make a block."""
    return BLOCK_BYTES // np.dtype(dtype).itemsize


def aligned_zeros(shape: tuple[int, ...], dtype: Precision) -> Array:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + BLOCK_BYTES, np.uint8)
    start = -raw.ctypes.data % BLOCK_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


class Block(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, 8 * BLOCK_BYTES // dtype.bitwidth
        super().__init__(f"Block({dtype})")


@register_model(Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: Block) -> None:
        super().__init__(
            manager, block, ir.VectorType(manager.lookup(block.dtype).get_value_type(), block.lanes)
        )


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    vector = context.get_value_type(Block(signature.args[0].dtype))
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer()), vector


@intrinsic
def lanes_of(_: Any, array: Any) -> Any:
    """How many of an array's numbers make a block, as a constant that the compiler knows."""
    lanes = Block(array.dtype).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The block that begins at a flat index of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, vector = _address(context, builder, signature, arguments)
        return builder.load(address, align=4, typ=vector)

    return Block(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, start: Any, block: Any) -> Any:
    """Write a block at a flat index of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments)[0], align=4)

    return types.void(array, types.intp, block), build


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Start to bring the block at a flat index into the cache. An index outside the array does no harm."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments)[0], cgutils.voidptr_t)
        to_read, nearest_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, to_read, nearest_cache, as_data])

    return types.void(array, types.intp), build


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A block that is `number` throughout."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = context.get_constant_undef(signature.return_type)
        for lane in range(signature.return_type.lanes):
            block = builder.insert_element(block, arguments[0], ir.IntType(32)(lane))
        return block

    return Block(number)(number), build


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c, with one rounding where the processor can."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, name = arguments[0].type, f"llvm.fmuladd.v{a.lanes}f{a.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)
        return builder.call(function, arguments)

    return a(a, b, c), build


def _define(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: a if isinstance(a, Block) and a == b else None)
    lower_builtin(symbol, Block, Block)(lambda _, builder, __, pair: getattr(builder, instruction)(*pair))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
